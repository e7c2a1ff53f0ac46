"""Handing the master's duals to the resource, with bounds to match."""

from collections.abc import Callable
from math import inf

import numpy as np

from bpc.problems.crowd_delivery.arrays import NO_DEPOT, Arrays
from bpc.problems.crowd_delivery.assignments import BONUS
from bpc.problems.crowd_delivery.layout import Layout
from bpc.problems.crowd_delivery.program import least_rest, work_of
from bpc.problems.crowd_delivery.resource import CrowdRoute
from bpc.problems.crowd_delivery.selection import MOST_ENTRIES, Selection, Selector, least_ways
from bpc.problems.crowd_delivery.stages import route_stages
from bpc.rows import Prices
from bpc.search.run import StoppedError

# How many skeletons each fleet gets in a heuristic call. Each step up in breadth multiplies that.
_FEW_SKELETONS, _WIDENING = 60, 6
# Heuristic calls choose new ones only now and then, by a short search.
_CALLS_PER_CHOICE, _SHORT_SEARCH = 3, 2e6
_EFFORT_PER_ADDITION = 4e-10


class Charges:
    def __init__(self, arrays: Arrays, layout: Layout) -> None:
        self._arrays, self._layout, self._selector = arrays, layout, Selector(arrays, layout)
        dropoffs = np.arange(arrays.first_dropoff, arrays.first_driver)
        self._latest = arrays.due[dropoffs] - least_ways(arrays.time, dropoffs)
        self._chosen, self._uses_left = Selection(set(), -inf, 0.0), 1

    def take_over(self, prices: Prices, check_time: Callable[[], None]) -> CrowdRoute:
        """The resource that charges `prices`. They are left with only the bounds at the sources."""
        arrays, layout, graph = self._arrays, self._layout, self._layout.graph
        charge = graph.costs - prices.arcs - prices.vertices[graph.heads]
        extra_rate = (arrays.rate - arrays.rate.min()) * (not prices.free)
        penalty = 0.0 if prices.free else arrays.late_penalty
        bonus = prices.other.get(BONUS, np.zeros((len(arrays.start), graph.item_count)))

        # A fleet's legs cost what they do for its cheapest carrier.
        legs, rates = np.full((2, graph.vertex_count, graph.vertex_count), inf), np.zeros(2)
        for fleet, members in enumerate((arrays.home != NO_DEPOT, arrays.home == NO_DEPOT)):
            if members.any():
                cost = charge + extra_rate[members].min() * layout.distance
                cost -= np.append(bonus[members].max(axis=0), 0.0)[graph.items[graph.heads]]
                active = True if prices.active is None else prices.active
                legs[fleet, graph.heads, graph.tails] = np.where(active, cost, inf)
                rates[fleet] = arrays.rate[members].min() * (not prices.free)

        if prices.breadth or not self._uses_left:
            most, steps = _FEW_SKELETONS * _WIDENING**prices.breadth, inf if prices.breadth else _SHORT_SEARCH
            self._chosen = self._selector.select(
                legs, rates, penalty, prices.threshold, most, steps, check_time
            )
            self._uses_left = _CALLS_PER_CHOICE - 1 if len(self._chosen.keys) < 10 * _FEW_SKELETONS else 0
        else:
            self._chosen, self._uses_left = self._chosen._replace(floor=-inf, work=0.0), self._uses_left - 1
        stages, first_stage, aboard = route_stages(arrays, layout, self._chosen.keys)
        if stages.first_row[-1] * layout.first_sink > MOST_ENTRIES:
            raise StoppedError("pricing needs more sets of open tasks than fit in a gigabyte")
        table = least_rest(stages, legs, layout.units, layout.first_sink, check_time)
        opening = table[stages.first_row[first_stage] + layout.room, graph.sources]
        opening[opening == inf] = 0.0

        prices.floor = self._chosen.floor
        prices.effort = _EFFORT_PER_ADDITION * (self._chosen.work + work_of(stages, layout.first_sink))
        prices.arcs, prices.vertices = graph.costs, np.zeros(graph.vertex_count)
        prices.vertices[graph.sources] = -opening
        traits = np.column_stack((arrays.home, extra_rate, bonus[:, bonus.any(axis=0)]))
        return CrowdRoute(
            charge,
            layout.distance,
            layout.time,
            arrays.home,
            arrays.capacity,
            layout.room,
            extra_rate,
            np.unique(traits, axis=0, return_inverse=True)[1].ravel(),
            opening,
            first_stage,
            bonus,
            arrays.demand,
            layout.units,
            arrays.due,
            arrays.stocks,
            self._latest,
            stages.follow,
            stages.goal,
            stages.first_row,
            aboard,
            table,
            penalty,
            arrays.first_customer,
            arrays.first_dropoff,
            arrays.first_driver,
        )
