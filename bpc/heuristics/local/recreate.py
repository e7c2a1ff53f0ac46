"""Put the released nodes back, each where it costs least."""

from math import inf
from typing import Any

from bpc.heuristics.chance import below, uniform
from bpc.heuristics.local.layout import NONE, Space, State
from bpc.heuristics.local.paths import cell_of, change, free_slot, judge, misfit, row_cost
from gpu_pricing.stepping import pointer
from gpu_pricing_jit import inlined

_BLINK_RATE, _ONE_KIND_RATE, _EAGER_RATE = 0.01, 0.3, 0.25
_APART_RATE = 0.4  # in as many iterations as there are nodes
# Among more nodes than this, only the paths of so many neighbours are tried, unless none has room.
# Then up to that number of others are.
_MANY_NODES, _NEARBY = 200, 40
_OTHER_KINDS = 8
_EVER = 1e300


@inlined
def _span(state: State, slot: int, index: int, at: int, second: int) -> tuple[int, int, int]:
    """Draft a node after position `at`, and its follower after position `second`."""
    follower, state.draft[0] = state.nodes[index].follower, index
    if follower == NONE:
        return at, 1, at + 1
    for place in range(at + 1, second + 1):
        state.draft[place - at] = state.orders[slot, place]
    state.draft[second - at + 1] = follower
    return at, second - at + 2, second + 1


def _weigh(space: Space, state: State, slot: int, number: int, index: int, at: int, second: int) -> None:
    """Make this place the best offer, if the resources agree that it is."""
    control, cost = state.control[0], state.paths[slot].cost
    total = judge(space, state, slot, number, _span(state, slot, index, at, second), cost + control.offer)
    if total < inf:
        control.offer, control.slot, control.kind, control.at, control.second = (
            total - cost,
            slot,
            number,
            at,
            second,
        )


@inlined
def _detour(
    space: Space, number: int, before: Any, ready: float, item: int, after: Any
) -> tuple[float, float]:
    """The least cost of going by way of an item, or inf if the clock forbids it; and the time there."""
    inward = pointer(space.cells, 0)[cell_of(space, number, before.item, item)]
    onward = pointer(space.cells, 0)[cell_of(space, number, item, after.item)]
    if not space.kinds[number].has_clock:
        return inward.cost + onward.cost, 0.0
    option = space.options[number, item]
    time = max(ready + inward.lag, option.open)
    return inward.cost + onward.cost if (time <= option.close) & (
        time + onward.lag <= after.latest
    ) else inf, time


def _scan_for_two(space: Space, state: State, slot: int, index: int, relief: float, trusts: bool) -> None:
    control, size, nodes = state.control[0], state.paths[slot].size + 0, pointer(state.nodes, 0)
    order, number = pointer(state.orders, slot * state.orders.shape[1]), state.paths[slot].kind + 0
    leader, item = nodes[index], nodes[nodes[index].follower].item
    option = space.options[number, leader.item]
    # For the follower after each position: its detour, the least from there on, and the latest time to leave.
    detours, least, latest = state.detours[0], state.detours[1], state.detours[2]
    closes = space.options[number, item].close if space.kinds[number].has_clock else inf
    for at in range(size + 2):
        least[at] = inf if at > size else 0.0
    for load in range(state.loads.shape[1]):
        aboard = space.uses[number, leader.item, load]
        for at in range(1, size + 1 if aboard > 0 else 0):
            aboard += space.uses[number, nodes[order[at]].item, load]
            least[at] = inf if aboard > space.limits[number, load] else least[at]
    for at in range(size, 0, -1):
        if least[at] == inf:  # the leader's load does not fit here
            latest[at] = -inf
            continue
        before, after = nodes[order[at]], nodes[order[at + 1]]
        inward = space.cells[cell_of(space, number, before.item, item)]
        onward = space.cells[cell_of(space, number, item, after.item)]
        latest[at] = max(min(closes, after.latest - onward.lag) - inward.lag, -_EVER)
        fits = max(before.ready, space.options[number, item].open - inward.lag) <= latest[at]
        detours[at] = inward.cost + onward.cost - after.floor if fits else inf
        least[at] = min(detours[at], least[at + 1])
    control.effort += 3 * size
    for at in range(size + 1):
        before, after = nodes[order[at]], nodes[order[at + 1]]
        if at and latest[at] == -inf:
            continue
        inward = space.cells[cell_of(space, number, before.item, leader.item)]
        time, first = max(before.ready + inward.lag, option.open), inward.cost - after.floor - relief
        if first == inf or (space.kinds[number].has_clock and time > option.close):
            continue
        rise, onward = first + _detour(space, number, leader, time, item, after)[0], inward
        for second in range(at, size + 1):
            last = nodes[order[second]]
            if second == at + 1:
                onward = space.cells[cell_of(space, number, leader.item, last.item)]
                first += onward.cost
            if second > at:
                time = max(time + (space.links[last.link].lag if second > at + 1 else onward.lag), last.ready)
                control.effort += 0.5
                if not first + least[second] < control.offer or time > last.latest:
                    break
                rise = first + detours[second] if time <= latest[second] else inf
            if rise < control.offer and uniform(state.random) > _BLINK_RATE:
                if trusts:
                    control.offer, control.slot, control.kind, control.at = rise, slot, number, at
                    control.second = second
                    continue
                _weigh(space, state, slot, number, index, at, second)
                if control.reached <= second - at:
                    break  # the way to this place is barred, and so is that to any later one


@inlined
def _scan(space: Space, state: State, slot: int, index: int, trusts: bool) -> None:
    """If it `trusts` the cells and the clock, it asks no resource."""
    control, path, nodes = state.control[0], state.paths[slot], pointer(state.nodes, 0)
    order, number, node = pointer(state.orders, slot * state.orders.shape[1]), path.kind + 0, nodes[index]
    kind, item = space.kinds[number], node.item + 0
    for load in range(state.loads.shape[1]):
        use = space.uses[number, item, load]
        use += space.uses[number, nodes[node.follower].item, load] if node.follower != NONE else 0.0
        if state.loads[slot, load] + use > space.limits[number, load]:
            return
    for other in range(space.first_node[item], space.first_node[item + 1] if kind.is_elementary else 0):
        if nodes[other].path == slot:
            return
    if kind.is_lone or path.size + 3 + (node.follower != NONE) > state.orders.shape[1]:
        return
    # A visit seldom lowers what resources charge, so that is allowed for only now and then.
    relief = control.relief + (path.charges if control.doubts_charges else 0.0)
    if node.follower != NONE:
        _scan_for_two(space, state, slot, index, relief, trusts)
        return
    opens, closes, best = space.options[number, item].open, space.options[number, item].close, control.offer
    control.effort += path.size
    for at in range(path.size + 1):
        before, after = nodes[order[at]], nodes[order[at + 1]]
        if kind.has_clock and before.ready > closes:
            break
        if kind.has_clock and after.latest < opens:
            continue
        rise = _detour(space, number, before, before.ready, item, after)[0] - after.floor - relief
        if rise < best and uniform(state.random) > _BLINK_RATE:
            if trusts:
                control.offer, control.slot, control.kind, control.at = rise, slot, number, at
            else:
                _weigh(space, state, slot, number, index, at, at)
            best = control.offer


def insert(
    space: Space, state: State, index: int, limit: float, only: int, is_eager: bool, is_apart: bool
) -> bool:
    """If that costs less than `limit`. A new path is of the kind `only`, unless that is NONE."""
    control, node, paths = state.control[0], state.nodes[index], pointer(state.paths, 0)
    control.relief = 0.0
    for entry in range(space.first_row[node.item], space.first_row[node.item + 1]):
        cost, missed = row_cost(space.rows[space.item_rows[entry]], state.sums[space.item_rows[entry]])
        control.relief += cost + control.price * missed
    # Most often the best place by the cells alone stands, so the resources are first asked about no other.
    trusts, control.doubts = control.doubts < 8, max(0, control.doubts - 1)
    nearby = _NEARBY if len(state.paths) > _MANY_NODES else 0
    while True:
        control.offer, control.slot, control.scans = limit, NONE, control.scans + 1
        first = below(state.random, control.slots - _MANY_NODES + 1) if control.slots > _MANY_NODES else 0
        for rank in range(0 if is_apart else nearby + min(control.slots, _MANY_NODES)):
            if rank == nearby and control.slot != NONE:
                break
            slot = (
                state.nodes[node_of(space, state, node.item, rank)].path
                if rank < nearby
                else first + rank - nearby
            )
            control.effort += 1
            if slot != NONE and paths[slot].size and paths[slot].scanned != control.scans:
                paths[slot].scanned = control.scans
                _scan(space, state, slot, index, trusts)
        for number in range(len(space.kinds)):
            is_wanted = not is_eager if space.kinds[number].is_lone else only < 0 or only == number
            if is_wanted and space.options[number, node.item].solo - control.relief < control.offer:
                _weigh(space, state, free_slot(state), number, index, 0, 0)
        if control.slot == NONE:
            return False
        slot, number = control.slot + 0, control.kind + 0
        span = _span(state, slot, index, control.at + 0, control.second + 0)
        total = paths[slot].cost + control.offer
        if (
            judge(space, state, slot, number, span, total + 1e-9 * (abs(total) + abs(control.offer)) + 1e-300)
            < inf
        ):
            change(space, state, slot, number, span)
            return True
        if not trusts:
            return False
        trusts, control.doubts = False, control.doubts + 5


@inlined
def node_of(space: Space, state: State, item: int, rank: int) -> int:
    """One of the visits to a neighbour."""
    first, end = (
        space.first_node[space.neighbours[item, rank]],
        space.first_node[space.neighbours[item, rank] + 1],
    )
    return first + below(state.random, end - first) if end - first > 1 else first


def _refit(space: Space, state: State, slot: int) -> None:
    """Move a path to a kind in which it costs less."""
    path, first = state.paths[slot], below(state.random, len(space.kinds))
    for at in range(path.size):
        state.draft[at] = state.orders[slot, at + 1]
    for turn in range(min(len(space.kinds), _OTHER_KINDS)):
        number, span = (first + turn) % len(space.kinds), (0, path.size + 0, path.size + 1)
        if (
            number != path.kind
            and not misfit(space, state, number, path.size + 0)
            and judge(space, state, slot, number, span, path.cost - 1e-12 * abs(path.cost)) < inf
        ):
            change(space, state, slot, number, span)


def recreate(space: Space, state: State, budget: float, may_omit: bool) -> bool:
    """Returns False as soon as the paths and the bank cost more than the budget, or a node has no place."""
    control, random, hope = state.control[0], state.random, 0.0
    priorities = space.priorities[below(random, len(space.priorities))]
    precedence = 2.0 if uniform(random) < 0.5 else 0.0
    daring = max(0.0, 2 * uniform(random) - 1)
    for count in range(control.pending):
        index, at = state.pending[count], count
        key = (
            priorities[state.nodes[index].item]
            + 0.03 * uniform(random)
            - precedence * state.nodes[index].is_required
        )
        while at > 0 and state.keys[at - 1] > key:
            state.keys[at], state.pending[at], at = state.keys[at - 1], state.pending[at - 1], at - 1
        state.keys[at], state.pending[at], hope = key, index, hope + state.nodes[index].least
    # Kinds that pay only when full would never be tried, nor requests that pay only together.
    only = below(random, len(space.kinds)) if uniform(random) < _ONE_KIND_RATE else NONE
    draw = uniform(random)
    eager = 1 + below(random, 3) if draw < _EAGER_RATE else 0
    # Nor would a new path whose first node is cheaper elsewhere.
    opens_path = (1 - draw) * len(state.nodes) < _APART_RATE
    for count in range(control.pending):
        node = state.nodes[state.pending[count]]
        is_eager, hope = eager > 0 and not node.may_wait, hope - node.least
        limit = node.weight if not node.is_required or (node.may_wait and control.is_relaxed) else inf
        eager -= is_eager
        if not node.is_required:
            limit -= daring * uniform(random) * node.least
        index, is_apart = state.pending[count] + 0, opens_path and count == 0
        for attempt in range(is_eager or is_apart, -1, -1):
            is_forced = attempt > 0
            if insert(
                space, state, index, inf if is_forced else limit, only, is_forced, is_forced and is_apart
            ):
                break
        if node.is_required and node.path == NONE:
            control.change, control.missing = control.change + node.weight, control.missing + 1
            if not may_omit:
                return False
        if control.change + hope > budget:
            return False
    control.relief = 0.0
    for at in range(control.touched if len(space.kinds) > 1 else 0):
        if state.paths[state.touched[at]].size:
            _refit(space, state, state.touched[at] + 0)
    return True
