"""From a network to the search's arrays."""

from collections.abc import Hashable
from math import inf
from typing import NamedTuple

import numpy as np

from bpc.core.deadline import check_set_up, checking
from bpc.core.errors import InputError, users_code
from bpc.heuristics.local import layout
from bpc.heuristics.local.layout import NONE, Space, State
from bpc.heuristics.local.links import Arcs, Vertices, links_of
from bpc.heuristics.local.side_rows import side_rows_of
from bpc.heuristics.local.unrepeated import unrepeated
from bpc.model.inference import components_of, depends_on_one_end, may_revisit
from bpc.model.network import Network, Part
from gpu_pricing.stepping import Rule, Steps, rules_of
from gpu_pricing_jit import kernel
from gpu_pricing_jit.arrays import Floats, Floats2, Int32s2, Integers

_NEIGHBOURS, _MOST_OPTIONAL_VISITS = 100, 10
_MOST_NODES, _MOST_OPTIONS, _MOST_PLACES = 200_000, 4_000_000, 30_000_000
_MOST_ARCS, _MOST_SOURCES = 10_000_000, 1000
_BIAS = 0.05  # the share of an arc's usual cost that a short step on the clock gets


class Survey(NamedTuple):
    """`items` and `kinds` are by vertex, and `pairs` lists the cells by table and items.

    By item, `required` counts visits, and `prizes` is the most that a link into it pays, negated. `leg` is
    what a short link costs.
    """

    space: Space
    steps: list[Steps]
    items: np.ndarray
    kinds: np.ndarray
    pairs: np.ndarray
    required: np.ndarray
    prizes: np.ndarray
    leg: float


class _Kinds(NamedTuple):
    """Those of one part. The last two are by arc."""

    records: np.ndarray
    options: np.ndarray
    uses: np.ndarray
    limits: np.ndarray
    steps: Steps
    lag: np.ndarray
    bias: np.ndarray


def survey(network: Network) -> Survey | None:
    """None if the model has nothing to insert, or too much."""
    graph = network.graph
    least, most = np.array([*network.visit_limits.values()], np.float64).reshape(-1, 2).T
    visits, sink = np.minimum(most, least + _MOST_OPTIONAL_VISITS).astype(np.int64), len(least)
    if not 0 < visits.sum() <= _MOST_NODES or graph.arc_count > _MOST_ARCS:
        return None
    rules = [_rules(part, network) for part in checking(network.parts, 1)]
    vertices, kinds = _vertices(network, rules)
    if not 0 < (kinds.max() + 1) * (size := max(sink, vertices.leaving.max()) + 1) <= _MOST_OPTIONS:
        return None
    parts = [
        _kinds_of(
            part, own, Vertices(*(each[part.vertices] for each in vertices)), kinds[part.vertices], size
        )
        for part, own in zip(checking(network.parts, 1), rules, strict=True)
    ]
    records, options, uses, limits, lag, bias = _joined(parts, graph.arc_count)

    rows = side_rows_of(network, vertices.items, size)
    arcs = Arcs(graph.tails, graph.heads, graph.costs, bias, lag, np.diff(rows[1]) > 0)
    # Another resource may need one dear arc, as from a pickup to its dropoff.
    may_thin = (
        graph.costs.min() >= 0 and not bias.any() and all(each.is_local for own in rules for each in own)
    )
    found = links_of(graph, vertices, arcs, sink, size, may_thin)
    pairs = np.array(np.unravel_index(found.keys, (vertices.tables.max() + 1, size, size)))
    costs, first_links = found.cells["cost"][found.used], found.cells["first"][found.used]
    _describe(records, pairs, costs, found.links["has_rows"][first_links], sink, size)
    records["is_lone"] &= (records["calls"] == 0) & ~records["has_clock"] & (limits == inf).all(axis=1)

    check_set_up()
    np.minimum.at(prizes := np.zeros(size), pairs[2], costs)
    lengths = found.links["bias"][first_links] if bias.any() else costs - prizes[pairs[2]]
    is_lone = np.isin(pairs[0], records["table"][records["is_lone"]])
    neighbours, leg = _neighbours(pairs, np.where(is_lone, inf, lengths), visits > 0)
    steps, first_node = [each.steps for each in parts], np.append(0, np.cumsum(visits))
    of_kinds = records, options, uses, limits, np.concatenate([each.calls for each in steps])
    space = Space(*found[:4], *of_kinds, *rows, first_node, neighbours, np.zeros((0, 0)))
    return Survey(space, steps, vertices.items, kinds, pairs, least, prizes, leg * (not bias.any()))


def _rules(part: Part, network: Network) -> list[Rule]:
    graph, resources = part.path_set.graph, list(part.resources)
    if part.memory is not None and may_revisit(graph):
        names = part.path_set._item_names()
        free = [item for item in part.path_set._items.tolist() if names[item] not in network.visit_limits]
        resources += unrepeated(np.where(np.isin(graph.items, free), graph.items, -1))
    try:
        with users_code():
            return rules_of(graph, resources)
    except (TypeError, ValueError) as error:
        raise InputError(f"{part.path_set.name}: {error}") from error


def _vertices(network: Network, rules: list[list[Rule]]) -> tuple[Vertices, np.ndarray]:
    """With no windows yet; and each one's kind."""
    numbers, size = {name: at for at, name in enumerate(network.visit_limits)}, network.graph.vertex_count
    whole, tables, kinds = np.full((5, size), NONE), 0, 0
    for part, own in zip(checking(network.parts, 1), rules, strict=True):
        found = np.array(_number(part, numbers, all(hasattr(each.rule, "join") for each in own)))
        found[2::2] += np.outer([tables, kinds], found[2] >= 0)
        whole[:, part.vertices] = found
        tables, kinds = max(tables, found[2].max() + 1), max(kinds, found[4].max() + 1)
    return Vertices(*whole[:4], np.full(size, -inf), np.full(size, inf)), whole[4]  # type: ignore[call-arg]


def _joined(parts: list[_Kinds], arc_count: int) -> tuple[np.ndarray, ...]:
    """All their arrays. A kind with fewer loads than others gets some with no limit."""
    loads, first_call, arrays = max(each.limits.shape[1] for each in parts), 0, []
    for each in parts:
        each.records["first_call"], first_call = first_call, first_call + len(each.steps.calls)
        spare = (0, 0), (0, 0), (0, loads - each.limits.shape[1])
        padded = np.pad(each.uses, spare), np.pad(each.limits, spare[1:], constant_values=inf)
        arrays.append((each.records, each.options, *padded, each.lag, each.bias))
    *of_kinds, lag, bias = map(np.concatenate, zip(*arrays, strict=True))
    return *of_kinds, *(np.pad(each, (0, arc_count - len(each))) for each in (lag, bias))


def _describe(
    kinds: np.ndarray, pairs: np.ndarray, costs: np.ndarray, has_rows: np.ndarray, sink: int, size: int
) -> None:
    """Set the kinds' `base` and `is_lone`, as far as their cells tell."""
    tables, rows = kinds["table"].max() + 1, pairs[0] * size + pairs[1]
    first, last = np.full(tables * size, inf), np.full(tables, inf)
    np.minimum.at(first, rows[pairs[1] >= sink], costs[pairs[1] >= sink])
    np.minimum.at(last, pairs[0, pairs[2] == sink], costs[pairs[2] == sink])
    kinds["base"] = np.nan_to_num(
        first[kinds["table"] * size + kinds["start"]] + last[kinds["table"]], posinf=0
    )
    degrees = np.bincount(rows, minlength=tables * size).reshape(tables, size)
    is_lone = (degrees[:, :sink].max(axis=1) <= 1) & (np.bincount(pairs[0], has_rows, tables) == 0)
    kinds["is_lone"] = is_lone[kinds["table"]]


def _number(part: Part, numbers: dict[Hashable, int], is_two_way: bool) -> tuple[np.ndarray, ...]:
    """`Vertices`, and each one's kind. Where a change of source means a replay, each is a kind."""
    graph, names, stated = part.path_set.graph, part.path_set._item_names(), part.path_set._items
    known = np.array([*(numbers.get(names[item], NONE) for item in stated.tolist()), NONE])
    items, tables = known[np.searchsorted(stated, graph.items % 2**31)], components_of(graph)
    leaving, kinds = np.where(items < 0, len(numbers), items), tables.copy()
    sources = graph.sources[tables[graph.sources] >= 0]
    if not is_two_way and 0 < len(sources) <= _MOST_SOURCES:
        sources = sources[np.argsort(tables[sources], kind="stable")]
        kinds[tables >= 0] = np.searchsorted(tables[sources], tables[tables >= 0])
        leaving[sources] += np.arange(len(sources)) - kinds[sources]
        kinds[sources] = np.arange(len(sources))
    return items, leaving, tables, np.arange(len(items)), kinds


def _kinds_of(part: Part, rules: list[Rule], vertices: Vertices, kinds: np.ndarray, size: int) -> _Kinds:
    """It also fills in the vertices' windows."""
    graph, (items, leaving, tables) = part.graph, vertices[:3]
    sources = graph.sources[kinds[graph.sources] >= 0]
    leaders, kind_of = np.unique(kinds[sources], return_index=True, return_inverse=True)[1:]
    leaders, own = sources[leaders], tables - tables[sources].min(initial=2**62)
    is_inner = (own >= 0) & ~np.isin(np.arange(len(own)), sources)

    def least(values: np.ndarray) -> np.ndarray:
        """By kind and item."""
        table = np.full((own.max(initial=-1) + 1, size), inf)
        np.minimum.at(table, (own[is_item := (own >= 0) & (items >= 0)], items[is_item]), values[is_item])
        return table[own[leaders]]

    kept, columns = [], []
    for rule in rules:
        is_needed = True
        for use, limit, is_whole_rule in rule.loads:
            uses, room = least(use), np.full(len(leaders), -inf)
            most = np.full(own.max(initial=-1) + 1, -inf)
            np.maximum.at(most, own[own >= 0], limit[own >= 0])
            np.maximum.at(room, kind_of, most[own[sources]] - use[sources])
            columns.append((uses, room))
            is_needed &= not (
                is_whole_rule
                and np.array_equal(uses, np.where(uses < inf, -least(-use), inf))
                and not use[is_inner & (items < 0)].any()
                and np.array_equal(most[own[own >= 0]], limit[own >= 0])
                and np.array_equal(use[leaders][kind_of], use[sources])
            )
        kept += [rule] * is_needed
    try:
        steps, records = Steps(kept), np.zeros(len(leaders), layout.KIND)
    except TypeError as error:
        raise InputError(f"{part.path_set.name}: {error}") from error
    records["table"], records["start"], records["first_arc"] = (
        tables[leaders],
        leaving[leaders],
        part.arcs.start,
    )
    records["calls"], records["is_two_way"], records["is_timed"] = (
        len(steps.calls),
        steps.is_two_way,
        steps.is_timed,
    )
    records["is_elementary"], options = part.memory is not None, np.zeros((len(leaders), size), layout.OPTION)
    options["solo"], lag = inf, np.zeros(graph.arc_count)
    if (clock := steps.clock) is not None:
        records["has_clock"], lag, vertices.open[:], vertices.close[:] = (
            True,
            clock.step,
            clock.low,
            clock.high,
        )
        options["open"], options["close"] = least(clock.low), -least(-clock.high)
    uses, limits = np.zeros((len(leaders), size, len(columns))), np.zeros((len(leaders), len(columns)))
    for at, column in enumerate(columns):
        uses[:, :, at], limits[:, at] = column
    return _Kinds(records, options, uses, limits, steps, lag, _bias(part, lag))


def _bias(part: Part, step: np.ndarray) -> np.ndarray:
    """Where costs do not tell one order of the items from another, the clock does."""
    graph, least = part.graph, np.full(part.graph.vertex_count, inf)
    np.minimum.at(least, graph.heads[step > 0], step[step > 0])
    if least.min() == inf or not depends_on_one_end(graph, graph.costs):
        return np.zeros(len(step))
    return step * _BIAS * np.abs(graph.costs).mean() / least[least < inf].mean()


def _neighbours(pairs: np.ndarray, lengths: np.ndarray, is_open: np.ndarray) -> tuple[np.ndarray, float]:
    """Each item's nearest, with ties and spare places left to chance; and the length of a short leg."""
    random, shape = np.random.default_rng(0), (len(is_open), _NEIGHBOURS)
    nearest, apart = random.choice(np.flatnonzero(is_open).astype(np.int32), shape), np.full(shape, inf)
    nearest[:, 0], apart[:, 0], flags = np.arange(len(is_open)), -inf, np.append(is_open, False)
    lengths = np.where(flags.take(pairs[1:], mode="clip").all(axis=0), lengths.astype(np.float64), inf)
    _sort_in(pairs[1], pairs[2], lengths + 1e-12 * random.random(len(lengths)), nearest, apart)
    legs = apart[:, 1:4][apart[:, 1:4] < inf]
    return nearest, max(0.0, float(legs.mean()) - 1e-12) if len(legs) else 0.0


@kernel("local search")
def _sort_in(tails: Integers, heads: Integers, lengths: Floats, nearest: Int32s2, apart: Floats2) -> None:
    for entry in range(2 * len(lengths)):
        one, other, length = tails[entry >> 1], heads[entry >> 1], lengths[entry >> 1]
        if entry & 1:
            one, other = other, one
        if length < inf and length < apart[one, -1]:
            at = 0
            while at < _NEIGHBOURS - 1 and nearest[one, at] != other and apart[one, at] < inf:
                at += 1
            if length < apart[one, at]:
                while apart[one, at - 1] > length:
                    nearest[one, at], apart[one, at], at = nearest[one, at - 1], apart[one, at - 1], at - 1
                nearest[one, at], apart[one, at] = other, length


def empty_state(found: Survey, random: np.ndarray) -> State:
    space, count = found.space, int(found.space.first_node[-1])
    slots, longest = count, min(count, _MOST_PLACES // count)
    nodes, paths = np.zeros(count + 2 * slots, layout.NODE), np.zeros(slots, layout.PATH)
    items = np.repeat(np.arange(len(found.required)), np.diff(space.first_node))
    nodes["item"], nodes["leader"], nodes["link"] = (
        len(found.required),
        np.arange(len(nodes)),
        len(space.links) - 1,
    )
    nodes["item"][:count], nodes["vertex"], nodes["path"], nodes["follower"] = items, NONE, NONE, NONE
    nodes["is_required"][:count] = np.arange(count) - space.first_node[items] < found.required[items]
    nodes["ready"], nodes["latest"], paths["logged"] = -inf, inf, NONE
    orders = np.zeros((slots, longest + 2), np.int32)
    orders[:, :2] = np.arange(count, len(nodes)).reshape(slots, 2)
    draft, picks, touched, cuts, pending, bank = np.zeros((6, count + 2), np.int32)
    return State(
        np.zeros(1, layout.CONTROL),
        nodes,
        paths,
        orders,
        np.zeros((slots, space.limits.shape[1])),
        np.zeros((2 * len(nodes) + count + 4, max(1, *(each.width for each in found.steps)))),
        np.zeros(len(space.rows)),
        np.zeros(count + 2, layout.FRAME),
        *(draft, picks, np.zeros((3 * count + 2, 2), np.int32), touched, cuts, pending),
        np.zeros(count),
        np.zeros((3, count + 2)),
        bank,
        random,
    )
