"""A model's graphs as fleets, for the bound from walks."""

from math import inf

import numpy as np

from bpc.core.deadline import checking
from bpc.model.extensions import Search
from bpc.model.inference import has_cycles, is_inner, loads_of, required_items, shipped_rules
from bpc.model.network import Network, Part
from bpc.model.walks.ascent import walk_bound
from bpc.model.walks.relaxations import Clock, Fleet, Ways
from gpu_pricing.stepping import Window


def model_bound(network: Network, search: Search) -> float:
    """No solution costs less. It needs cycles, no arc that pays, and an item at every inner vertex."""
    graph, size = network.graph, network.graph.item_count
    if (graph.costs < 0).any() or (graph.items[is_inner(graph)] < 0).any():
        return -inf
    if not any(has_cycles(part.graph) for part in checking(network.parts, 1)):
        return -inf
    penalties = np.where(np.isin(np.arange(size), required_items(network)), inf, 0.0)
    fleets = (_fleet(part, graph.items[part.vertices], size) for part in checking(network.parts, 1))
    return walk_bound(fleets, np.arange(size), penalties, search)


def _fleet(part: Part, items: np.ndarray, size: int) -> Fleet:
    graph = part.graph

    def least(by_arc: np.ndarray) -> Ways:
        np.minimum.at(
            table := np.full((size + 1, size + 1), inf), (items[graph.tails], items[graph.heads]), by_arc
        )
        return Ways(table[:-1, :-1], table[-1, :-1], table[:-1, -1].copy())

    def by_item(values: np.ndarray) -> np.ndarray:
        np.minimum.at(lowest := np.full(size + 1, inf), items, values)
        return lowest[:-1]

    shares = [use / limit for use, limit in loads_of(part, items, size) if use.min() >= 0]
    rules = sorted(shipped_rules(part), key=lambda each: not each.is_timed)
    windows = [each.rule for each in rules if not any(load.is_whole_rule for load in each.loads)]
    clock = Clock(least(np.zeros(graph.arc_count)), np.zeros(size), np.full(size, inf), 0.0, inf)
    if window := next((rule for rule in windows if isinstance(rule, Window)), None):
        ends = window.low[graph.sources].min(), window.high[graph.sinks].max()
        clock = Clock(least(window.step), by_item(window.low), -by_item(-window.high), *ends)
    return Fleet(
        least(graph.costs), int(min(part.path_set.most, size)), np.array(shares).reshape(-1, size), clock
    )
