"""The search's kernels."""

from math import inf, log

from bpc.heuristics.chance import uniform
from bpc.heuristics.local.layout import NONE, Record, Space, State
from bpc.heuristics.local.paths import end_step, free_slot, judge, misfit
from bpc.heuristics.local.recreate import insert, recreate
from bpc.heuristics.local.ruin import release, ruin, settle
from gpu_pricing_jit import kernel
from gpu_pricing_jit.arrays import Floats, Integers, Integers2

# A step is dropped once it is over budget, but not always: an insertion or another kind may yet save cost.
_PATIENCE = 0.05


@kernel("local search")
def try_alone(space: Space, state: State, trials: Integers2, costs: Floats) -> None:
    """The cost of a path in each trial's kind through its one or two items; inf if there is none."""
    for trial in range(len(costs)):
        number, count = trials[trial, 0], trials.shape[1] - 1
        for at in range(count):
            state.draft[at] = space.first_node[trials[trial, at + 1]]
        fits = not misfit(space, state, number, count)
        fits = fits and judge(space, state, 0, number, (0, count, 1), inf) < inf
        costs[trial] = state.control[0].own_cost if fits else inf


@kernel("local search")
def export(state: State, record: Record) -> None:
    count = 0
    for slot in range(state.control[0].slots):
        path = state.paths[slot]
        if path.size:
            for at in range(path.size + 1):
                record.links[record.ends[count] + at] = state.nodes[state.orders[slot, at + 1]].link
            record.ends[count + 1], record.charges[count] = record.ends[count] + path.size + 1, path.charges
            count += 1
    record.ends[count + 1] = NONE


def _keep_if_best(state: State, best: Record) -> None:
    control = state.control[0]
    if control.missing == 0 and control.violation < 1e-6:
        cost = control.cost + control.row_cost
        for slot in range(control.slots if control.is_biased else 0):
            cost -= state.paths[slot].bias
        if cost < control.best - 1e-13 * abs(cost):
            control.best = cost
            control.effort += control.served // 4
            export(state, best)


@kernel("local search", is_long=True)
def anneal(space: Space, state: State, best: Record, tasks: Integers) -> None:
    """Take steps until the effort allowed is spent, after the `tasks`.

    Each of those is a kind, a count and so many nodes, to be made a path; or NONE, 1 and a node to insert.
    Unless the search is relaxed, a whole solution only gives way to another.
    """
    control, at = state.control[0], 0
    while at < len(tasks):
        number, count, control.relief = tasks[at], tasks[at + 1], 0.0
        for place in range(count):
            state.draft[place] = tasks[at + 2 + place]
        node = state.nodes[tasks[at + 2]]
        if number != NONE:
            settle(space, state, free_slot(state), number, count, len(state.nodes))
            control.pending = 0
        elif node.path == NONE:
            release(state, tasks[at + 2])
            if not insert(space, state, tasks[at + 2], inf if node.is_required else 0.0, NONE, False, False):
                control.change, control.missing = (
                    control.change + node.weight,
                    control.missing + node.is_required,
                )
        end_step(space, state, True)
        at += 2 + count
    if not len(tasks):
        _keep_if_best(state, best)
    while not len(tasks) and control.effort < control.allowed:
        missing, row_cost, violation = control.missing + 0, control.row_cost, control.violation
        was_whole = missing == 0 and violation < 1e-6
        control.price += control.weight_step * (violation >= 1e-6)
        budget = row_cost + control.price * violation - control.temperature * log(uniform(state.random))
        control.relief, control.doubts_charges = 0.0, uniform(state.random) < 0.25
        control.effort += 20
        is_patient, may_omit = uniform(state.random) < _PATIENCE, control.is_relaxed or not was_whole
        keeps = ruin(space, state) and recreate(space, state, inf if is_patient else budget, may_omit)
        is_whole = control.missing == 0 and control.violation < 1e-6
        if control.is_relaxed or is_whole == was_whole:
            keeps &= control.change + control.row_cost + control.price * control.violation <= budget
        else:
            keeps &= is_whole
        end_step(space, state, keeps)
        if keeps:
            _keep_if_best(state, best)
        else:
            control.missing, control.row_cost, control.violation = missing, row_cost, violation
