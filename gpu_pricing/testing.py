"""Checks in plain Python: of a resource against brute force, and of paths against their resources."""

import random
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache
from math import inf, isclose
from typing import Any, NamedTuple

import numpy as np

from gpu_pricing.cpu.methods import Methods
from gpu_pricing.engine.preparation import blank_state, checked, is_shipped, one_line_errors
from gpu_pricing.engine.validation import indices, whole
from gpu_pricing.graph import Graph
from gpu_pricing.lazy import Lazy
from gpu_pricing.resources.declaring import is_two_way, ordered_fields
from gpu_pricing.resources.memory import Elementary, NgMemory

__all__ = ["check_resource", "path_costs"]

_Arcs = tuple[int, ...]
_Fault = tuple[int, str]  # the number of arcs in a counter-example, and its text
_UNSET_WORD = -0x5EED5EED5EED5EED
_TOLERANCE = 1e-9


def check_resource(resource: Any, graph: Graph, *, max_arcs: int = 5, max_walks: int = 100) -> None:
    """Check that a resource's other rules agree with its forward rule, `start` and `extend`.

    Covers dominance (`ordered`, `dominate`, `cover`) in both directions, the backward rules and `join`,
    `symmetric`, costs that are negative or NaN, and state fields that are left unset. Use a graph of a few
    vertices, with data under which the resource binds.

    Parameters
    ----------
    max_arcs
        The length of the longest walks out of the sources and into the sinks. Each of the first kind is tried
        with each of the second.
    max_walks
        If there are more walks of one length, a fixed sample of this many is taken.
    resource
        The one to check.
    graph
        A few vertices, on which it binds.

    Raises
    ------
    AssertionError
        With the shortest counter-example found.
    TypeError
        If a method cannot be compiled.
    ValueError
        If no path was feasible, so that nothing could be checked.
    """
    resource = resource.resource if isinstance(resource, Lazy) else resource
    rule, most = checked(resource, graph), whole(max_walks, "max_walks")
    with one_line_errors(rule, type(resource).__name__):
        _compare(rule, type(resource).__name__, graph, whole(max_arcs, "max_arcs"), most)
    if not is_shipped(type(rule)):
        Methods(rule)


def path_costs(graph: Graph, resources: Iterable[Any], paths: Iterable[Sequence[int]]) -> list[float]:
    """The cost of each path with what its resources charge, or inf if one refuses it.

    Only the resources' forward rules are run, as Python, so this checks a pricer without using one.

    Parameters
    ----------
    paths
        Each as the numbers of its arcs.
    graph, resources
        As a `Pricer` takes them.

    Raises
    ------
    ValueError
        If some arcs make no path from a source to a sink.
    """
    strict = [each.resource if isinstance(each, Lazy) else each for each in resources]
    memories = [each for each in strict if isinstance(each, NgMemory | Elementary)]
    rules = [checked(each, graph) for each in strict if not isinstance(each, NgMemory | Elementary)]
    sources, sinks = set(graph.sources.tolist()), set(graph.sinks.tolist())
    costs: list[float] = []
    repeating, ends = {}, sources | sinks
    for path in paths:
        arcs = indices(path, "the path", graph.arc_count)
        tails, heads = graph.tails[arcs].tolist(), graph.heads[arcs].tolist()
        if not tails or tails[0] not in sources or heads[-1] not in sinks or tails[1:] != heads[:-1]:
            raise ValueError(f"the arcs {arcs.tolist()} do not lead from a source to a sink")
        if ends.intersection(tails[1:]):
            raise ValueError(f"the arcs {arcs.tolist()} pass through a source or a sink")
        cost = float(graph.costs[arcs].sum()) + sum(
            _charge(rule, arcs.tolist(), tails, heads) for rule in rules
        )
        items = [item for item in graph.items[heads].tolist() if item >= 0]
        if len(set(items)) < len(items):
            repeating[len(costs)] = items
        costs.append(cost)
    met = sorted({item for items in repeating.values() for item in items})
    for remembers in (each.matrix(graph, met) for each in memories):
        for at, items in repeating.items():
            costs[at] = inf if _returns(np.searchsorted(met, items).tolist(), remembers) else costs[at]
    return costs


def _charge(rule: Any, arcs: list[int], tails: list[int], heads: list[int]) -> float:
    old, new = blank_state(rule), blank_state(rule)
    total = rule.start(old, tails[0])
    for step in zip(arcs, tails, heads, strict=True):
        if total < inf:
            total += rule.extend(old, new, *step)
            old, new = new, old
    return float(total)


def _returns(items: list[int], remembers: np.ndarray) -> bool:
    remembered: set[int] = set()
    for item in items:
        if item in remembered:
            return True
        remembered = {item, *(other for other in remembered if remembers[item, other])}
    return False


def _compare(rule: Any, name: str, graph: Graph, max_arcs: int, most: int) -> None:
    checker = _Checker(rule, name, graph)
    for length in range(1, max_arcs + 1):
        for faults in checker.checks(length, most):
            if fault := min(faults, default=None):
                raise AssertionError(f"{checker.name}: {fault[1]}")
    if not checker.saw_a_path:
        raise ValueError(f"{checker.name} allows none of the paths that were tried, so nothing was checked")


class _Label(NamedTuple):
    """A walk from a source to `vertex`, or from there to a sink, and what the resource makes of it."""

    vertex: int
    arcs: _Arcs
    state: tuple[Any, ...] = ()
    cost: float = 0.0


def _distinct(labels: list[_Label]) -> list[_Label]:
    """The shortest feasible label with each state."""
    first: dict[tuple[Any, ...], _Label] = {}
    for label in labels:
        if label.cost < inf:
            first.setdefault(label.state, label)
    return list(first.values())


def _verdict(cost: float) -> str:
    return "is refused" if cost == inf else f"costs {cost:.10g}"


class _Checker:
    def __init__(self, rule: Any, name: str, graph: Graph) -> None:
        self._rule, self.name, self._graph, self.saw_a_path = rule, name, graph, False
        self._tails, self._heads = graph.tails.tolist(), graph.heads.tolist()
        self._sinks = set(graph.sinks.tolist())
        self._inner = set(range(graph.vertex_count)) - self._sinks - set(graph.sources.tolist())
        self._blank = blank_state(rule)
        self._unset = np.full_like(self._blank, _UNSET_WORD if self._blank.dtype.kind == "i" else np.nan)
        self._call = cache(self._run)

    def checks(self, length: int, most: int) -> Iterator[Iterator[_Fault]]:
        """Each check relies on those before it."""
        rule, twins = self._rule, self._graph._twins
        forward = {vertex: _distinct(labels) for vertex, labels in self._walks(length, most, False).items()}
        endings = self._walks(length, most, True)
        yield self._forward_dominance(forward, endings)
        if not is_two_way(type(rule)):
            return
        yield from self._backward_checks(forward, endings, "start_back, extend_back and join")
        if hasattr(rule, "symmetric") and twins is not None and rule.symmetric(twins):
            mirrored = {vertex: [self._mirrored(end, twins) for end in endings[vertex]] for vertex in endings}
            yield from self._backward_checks(forward, mirrored, "symmetric and join")

    def _run(self, method: str, states: tuple[Any, ...], *place: int) -> tuple[float, tuple[Any, ...]]:
        """The cost that a method returns, and the state that it writes."""
        given = [np.array(state, self._blank.dtype) for state in states]
        written = {"start": [self._blank.copy()], "extend": [self._unset.copy()]}.get(
            method.split("_")[0], []
        )
        cost = getattr(self._rule, method)(*given, *written, *place)
        state = tuple(written[0].tolist()) if written else ()
        if cost is None or isinstance(cost, bool | np.bool_) or not cost >= 0:
            fault = f"returned {cost}, but must return a cost of 0 or more, or inf"
        elif any(tuple(array.tolist()) != before for array, before in zip(given, states, strict=True)):
            fault = "changed a state that it should only read"
        elif cost < inf and any(field != field or field == _UNSET_WORD for field in state):
            fault = "left a field of the new state unset, or NaN"
        else:
            return float(cost), state
        where = f"on {self._route(place[:1])}" if len(place) > 1 else f"at {self._graph.names[place[0]]}"
        shown = "".join(f", given the state {list(state)}" for state in states)
        raise AssertionError(f"{self.name}: {method} {fault}\n  {where}{shown}")

    def _started(self, vertex: int, back: bool) -> _Label:
        cost, state = self._call("start_back" if back else "start", (), vertex)
        return _Label(vertex, (), state, cost)

    def _extended(self, label: _Label, arc: int, back: bool = False) -> _Label:
        tail, head, cost, state = self._tails[arc], self._heads[arc], label.cost, label.state
        if cost < inf and (not back or is_two_way(type(self._rule))):
            extra, state = self._call("extend_back" if back else "extend", (state,), arc, tail, head)
            cost += extra
        return _Label(tail if back else head, (arc, *label.arcs) if back else (*label.arcs, arc), state, cost)

    def _mirrored(self, ending: _Label, twins: np.ndarray) -> _Label:
        label = self._started(self._heads[ending.arcs[-1]] if ending.arcs else ending.vertex, False)
        for arc in reversed(ending.arcs):
            label = self._extended(label, int(twins[arc]))
        return label._replace(arcs=ending.arcs)

    def _walks(self, length: int, most: int, back: bool) -> dict[int, list[_Label]]:
        """By vertex, shortest first. Refused backward walks stay, since the refusal may be wrong."""
        graph, chance = self._graph, random.Random(0)
        near, far = (graph.heads, self._tails) if back else (graph.tails, self._heads)
        level = [
            self._started(vertex, back) if not back or is_two_way(type(self._rule)) else _Label(vertex, ())
            for vertex in (graph.sinks if back else graph.sources).tolist()
        ]
        walks = {label.vertex: [label] for label in level}
        for _ in range(length):
            level = [
                self._extended(label, arc, back)
                for label in level
                if back or label.cost < inf
                for arc in np.flatnonzero(near == label.vertex).tolist()
                if far[arc] in self._inner
            ]
            level = sorted(level, key=lambda label: (label.cost == inf, chance.random()))[:most]
            for label in level:
                walks.setdefault(label.vertex, []).append(label)
        return walks

    def _onward(self, label: _Label, arcs: _Arcs) -> float:
        """What the forward rule charges for these arcs after the label."""
        total, state = 0.0, label.state
        for arc in arcs:
            cost, state = self._call("extend", (state,), arc, self._tails[arc], self._heads[arc])
            total += cost
            if total == inf:
                break
        return total

    def _route(self, arcs: _Arcs) -> str:
        vertices = [self._tails[arcs[0]], *(self._heads[arc] for arc in arcs)]
        return f"{' -> '.join(str(self._graph.names[vertex]) for vertex in vertices)} (arcs {list(arcs)})"

    def _shown(self, label: _Label) -> str:
        walk = self._route(label.arcs) if label.arcs else self._graph.names[label.vertex]
        return f"{walk}, state {list(label.state)}" if label.cost < inf else f"{walk}, which is refused"

    def _forward_dominance(self, forward: dict[int, Any], endings: dict[int, Any]) -> Iterator[_Fault]:
        for vertex, labels in forward.items():
            if vertex in self._inner:
                rests = [ending.arcs for ending in endings.get(vertex, ())]
            else:
                leaving = np.flatnonzero(self._graph.tails == vertex).tolist()
                rests = [(arc, *end.arcs) for arc in leaving for end in endings.get(self._heads[arc], ())]
            costs = np.array([[self._onward(label, rest) for rest in rests] for label in labels])
            self.saw_a_path |= bool((costs < inf).any())
            yield from self._dominance(labels, rests, costs, "forward", "going on by")

    def _backward_checks(self, forward: Any, endings: Any, blamed: str) -> Iterator[Iterator[_Fault]]:
        def join(label: _Label, arc: int, ending: _Label) -> float:
            if ending.cost == inf:
                return inf
            return self._call("join", (label.state, ending.state), arc, label.vertex, ending.vertex)[0]

        # No join is made over an arc into a sink.
        openings = {
            vertex: [
                (label, arc)
                for arc in np.flatnonzero(self._graph.heads == vertex).tolist()
                for label in forward.get(self._tails[arc], ())
            ]
            for vertex in self._inner.intersection(endings)
        }
        yield (
            fault
            for vertex in openings
            for label, arc in openings[vertex]
            for ending in endings[vertex]
            for fault in self._agreement(label, arc, ending, join, blamed)
        )

        def dominance(vertex: int) -> Iterator[_Fault]:
            labels, before = _distinct(endings[vertex]), openings[vertex]
            costs = np.array([[join(label, arc, ending) for label, arc in before] for ending in labels])
            rests = [(*label.arcs, arc) for label, arc in before]
            return self._dominance(labels, rests, costs, "backward", "coming by")

        yield (fault for vertex in openings for fault in dominance(vertex))

    def _agreement(
        self, label: _Label, arc: int, ending: _Label, join: Callable[..., float], blamed: str
    ) -> Iterator[_Fault]:
        truth = label.cost + self._onward(label, (arc, *ending.arcs))
        joined = label.cost + join(label, arc, ending) + ending.cost
        if not isclose(truth, joined, rel_tol=_TOLERANCE, abs_tol=_TOLERANCE):
            arcs = (*label.arcs, arc, *ending.arcs)
            lines = (
                f"{blamed} disagree with the forward rule",
                f"the path {self._route(arcs)} {_verdict(truth)} by the forward rule",
                f"but {_verdict(joined)} when joined over arc {arc}",
                f"forward half: {self._shown(label)}",
                f"backward half: {self._shown(ending)}",
            )
            yield len(arcs), "\n  ".join(lines)

    def _dominance(
        self, labels: list[_Label], rests: list[_Arcs], costs: np.ndarray, direction: str, way: str
    ) -> Iterator[_Fault]:
        """``costs[label, rest]`` is what the resource charges for completing that label in that way."""
        for second, loser in enumerate(labels if rests else ()):
            for leads in self._verdicts(labels, second, costs):
                best = np.min([costs[first] - lead for first, lead in leads.items()], axis=0)
                lost = np.flatnonzero(best > costs[second] * (1 + _TOLERANCE) + _TOLERANCE)
                if not len(lost):
                    continue
                rest = min(lost.tolist(), key=lambda at: len(rests[at]))
                blamed = ", ".join(
                    name for name in ("ordered", "dominate", "cover") if hasattr(self._rule, name)
                )
                lines = [f"dominance ({blamed}) drops a {direction} label that is needed"]
                lines += [f"dropped: {self._shown(loser)}"]
                for first, lead in leads.items():
                    cheaper = f"if cheaper by {lead:.10g}" if lead else "at equal cost"
                    lines += [f"in favour of: {self._shown(labels[first])}, {cheaper}"]
                others = " and ".join(_verdict(costs[first, rest]) for first in leads)
                lines += [
                    f"yet {way} {self._route(rests[rest])} {_verdict(costs[second, rest])} for the first"
                ]
                lines += [f"and {others} for the other{'s' * (len(leads) > 1)}"]
                size = sum(len(labels[at].arcs) for at in (second, *leads)) + len(rests[rest])
                yield size, "\n  ".join(lines)

    def _verdicts(self, labels: list[_Label], second: int, costs: np.ndarray) -> Iterator[dict[int, float]]:
        """Sets of labels that the engine would let drop `second`, each with its lead in cost.

        Duals can give a label any lead, so the least that the rules accept is the one to test.
        """
        rule, loser, leads = self._rule, labels[second], {}
        for first, label in enumerate(labels):
            fields = range(ordered_fields(type(rule)))
            if first != second and all(label.state[field] <= loser.state[field] for field in fields):
                states = label.state, loser.state
                lead = self._call("dominate", states, loser.vertex)[0] if hasattr(rule, "dominate") else 0.0
                if lead < inf:
                    leads[first] = lead
        if not hasattr(rule, "cover"):
            yield from ({first: lead} for first, lead in leads.items())
            return
        chance, dearest = random.Random(second), float(costs[costs < inf].max(initial=0.0))
        for margin in sorted({0.0, dearest / 16, dearest / 4, dearest / 2, dearest}):
            for opener in leads:
                # `cover` may keep notes in the second state, and so drop it for several labels together.
                noted, met = np.array(loser.state, self._blank.dtype), {}
                for first in (opener, *chance.sample(list(leads), min(len(leads), 8))):
                    met[first] = leads[first] + margin
                    if rule.cover(np.array(labels[first].state, noted.dtype), noted, loser.vertex, margin):
                        yield met
                        break
