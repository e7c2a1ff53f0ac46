"""Handing the master's duals to the resource, with bounds to match."""

from collections.abc import Callable
from math import inf

import numpy as np

from bpc.core.errors import StoppedError
from bpc.core.geometry import least_ways
from bpc.model.columns import Columns
from bpc.model.extensions import (
    Priced,
    PricingRequest,
    Search,
)
from bpc.model.prices import Prices
from bpc.problems.crowd_delivery.arrays import NO_DEPOT, Arrays
from bpc.problems.crowd_delivery.assignments import AssignmentRow, carriers_of_columns
from bpc.problems.crowd_delivery.layout import Layout
from bpc.problems.crowd_delivery.program import least_rest, work_of
from bpc.problems.crowd_delivery.resource import CrowdRoute
from bpc.problems.crowd_delivery.selection import MOST_ENTRIES, Selection, Selector
from bpc.problems.crowd_delivery.stages import route_stages
from gpu_pricing import Graph
from gpu_pricing_jit import kernel
from gpu_pricing_jit.arrays import Floats, Integers

# How many skeletons each fleet gets in a heuristic call. Each step up in breadth multiplies that.
_FEW_SKELETONS, _WIDENING = 60, 6
# Heuristic calls choose new ones only now and then, by a short search.
_CALLS_PER_CHOICE, _SHORT_SEARCH = 3, 2e6
_WORK_PER_ADDITION = 4e-10


class Charges:
    def __init__(self, arrays: Arrays, layout: Layout) -> None:
        self._arrays, self._layout, self._selector = arrays, layout, Selector(arrays, layout)
        dropoffs = np.arange(arrays.first_dropoff, arrays.first_driver)
        self._latest = arrays.due[dropoffs] - least_ways(arrays.time, dropoffs)
        self._chosen, self._uses_left = Selection(set(), -inf, 0.0), 1

    def first_resource(self, search: Search) -> CrowdRoute:
        graph = self._layout.graph
        nothing, active = Prices(np.zeros(graph.vertex_count)), np.ones(graph.arc_count, bool)
        return self._take_over(nothing, active, False, inf, 0, search.check)[0]

    def price(self, request: PricingRequest) -> Priced:
        """An exact call widens its choice of skeletons until it finds a path, or has left none out."""
        breadth, work, check = 2 if request.exhaustive else int(request.exact), 0.0, request.search.check
        while True:
            try:
                resource, prices, spent = self._take_over(
                    request.prices, request.active, request.phase_one, request.threshold, breadth, check
                )
            except StoppedError:
                check()
                if request.exhaustive:  # memory ran out, and the search can do without this call
                    return Priced()
                raise
            is_narrow = self._chosen.floor < request.threshold
            priced = Priced() if request.exhaustive and is_narrow else request.label(prices, [resource])
            breadth, work = breadth + 1, work + spent + priced.work
            if not (request.exact and is_narrow and priced.complete and not priced.columns.size):
                columns = with_true_costs(self._arrays, self._layout.graph, priced.columns)
                return priced._replace(
                    columns=columns, bound=min(priced.bound, self._chosen.floor), work=work
                )

    def _take_over(
        self,
        prices: Prices,
        active: np.ndarray,
        free: bool,
        threshold: float,
        breadth: int,
        check_time: Callable[[], None],
    ) -> tuple[CrowdRoute, Prices, float]:
        """The resource that charges `prices`, the bounds at the sources that it leaves, and the work."""
        arrays, layout, graph = self._arrays, self._layout, self._layout.graph
        charge = graph.costs - prices.arcs - prices.vertices[graph.heads]
        extra_rate = (arrays.rate - arrays.rate.min()) * (not free)
        penalty = 0.0 if free else arrays.late_penalty
        bonus = np.zeros((len(arrays.start), graph.item_count))
        for row, dual in zip(*prices.other.get(AssignmentRow, ((), ())), strict=True):
            bonus[row.carriers, row.item] += dual

        # A fleet's legs cost what they do for its cheapest carrier.
        legs, rates = np.full((2, graph.vertex_count, graph.vertex_count), inf), np.zeros(2)
        for fleet, members in enumerate((arrays.home != NO_DEPOT, arrays.home == NO_DEPOT)):
            if members.any():
                cost = charge + extra_rate[members].min() * layout.distance
                cost -= np.append(bonus[members].max(axis=0), 0.0)[graph.items[graph.heads]]
                legs[fleet, graph.heads, graph.tails] = np.where(active, cost, inf)
                rates[fleet] = arrays.rate[members].min() * (not free)

        if breadth or not self._uses_left:
            most, steps = _FEW_SKELETONS * _WIDENING**breadth, inf if breadth else _SHORT_SEARCH
            self._chosen = self._selector.select(legs, rates, penalty, threshold, most, steps, check_time)
            self._uses_left = _CALLS_PER_CHOICE - 1 if len(self._chosen.keys) < 10 * _FEW_SKELETONS else 0
        else:
            self._chosen, self._uses_left = self._chosen._replace(floor=-inf, work=0.0), self._uses_left - 1
        stages, first_stage, aboard = route_stages(arrays, layout, self._chosen.keys)
        if stages.first_row[-1] * layout.first_sink > MOST_ENTRIES:
            raise StoppedError("pricing needs more sets of open tasks than fit in a gigabyte")
        table = least_rest(stages, legs, layout.units, layout.first_sink, check_time)
        opening = table[stages.first_row[first_stage] + layout.room, graph.sources]
        opening[opening == inf] = 0.0

        work = _WORK_PER_ADDITION * (self._chosen.work + work_of(stages, layout.first_sink))
        left = Prices(-np.bincount(graph.sources, opening, graph.vertex_count), graph.costs, prices.other)
        traits = np.column_stack((arrays.home, extra_rate, bonus[:, bonus.any(axis=0)]))
        resource = CrowdRoute(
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
        return resource, left, work


def with_true_costs(arrays: Arrays, graph: Graph, columns: Columns) -> Columns:
    costs = np.empty(columns.size)
    _path_costs(
        arrays,
        carriers_of_columns(columns, graph),
        np.array(columns.offsets),
        graph.heads[columns.arcs],
        costs,
    )
    return columns._replace(costs=costs)


@kernel("routes' costs")
def _path_costs(
    arrays: Arrays, carriers: Integers, offsets: Integers, heads: Integers, costs: Floats
) -> None:
    for path in range(len(costs)):
        carrier, distance, clock, lateness, revenue = carriers[path], 0.0, 0.0, 0.0, 0.0
        here = arrays.start[carrier]
        for at in range(offsets[path], offsets[path + 1] - 1):
            distance, clock = (
                distance + arrays.distance[here, heads[at]],
                clock + arrays.time[here, heads[at]],
            )
            here = heads[at]
            lateness, revenue = lateness + max(0.0, clock - arrays.due[here]), revenue + arrays.revenue[here]
        if arrays.home[carrier] != NO_DEPOT:
            distance += arrays.distance[here, arrays.home[carrier]]
        costs[path] = arrays.rate[carrier] * distance + arrays.late_penalty * lateness - revenue
