"""Judging a change to a path with the resources' own rules, making it, and undoing it.

A change keeps a path's nodes up to position `at`, goes on with the first `count` of the draft, and then with
its own from position `resume`.
"""

from math import inf
from typing import Any

from bpc.heuristics.local.layout import NONE, Space, State
from gpu_pricing.stepping import extend_each, join_each, pointer, start_each
from gpu_pricing_jit import inlined

_TRIES, _TRIES_PER_NODE = 100, 3  # of links, for one change
_FORWARD, _BACKWARD, _JOIN = range(3)
_SLACK = 1e-7


@inlined
def cell_of(space: Space, kind: int, tail: int, head: int) -> int:
    size = space.options.shape[1]
    row = pointer(space.kinds, 0)[kind].table * size + tail
    if not len(space.first_cell):
        return row * size + head
    targets = pointer(space.targets, 0)
    low, end = space.first_cell[row], space.first_cell[row + 1]
    count = end - low
    while count > 1:
        low += count >> 1 if targets[low + (count >> 1)] <= head else 0
        count -= count >> 1
    return low if low < end and targets[low] == head else len(space.targets)


@inlined
def _walk(space: Space, state: State, kind: Any, index: int, old: int, new: int, way: int) -> float:
    """What a link charges between two of the states. Under _JOIN the second is a backward one, and stays."""
    calls, links, width = (
        pointer(space.calls, kind.first_call),
        pointer(space.links, 0),
        state.states.shape[1],
    )
    link, spare, cost, back = links[index], 2 * len(state.nodes), 0.0, way == _BACKWARD
    before, count = pointer(state.states, old * width), link.end - link.first
    for done in range(count + 1):
        place = count - done if back else done
        step = links[link.first + place] if place < count else link
        arc, tail, head = step.arc - kind.first_arc + 0, step.tail + 0, step.head + 0
        if not done and (old == NONE or (link.origin == NONE and not back)):
            before = pointer(state.states, (spare + 1) * width)
            for field in range(width):
                before[field] = 0.0
            cost = start_each(calls, kind.calls, before, head if back else tail, back)
        if not cost < inf:
            return inf
        after = pointer(state.states, (new if done == count else spare + (done & 1)) * width)
        if way == _JOIN and done == count:
            return cost + join_each(calls, kind.calls, before, after, arc, tail, head)
        cost += extend_each(calls, kind.calls, before, after, arc, tail, head, back)
        before = after
    return cost


@inlined
def row_cost(row: Any, total: float) -> tuple[float, float]:
    """What variables cost, and by how much they fall short."""
    cost = row.rate_below * max(0.0, row.lower - total) + row.rate_above * max(0.0, total - row.upper)
    missed = max(row.least - total, total - row.most)
    return cost, missed if missed > _SLACK else 0.0


def _count_rows(space: Space, state: State, index: int, sign: float) -> None:
    link, control = space.links[index], state.control[0]
    for at in range(link.first, link.end + 1):
        arc = space.links[at if at < link.end else index].arc
        for entry in range(space.first_entry[arc], space.first_entry[arc + 1]):
            number = space.entry_rows[entry]
            before = row_cost(space.rows[number], state.sums[number])
            state.sums[number] += sign * space.entry_weights[entry]
            after = row_cost(space.rows[number], state.sums[number])
            control.row_cost += after[0] - before[0]
            control.violation += after[1] - before[1]


@inlined
def _count(space: Space, state: State, index: int, sign: float) -> None:
    if len(space.rows) and space.links[index].has_rows:
        _count_rows(space, state, index, sign)


def _rise_in_rows(space: Space, state: State, slot: int, at: int, end: int, depth: int) -> float:
    """If the frames' links took the place of those after `at` and before `end`. No row may be missed more."""
    control, rise = state.control[0], 0.0
    cost, violation = control.row_cost, control.violation
    for sign in (1.0, -1.0):
        for place in range(at + 1, end):
            _count(space, state, state.nodes[state.orders[slot, place]].link, -sign)
        for place in range(depth + 1):
            _count(space, state, state.frames[place].link, sign)
        if sign > 0:
            missed = control.violation - violation
            rise = inf if missed > _SLACK else control.row_cost - cost + control.price * missed
    control.row_cost, control.violation = cost, violation
    return rise


@inlined
def _enter(space: Space, frame: Any, vertex: int, spent: float, ready: float) -> None:
    """A cell's links are sorted by origin, and then by cost."""
    low, high = space.cells[frame.cell].first + 0, space.cells[frame.cell + 1].first - 1
    while low < high:
        if space.links[(low + high) >> 1].origin < vertex:
            low = ((low + high) >> 1) + 1
        else:
            high = (low + high) >> 1
    frame.next, frame.vertex, frame.spent, frame.ready = low, vertex, spent, ready


def judge(
    space: Space, state: State, slot: int, number: int, span: tuple[int, int, int], limit: float
) -> float:
    """The least cost found for the changed path, in this kind and with the rows' rise, if below `limit`.

    It seeks links depth first, until one meets the old path, and leaves them in `picks`. Otherwise it returns
    inf, and `reached` is the node that it could not get to. Loads are the caller's business.
    """
    (at, count, resume), control, kind = span, state.control[0], space.kinds[number]
    nodes, frames, cells = pointer(state.nodes, 0), pointer(state.frames, 0), pointer(space.cells, 0)
    order, draft = pointer(state.orders, slot * state.orders.shape[1]), pointer(state.draft, 0)
    anchor, item, ahead = nodes[order[at]], nodes[order[resume]].item, nodes[order[resume]].rest
    control.effort += 4 + count
    for depth in range(count, -1, -1):
        before = nodes[draft[depth - 1]].item if depth else anchor.item if at else kind.start
        frames[depth].cell, frames[depth].ahead = cell_of(space, number, before, item), ahead
        ahead, item, control.reached = ahead + cells[frames[depth].cell].cost, before, depth
        if ahead == inf:
            return inf
    last, stack = count + state.paths[slot].size + 1 - resume, 2 * len(state.nodes) + 2
    depth, tries, best, control.reached = 0, _TRIES + _TRIES_PER_NODE * last, inf, 0
    _enter(space, frames[0], anchor.vertex, anchor.spent, anchor.ready)
    while depth >= 0 and tries > 0:
        frame = frames[depth]
        link = space.links[frame.next]
        if frame.next >= cells[frame.cell + 1].first or link.origin != frame.vertex:
            depth -= 1
            continue
        if frame.spent + link.cost + frame.ahead - control.relief >= limit:
            depth, control.reached = depth - 1, last
            continue
        frame.link, frame.next = frame.next, frame.next + 1
        control.effort += 2 + kind.calls * (1 + link.end - link.first)
        if frame.ready > link.last:
            continue
        if link.has_rows and link.origin == NONE and _rise_in_rows(space, state, slot, 0, 2, 0) == inf:
            continue  # as a rule, this source has no path to spare
        index = draft[depth] if depth < count else order[resume + depth - count]
        node, old, charge = nodes[index], stack + depth - 1 if depth else 2 * order[at], 0.0
        meets = count <= depth < last and link.head == node.vertex and (kind.is_two_way or depth == count)
        ready = max(frame.ready + link.lag, link.open)
        if meets and ready > node.latest:
            continue
        for way in range(_JOIN if meets else _FORWARD, -1 if kind.calls else _JOIN, -_JOIN):
            charge = _walk(space, state, kind, frame.link, old, 2 * index + 1 if way else stack + depth, way)
            if kind.is_two_way or not charge < inf:
                break
        spent, tries = frame.spent + link.cost + charge, tries - 1
        if not spent < inf:
            continue
        if depth == last or (meets and kind.is_two_way):
            spent, end = spent + node.rest + node.owed, resume + depth + 1 - count
            total = spent + (_rise_in_rows(space, state, slot, at, end, depth) if len(space.rows) else 0.0)
            control.reached = last
            if total < limit:
                limit, best, control.picked, control.own_cost = total, total, depth + 1, spent
                for place in range(depth + 1):
                    state.picks[place] = frames[place].link
        else:
            depth += 1
            if depth > count:
                after = nodes[order[resume + depth - count]]
                frames[depth].cell, frames[depth].ahead = (
                    cell_of(space, number, node.item, after.item),
                    after.rest,
                )
            control.reached = max(control.reached, depth)
            _enter(space, frames[depth], link.head, spent, ready)
    return best


def touch(state: State, slot: int) -> None:
    """Log a path before its first change in a step."""
    path, control = state.paths[slot], state.control[0]
    if path.logged == NONE:
        path.logged, state.touched[control.touched] = control.logged, slot
        state.log[path.logged, 0], state.log[path.logged, 1] = path.kind, path.size
        for at in range(1, path.size + 2):
            index = state.orders[slot, at]
            state.log[path.logged + at, 0], state.log[path.logged + at, 1] = index, state.nodes[index].link
        control.touched, control.logged = control.touched + 1, control.logged + path.size + 2


def change(space: Space, state: State, slot: int, number: int, span: tuple[int, int, int]) -> None:
    """Make the change that was last judged. Its draft holds all the nodes that it displaces."""
    (at, count, resume), control, kind, path = span, state.control[0], space.kinds[number], state.paths[slot]
    nodes, order = pointer(state.nodes, 0), pointer(state.orders, slot * state.orders.shape[1])
    touch(state, slot)
    for place in range(at + 1, resume + control.picked - count):
        _count(space, state, nodes[order[place]].link, -1.0)
        path.bias -= space.links[nodes[order[place]].link].bias
    added, nodes[order[0]].item = at + 1 + count - resume, kind.start
    for place in range(path.size + 1, resume - 1, -1):
        order[place + added] = order[place]
    control.paths, control.served = control.paths + (path.size == 0), control.served + added
    control.slots, path.kind, path.size = max(control.slots, slot + 1), number, path.size + added
    for place in range(control.picked):
        if place < count:
            order[at + 1 + place] = state.draft[place]
        node, link = nodes[order[at + 1 + place]], space.links[state.picks[place]]
        node.link, node.vertex, node.path = state.picks[place], link.head, slot
        node.floor, path.bias = link.cost - link.premium, path.bias + link.bias
        _count(space, state, node.link, 1.0)
    for load in range(state.loads.shape[1]):
        total, uses = 0.0, pointer(space.uses, number * space.uses.shape[1] * space.uses.shape[2] + load)
        for place in range(1, path.size + 1):
            total += uses[nodes[order[place]].item * space.uses.shape[2]]
        state.loads[slot, load] = total

    spent, ready, links = nodes[order[at]].spent, nodes[order[at]].ready, pointer(space.links, 0)
    charged = nodes[order[at]].charged
    for place in range(at + 1, path.size + 2):
        node, link = nodes[order[place]], links[nodes[order[place]].link]
        spent, ready = spent + link.cost, max(ready + link.lag, link.open)
        if kind.calls:
            charge = _walk(space, state, kind, node.link, 2 * order[place - 1], 2 * order[place], _FORWARD)
            spent, charged = spent + charge, charged + charge
        node.spent, node.charged, node.ready = spent, charged, ready
    after = nodes[order[min(at + control.picked, path.size) + 1]]
    rest, owed, latest = after.rest, after.owed, after.latest
    for place in range(min(at + control.picked, path.size), 0, -1):
        node, link = nodes[order[place]], links[after.link]
        rest, latest = rest + link.cost, min(link.last, latest - link.lag)
        if kind.calls:
            old = 2 * order[place + 1] + 1 if place < path.size else NONE
            owed += _walk(space, state, kind, after.link, old, 2 * order[place] + 1, _BACKWARD)
        node.rest, node.owed, node.latest, after = rest, owed, latest, node
    control.change += spent - path.cost
    control.effort += 6 + (path.size + control.picked) * (1 + kind.calls)
    path.cost, path.charges = spent, charged


def clear(space: Space, state: State, slot: int) -> None:
    path, control = state.paths[slot], state.control[0]
    touch(state, slot)
    for at in range(1, path.size + 2):
        node = state.nodes[state.orders[slot, at]]
        _count(space, state, node.link, -1.0)
        node.path, node.link = NONE, len(space.links) - 1
    state.orders[slot, 1] = state.orders[slot, path.size + 1]
    control.paths, control.served = control.paths - (path.size > 0), control.served - path.size
    control.change -= path.cost
    path.size, path.cost, path.bias = 0, 0.0, 0.0


def end_step(space: Space, state: State, keeps: bool) -> None:
    """Keep the step's changes and bring the bank up to date, or undo them."""
    control, nodes = state.control[0], state.nodes
    for at in range(0 if keeps else control.touched):
        clear(space, state, state.touched[at])
    for at in range(control.touched):
        slot = state.touched[at]
        first = state.paths[slot].logged
        size = state.log[first, 1] + 0
        if size and not keeps:
            for place in range(size + 1):
                state.draft[place] = state.log[first + 1 + place, 0]
                state.picks[place] = state.log[first + 1 + place, 1]
            control.picked = size + 1
            change(space, state, slot, state.log[first, 0] + 0, (0, size, 1))
        state.paths[slot].logged = NONE
    if keeps:
        count = 0
        for at in range(control.banked + control.pending):
            index = state.bank[at] if at < control.banked else state.pending[at - control.banked]
            node = nodes[index]
            if at < control.banked or not node.is_banked:
                node.is_banked = node.is_required and node.path == NONE
                state.bank[count] = index
                count += node.is_banked
        control.banked, control.cost = count, control.cost + control.change
    control.touched, control.logged, control.pending, control.change = 0, 0, 0, 0.0
    control.steps += 1


@inlined
def free_slot(state: State) -> int:
    slot = 0 if state.control[0].paths < state.control[0].slots else state.control[0].slots + 0
    while state.paths[slot].size:
        slot += 1
    return slot


def misfit(space: Space, state: State, number: int, count: int) -> bool:
    """Whether the draft exceeds a load's limit, or repeats an item where it may not."""
    for load in range(state.loads.shape[1]):
        total = 0.0
        for at in range(count):
            total += space.uses[number, state.nodes[state.draft[at]].item, load]
        if total > space.limits[number, load]:
            return True
    for at in range(count if space.kinds[number].is_elementary else 0):
        for before in range(at):
            if state.nodes[state.draft[at]].item == state.nodes[state.draft[before]].item:
                return True
    return count + 2 > state.orders.shape[1]
