"""Labeling in waves of buckets that cannot feed each other, on any number of threads.

No label still to come has less progress than the frontier, so a lane may settle everything up to the
frontier plus its shortest arc. Waves go straight to the next label that is due, which makes their number
independent of the resource's scale. A lane with an arc that consumes nothing settles the frontier alone,
wave after wave, until nothing new arrives there.
"""

from math import inf
from typing import Any, NamedTuple

from gpu_pricing.cpu.buckets import Work, reserve, settle
from gpu_pricing.cpu.fronts import append, front_at
from gpu_pricing.cpu.intrinsics import (
    atomic_add,
    atomic_load,
    compare_and_swap,
    pointer,
    sleep,
    stack_floats,
    yield_core,
)
from gpu_pricing.cpu.lanes import publish
from gpu_pricing.cpu.rule_table import RuleTable, states
from gpu_pricing.cpu.storage import (
    ARENA_FULL,
    AWAKE,
    BAD_COST,
    CLAIMED,
    CROWDED,
    CYCLING,
    EFFORT,
    FINISHED,
    INTERRUPTED,
    LABELS,
    MOST_KEY_ROWS,
    OVER,
    PAUSED,
    PUBLISHED,
    REACHED,
    SCRATCH_FULL,
    STALLED,
    STOP,
    TASKS,
    WAVE_START,
    WAVES,
    Network,
)
from gpu_pricing.engine.job import BACKWARD, FORWARD, MEET, STALLED_WAVES, Topology
from gpu_pricing_jit import inlined, kernel

_RUNNING = -1
# A waiting thread spins, then yields, then sleeps ever longer: yielding alone still burns a CPU quota.
_SPINS, _YIELDS = 2000, 6000
_SHORTEST_SLEEP, _LONGEST_SLEEP = 10, 1000  # microseconds
# With fewer labels than this in a lane, a visit costs more than its labels do, so a lane waits for a
# bucket of some size. With more, every lane that can move does, which keeps the threads busy.
_EAGER_LABELS = 200


class Aim(NamedTuple):
    goal: int
    symmetric: bool
    most_labels: int
    most_effort: int  # pause beyond this


@kernel("labeling")
def start_labels(work: Work, rules: RuleTable) -> None:
    """Give each source and sink its first label. The arena has room for a block in each."""
    topology, arena, size = work.topology, work.arena, len(work.topology.role)
    label, state, width = work.scratch.labels[0], pointer(work.scratch.states, 0), rules.offsets[-1]
    for number in range(size if work.job.symmetric else 2 * size):
        if work.job.start_cost[number] < inf and topology.low[number] <= topology.high[number]:
            back = number >= size
            label.cost = work.job.start_cost[number] + states.start(rules, state, number - size * back, back)
            label.progress, label.arc, label.parent = topology.low[number], -1, -1
            lane = work.network.lanes[number]
            if label.cost < inf and reserve(arena, pointer(work.network.control, 0), lane, 1, width):
                append(
                    front_at(arena, lane.base, width),
                    lane,
                    rules,
                    stack_floats(MOST_KEY_ROWS),
                    label,
                    state,
                    number - size * back,
                )


def _next_wave(topology: Topology, network: Network, labels: Any, threshold: float, aim: Aim) -> int:
    """Publish the last wave's labels and list the next wave's buckets, or say why there is none."""
    lanes, control, frontier = pointer(network.lanes, 0), pointer(network.control, 0), network.frontier
    size, tasks = len(topology.role), pointer(network.tasks, 0)
    if (
        control[ARENA_FULL]
        or control[SCRATCH_FULL]
        or control[BAD_COST]
        or atomic_load(pointer(control, STOP))
    ):
        return INTERRUPTED
    for at in range(control[TASKS]):
        if not tasks[at].done:
            return _RUNNING  # the same wave again, so that running out of room changes no result
    for at in range(control[TASKS] if control[WAVES] else 2 * size):
        number = tasks[at].lane if control[WAVES] else at
        fresh = lanes[number].count - lanes[number].published
        control[EFFORT] += (1 + fresh) * (4 + lanes[number].end_out - lanes[number].first_out)
        publish(topology, network, labels, number, threshold)
    control[TASKS] = 0

    awake, count, forward_next, backward_next = pointer(network.awake, 0), 0, inf, inf
    for at in range(control[AWAKE]):
        number = awake[count] = awake[at]
        lanes[number].is_awake = lanes[number].next < inf
        count += lanes[number].is_awake
        if number < size:
            forward_next = min(forward_next, lanes[number].next)
        else:
            backward_next = min(backward_next, lanes[number].next)
    control[AWAKE], backward_next = count, forward_next if aim.symmetric else backward_next
    moved = forward_next > frontier[0] or backward_next > frontier[1]
    frontier[0], frontier[1] = forward_next, backward_next
    forward = frontier[0] < inf and aim.goal != BACKWARD
    backward = frontier[1] < inf and aim.goal != FORWARD and not aim.symmetric
    reach = inf
    if aim.goal == MEET:
        slack = 1e-12 * (abs(topology.first) + abs(topology.last))
        gap = topology.origin + slack - frontier[0] - frontier[1]
        if gap < 0.0:
            return REACHED
        # The meeting point moves: the direction with fewer labels goes on.
        if not aim.symmetric:
            forward = control[LABELS] <= 1.2 * control[LABELS + 1] + size
            backward = control[LABELS + 1] <= 1.2 * control[LABELS] + size
        reach = slack + (gap / 2 if aim.symmetric or (forward and backward) else gap)
    if not forward and not backward:
        return REACHED
    total = control[LABELS] + control[LABELS + 1]
    if total > aim.most_labels:
        return CROWDED
    if control[EFFORT] > aim.most_effort:
        return PAUSED
    control[STALLED] = 0 if moved else control[STALLED] + 1
    if control[STALLED] > STALLED_WAVES + 10 * size:
        return CYCLING

    share = 1.0 if total > _EAGER_LABELS * size else 0.5
    for at in range(count):
        number = awake[at]
        now, width = frontier[1 if number >= size else 0], min(reach, lanes[number].width * (1 - 1e-9))
        if (backward if number >= size else forward) and lanes[number].next <= now + share * width:
            task = tasks[control[TASKS]]
            task.lane, task.until, task.done = number, now + width, 0
            control[TASKS] += 1
    control[WAVES] += 1
    return _RUNNING


@inlined
def _lead(work: Work, aim: Aim, control: Any) -> int:
    status = _next_wave(work.topology, work.network, pointer(work.arena.labels, 0), work.threshold, aim)
    if status == _RUNNING:
        control[WAVE_START] = control[PUBLISHED]
        atomic_add(pointer(control, PUBLISHED), control[TASKS])
    else:
        atomic_add(pointer(control, OVER), 1)
    return status


@kernel("labeling", is_long=True)
def run(work: Work, rules: RuleTable, aim: Aim, thread: int) -> int:
    """Thread 0 plans the waves. All threads take buckets by ticket; only a ticket holder is waited for."""
    control = pointer(work.network.control, 0)
    idle = 0
    while True:
        if thread == 0 and atomic_load(pointer(control, FINISHED)) == control[PUBLISHED]:
            status = _lead(work, aim, control)
            if status != _RUNNING:
                return status
        ticket = atomic_load(pointer(control, CLAIMED))
        if ticket < atomic_load(pointer(control, PUBLISHED)):
            if compare_and_swap(pointer(control, CLAIMED), ticket, ticket + 1):
                task = work.network.tasks[ticket - control[WAVE_START]]
                if not task.done:
                    task.done = settle(work, rules, thread, task)
                atomic_add(pointer(control, FINISHED), 1)
                idle = 0
        elif atomic_load(pointer(control, OVER)):
            return REACHED
        else:
            idle += 1
            if idle > _SPINS + _YIELDS:
                sleep(min(_SHORTEST_SLEEP * (idle - _SPINS - _YIELDS), _LONGEST_SLEEP))
            elif idle > _SPINS:
                yield_core()
