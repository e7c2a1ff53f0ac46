"""A graph's resources as its pricer is best given them. They allow the same paths as the stated ones do."""

from math import inf
from typing import Any, NamedTuple

import numpy as np

import gpu_pricing as gp
from bpc.core.deadline import checking
from bpc.core.numbers import loosened
from bpc.core.options import Options
from bpc.model.inference import has_cycles, is_inner
from bpc.model.network import Part
from gpu_pricing.stepping import RedistributionRule, limits_of, rules_of

# A rule is left out of the first exact pass if it allows this many times the visits that another limit does.
_LAZY_RATIO = 1.2
# Windows cut off far more paths than the length of the day suggests, and only time can order by them.
_WINDOW_SHARE = 0.3
_TIGHTENING_ROUNDS = 4
_OURS = "gpu_pricing.", "bpc."


class _Limit(NamedTuple):
    resource: Any
    visits: float = (
        inf  # about how many a path can have under this limit alone; inf if it cannot order labels
    )
    slack: float = 0.0  # about how many it allows, if it may be lazy
    loose_visits: float = 0.0  # about how many its labels reach, if they have much freedom in their order


def arranged(part: Part, options: Options) -> list[Any]:
    """The tightest window comes first, and loads that rarely bind are lazy. A list with a `Lazy` stays."""
    graph, resources = part.path_set.graph, list(part.resources)
    if any(isinstance(each, gp.Lazy) for each in resources) or not has_cycles(graph):
        return resources
    inner, users = (
        is_inner(graph),
        [each for each in resources if not type(each).__module__.startswith(_OURS)],
    )
    if any(
        isinstance(each, gp.Capacity | gp.TimeWindows | gp.Duration | gp.Redistribution) for each in users
    ):
        return resources  # a subclass may mean anything
    if options.uses("tightening"):
        resources = [
            tightened(each, graph) if isinstance(each, gp.TimeWindows) else each for each in resources
        ]
    limits = [_limit(each, graph) for each in resources]
    implied = [
        gp.Capacity(load.limit, load.use)
        for rule in rules_of(graph, (each for each in resources if _is_redistribution(each)))
        for load in rule.loads
        if load.use.min() >= 0
    ]
    items = np.append(part.items, -1)[part.graph.items]
    if (items[inner] >= 0).all():  # no solution has a path with more visits
        implied.append(gp.Capacity(len(np.unique(items[inner])), inner))
    spare = min(
        (_limit(each, graph)._replace(slack=0.0) for each in implied), key=_visits, default=_Limit(None)
    )
    if 2 * spare.visits < min(map(_visits, limits), default=inf):
        limits.append(spare)
    if not limits:
        return []
    first, *others = sorted(limits, key=lambda limit: max(limit.visits, limit.loose_visits))
    # Windows before the rest, so that models with the same kinds of rule share their kernels.
    others.sort(key=lambda limit: not isinstance(limit.resource, gp.Capacity | gp.TimeWindows))
    # A user's resource may count on a load to keep its own indices in range.
    is_lazy = options.uses("lazy_loads") and not users
    return [first.resource] + [
        gp.Lazy(each.resource) if is_lazy and each.slack > _LAZY_RATIO * first.visits else each.resource
        for each in others
    ]


def _visits(limit: _Limit) -> float:
    return limit.visits


def _is_redistribution(resource: Any) -> bool:
    return isinstance(resource, gp.Redistribution | RedistributionRule)


def _limit(resource: Any, graph: gp.Graph) -> _Limit:
    inner = is_inner(graph)

    def visits(span: float, by_arc: Any, by_vertex: Any) -> float:
        np.minimum.at(least := np.full(graph.vertex_count, inf), graph.heads, graph.arc_values(by_arc))
        added = (2 * least + graph.vertex_values(by_vertex))[inner & (least < inf)]
        return span / added.mean() if added.any() else inf

    if isinstance(resource, gp.Capacity):
        most = visits(limits_of(graph, resource.limit).max(), resource.arc_use, resource.vertex_use)
        return _Limit(resource, most, 0.0 if graph.arc_values(resource.arc_use).any() else most)
    if isinstance(resource, gp.TimeWindows):
        window = resource.prepare(graph)
        span, rate = window.high.max() - window.low.min(), visits(1.0, resource.travel, resource.service)
        free = min(2 * _WINDOW_SHARE * span, 2 * float(np.median((window.high - window.low)[inner])))
        return (
            _Limit(resource, _WINDOW_SHARE * span * rate, 0.0, free * rate)
            if span and rate < inf
            else _Limit(resource)
        )
    if isinstance(resource, gp.Duration):
        span, windows = limits_of(graph, resource.limit).min(), resource.windows
        return _Limit(resource, slack=visits(span, windows.travel, windows.service))
    if _is_redistribution(resource):
        rule = rules_of(graph, [resource])[0].rule
        typical = max(rule.delivery[inner].mean(), (rule.pickup + rule.returns)[inner].mean())
        return _Limit(resource, slack=rule.capacity.min() / typical if typical > 0 else 0.0)
    return _Limit(resource)


def tightened(windows: gp.TimeWindows, graph: gp.Graph) -> gp.TimeWindows:
    """No service starts before the earliest arrival, or too late to reach a successor."""
    window, inner = windows.prepare(graph), is_inner(graph)
    opens, closes = window.low, limits_of(graph, windows.close)
    for _ in checking(range(_TIGHTENING_ROUNDS), 1):
        arrivals, limits = opens[graph.tails] + window.step, np.minimum(window.high, loosened(closes))
        usable = arrivals <= limits[graph.heads]
        soonest, latest = np.full(len(opens), inf), np.full(len(opens), -inf)
        np.minimum.at(soonest, graph.heads[usable], arrivals[usable])
        np.maximum.at(latest, graph.tails[usable], (limits[graph.heads] - window.step)[usable])
        early = np.where(
            inner, np.maximum(opens, np.minimum(soonest, np.where(soonest < inf, closes, opens))), opens
        )
        late = np.where(inner, np.minimum(closes, np.maximum(latest, early)), closes)
        if np.array_equal(early, opens) and np.array_equal(late, closes):
            break
        opens, closes = early, late
    return windows._replace(open=opens, close=closes)


def evened(graph: gp.Graph) -> gp.Graph:
    """With half of a path's fixed cost at each end, if that makes its one depot's arcs symmetric."""
    if len(graph.sources) > 1 or not np.array_equal(graph.sources, graph.sinks):
        return graph
    out, home = (np.flatnonzero(ends == graph.sources[0]) for ends in (graph.tails, graph.heads))
    out, home = (
        out[np.argsort(graph.heads[out], kind="stable")],
        home[np.argsort(graph.tails[home], kind="stable")],
    )
    if not np.array_equal(graph.heads[out], graph.tails[home]) or np.intersect1d(out, home).size:
        return graph
    excess, costs = graph.costs[out] - graph.costs[home], graph.costs.copy()
    sizes = np.maximum(np.abs(costs[out]), np.abs(costs[home]))
    if not excess.any() or (np.abs(excess - excess[sizes.argmin()]) > 5e-16 * sizes).any():
        return graph
    costs[out] = costs[home] = (costs[out] + costs[home]) / 2
    return graph.replace(costs=costs)
