"""Crowd delivery as set partitioning over customers, and set packing over tasks and carriers."""

import logging
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from bpc.columns import Columns, columns_of
from bpc.formulation import Formulation, Heuristic, Network, Obstacle
from bpc.options import Options
from bpc.plan import Plan, Route
from bpc.problems.crowd_delivery import assignments
from bpc.problems.crowd_delivery.arrays import NO_DEPOT, Arrays, Tour, arrays_of, carriers_of, describe
from bpc.problems.crowd_delivery.charges import Charges
from bpc.problems.crowd_delivery.data import CrowdDeliveryProblem
from bpc.problems.crowd_delivery.insertion import path_costs
from bpc.problems.crowd_delivery.layout import NO_ARC, Layout, lay_out, progress_of
from bpc.problems.crowd_delivery.local_search import LocalSearch, item_distances
from bpc.rows import ItemRow, Prices, Row

if TYPE_CHECKING:
    from bpc.branching.candidates import Candidate
    from bpc.search.relaxation import Relaxation

logger = logging.getLogger("bpc")

_SHORT_ROUTE = 10  # items


class CrowdFormulation(Formulation):
    # Labels carry all their cost, so the engine's backward labels know too little to rule an arc out.
    fixes_arcs = False

    def __init__(self, problem: CrowdDeliveryProblem) -> None:
        self._arrays = arrays = arrays_of(problem)
        self._place_ids = [place.id for place in problem.places]
        self._carrier_ids = [carrier.id for carrier in carriers_of(problem)]
        self.item_ids = [item.id for item in problem.customers] + [task.id for task in problem.tasks]
        self.optional_ids = frozenset(task.id for task in problem.tasks)
        self.most_routes = min(len(self.item_ids), int(arrays.available.sum()))
        self.arc_count = (arrays.first_driver + len(arrays.start)) ** 2
        # Short routes have so few labels under the table's bounds that they can remember everything.
        demands = np.sort(arrays.demand[arrays.first_customer : arrays.first_dropoff])
        if demands[: _SHORT_ROUTE + 1].sum() > arrays.capacity.max(initial=0.0):
            self.first_neighbours = len(demands)
        self.least_cost = _least_cost(arrays)
        self.least_magnitude = 0.1 * min(
            (task.revenue for task in problem.tasks if task.revenue), default=0.0
        )
        for task in problem.tasks:
            if task.demand > arrays.capacity.max(initial=0.0):
                logger.warning("task %r is left out: no vehicle or driver has room for it", task.id)

    @property
    def search_iterations(self) -> int:
        """Tasks pay only in bundles, which pricing finds far sooner than local search does."""
        return min(len(self.item_ids) ** 2, 10_000)

    @cached_property
    def _layout(self) -> Layout:
        return lay_out(self._arrays)

    @cached_property
    def _charges(self) -> Charges:
        return Charges(self._arrays, self._layout)

    @cached_property
    def _network(self) -> Network:
        arrays, graph = self._arrays, self._layout.graph
        rows: list[Row] = [
            ItemRow(item, lower=-np.inf if name in self.optional_ids else 1, upper=1)
            for item, name in enumerate(self.item_ids)
        ]
        # Even a carrier without a limit has its row, so that enumeration tells carriers apart.
        for carrier, most in enumerate(arrays.available.tolist()):
            rows.append(assignments.departures(graph, carrier).bounded(-np.inf, most))
        unpriced = Prices(np.zeros(graph.vertex_count), np.zeros(graph.arc_count), breadth=0)
        resources = [progress_of(arrays, self._layout), *self.priced_resources(unpriced)]
        nearness = item_distances(arrays)
        return Network(graph, resources, rows, np.zeros(graph.vertex_count, np.int64), nearness)

    def network(self) -> Network:
        return self._network

    def heuristic(self, seed: int) -> Heuristic:
        return LocalSearch(self._arrays, seed)

    def priced_resources(self, prices: Prices) -> Sequence[Any]:
        return [self._charges.take_over(prices, self.check_time)]

    def unservable(self) -> list[str]:
        """A customer that no carrier can serve alone fits in no longer route either."""
        arrays = self._arrays
        customers = slice(arrays.first_customer, arrays.first_pickup)
        stocked = arrays.stocks[arrays.home, customers] | (arrays.home == NO_DEPOT)[:, None]
        served = (stocked & (arrays.demand[customers] <= arrays.capacity[:, None])).any(axis=0)
        return [self.item_ids[customer] for customer in np.flatnonzero(~served).tolist()]

    def obstacle(self) -> Obstacle | None:
        named = tuple(self.unservable())
        return Obstacle("no vehicle or driver has both the goods and the room", named) if named else None

    def complete(self, columns: Columns, prices: Prices) -> Columns:
        return self._costed(columns)

    def _costed(self, columns: Columns) -> Columns:
        graph, costs = self._layout.graph, np.empty(columns.size)
        carriers = assignments.carriers_of_columns(columns, graph)
        path_costs(self._arrays, carriers, np.array(columns.offsets), graph.heads[columns.arcs], costs)
        return columns._replace(costs=costs)

    def candidates(self, relaxation: "Relaxation", others_exist: bool) -> "list[list[Candidate]]":
        return assignments.candidates(*relaxation.support(), relaxation.graph, self._arrays.home == NO_DEPOT)

    def columns(self, tours: Sequence[Tour]) -> Columns:
        layout, paths = self._layout, []
        for carrier, stops in tours:
            vertices = [layout.graph.sources[carrier], *stops, layout.sink_of(self._arrays.home[carrier])]
            if NO_ARC not in (arcs := layout.arc_between[vertices[:-1], vertices[1:]]):
                paths.append(arcs)
        return self._costed(columns_of(paths, [0.0] * len(paths)))

    def tours(self, columns: Columns) -> list[Tour]:
        graph = self._layout.graph
        return [
            Tour(carrier, tuple(graph.heads[columns.path(column)[:-1]].tolist()))
            for column, carrier in enumerate(assignments.carriers_of_columns(columns, graph).tolist())
        ]

    def describe(self, tours: Sequence[Tour]) -> tuple[Route, ...]:
        return tuple(
            describe(self._arrays, self._place_ids, self._carrier_ids[tour.carrier], tour)
            for tour in sorted(tours)
        )

    def tours_of(self, plan: Plan) -> list[Tour]:
        number, tours = {name: at for at, name in enumerate(self._place_ids)}, []
        for route in plan.routes:
            carrier = self._carrier_ids.index(route.vehicle)
            visits = route.visits[1:] if self._arrays.home[carrier] == NO_DEPOT else route.visits[1:-1]
            tours.append(Tour(carrier, tuple(number[visit.id] for visit in visits)))
        return tours


def _least_cost(arrays: Arrays) -> float:
    """Every stop is entered from somewhere, and a task is only done if it pays for that."""
    entering = np.where(np.eye(len(arrays.distance), dtype=bool), arrays.distance.max(), arrays.distance).min(
        axis=0
    )
    rate = min(arrays.rate.tolist(), default=0.0)
    ends = [arrays.first_customer, arrays.first_pickup, arrays.first_dropoff, arrays.first_driver]
    _, customers, pickups, dropoffs, _ = np.split(rate * entering - arrays.revenue, ends)
    return float(customers.sum() + np.minimum(pickups + dropoffs, 0.0).sum())


def formulate(problem: CrowdDeliveryProblem, options: Options) -> Formulation:
    return CrowdFormulation(problem)
