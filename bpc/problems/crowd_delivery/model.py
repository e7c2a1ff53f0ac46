"""Crowd delivery as set partitioning over customers, and set packing over tasks and carriers."""

import logging
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from bpc.core.numbers import spread
from bpc.core.options import Options
from bpc.core.plan import Plan, Route
from bpc.model import Model
from bpc.model.columns import Columns
from bpc.model.extensions import (
    LabelingOracle,
    Presolved,
    Search,
)
from bpc.model.network import Structure
from bpc.model.task import Sketch
from bpc.model.traits import Traits
from bpc.problems import client
from bpc.problems.client import Obstacle, columns_through, sketch_of
from bpc.problems.crowd_delivery import assignments
from bpc.problems.crowd_delivery.arrays import NO_DEPOT, Arrays, Tour, arrays_of, carriers_of, describe
from bpc.problems.crowd_delivery.charges import Charges, with_true_costs
from bpc.problems.crowd_delivery.data import CrowdDeliveryProblem
from bpc.problems.crowd_delivery.layout import Layout, lay_out, progress_of
from bpc.problems.crowd_delivery.sketch import plain_model

logger = logging.getLogger("bpc")

_SHORT_ROUTE = 10  # items


class Client(client.Client):
    def __init__(self, problem: CrowdDeliveryProblem, options: Options) -> None:
        self.problem, self._arrays = problem, arrays_of(problem)
        self._place_ids = [place.id for place in problem.places]
        self._carrier_ids = [carrier.id for carrier in carriers_of(problem)]
        self.item_ids = [each.id for each in problem.customers] + [task.id for task in problem.tasks]
        arrays, size, room = self._arrays, len(self.item_ids), self._arrays.capacity.max(initial=0.0)
        demands = np.sort(arrays.demand[arrays.first_customer : arrays.first_dropoff])
        self.traits = Traits(
            size,
            min(size, int(arrays.available.sum())),
            least_cost=_least_cost(arrays),
            least_magnitude=0.1 * min((task.revenue for task in problem.tasks if task.revenue), default=0.0),
            largest_gain=max((task.revenue for task in problem.tasks), default=0.0),
            arc_count=(arrays.first_driver + len(arrays.start)) ** 2,
            # Short routes have so few labels under the table's bounds that they can remember everything.
            neighbours=size if demands[: _SHORT_ROUTE + 1].sum() > room else Traits.neighbours,
            # Labels carry all their cost, so the engine's backward labels know too little to rule an arc out.
            fixes_arcs=False,
            # Tasks pay only in bundles, which pricing finds far sooner than local search does.
            search_iterations=min(size**2, 10_000),
        )
        for task in problem.tasks:
            if task.demand > room:
                logger.warning("task %r is left out: no vehicle or driver has room for it", task.id)

    def build(self, model: Model, search: Search) -> Presolved:
        arrays, layout = self._arrays, self._layout
        graph, charges = layout.graph, Charges(arrays, layout)
        resources = [progress_of(arrays, layout), charges.first_resource(search)]
        model.add_paths(graph, resources, pricing=LabelingOracle(charges.price))
        model.visit_each_item_once()
        model.visit(range(len(self.problem.customers), len(self.item_ids)), most=1)
        assignments.limit_carriers(model, graph, arrays.available)
        model.branching = lambda point: assignments.candidates(
            point.columns, point.uses, graph, arrays.home == NO_DEPOT
        )
        return Presolved(model, Structure(np.zeros(graph.vertex_count, np.int64), item_distances(arrays)))

    @cached_property
    def _layout(self) -> Layout:
        return lay_out(self._arrays)

    def sketch(self) -> Sketch:
        return sketch_of(plain_model(self._arrays, self._layout), self._walks, self.tours)

    def cost_spread(self) -> float:
        arrays = self._arrays
        of_lateness = spread(arrays.time) * spread([self.problem.late_penalty])
        return min(spread(arrays.distance) * spread(arrays.rate), spread(arrays.revenue), of_lateness)

    def find_obstacle(self) -> Obstacle | None:
        """A customer that no carrier can serve alone fits in no longer route either."""
        arrays = self._arrays
        customers = slice(arrays.first_customer, arrays.first_pickup)
        stocked = arrays.stocks[arrays.home, customers] | (arrays.home == NO_DEPOT)[:, None]
        served = (stocked & (arrays.demand[customers] <= arrays.capacity[:, None])).any(axis=0)
        named = [self.item_ids[customer] for customer in np.flatnonzero(~served).tolist()]
        return Obstacle("no vehicle or driver has both the goods and the room", named) if named else None

    def _walks(self, tours: Sequence[Tour]) -> list[list[int]]:
        sources, home = self._layout.graph.sources, self._arrays.home
        return [[sources[carrier], *stops, self._layout.sink_of(home[carrier])] for carrier, stops in tours]

    def columns(self, tours: Sequence[Tour]) -> Columns:
        graph = self._layout.graph
        return with_true_costs(self._arrays, graph, columns_through(graph, self._walks(tours)))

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
    entering = (arrays.distance + arrays.distance.max() * np.eye(len(arrays.distance))).min(axis=0)
    rate = min(arrays.rate.tolist(), default=0.0)
    ends = [arrays.first_customer, arrays.first_pickup, arrays.first_dropoff, arrays.first_driver]
    _, customers, pickups, dropoffs, _ = np.split(rate * entering - arrays.revenue, ends)
    gains = np.minimum(pickups + dropoffs, 0.0).sum()
    return float(customers.sum() + gains + 1e-15 * gains)


def item_distances(arrays: Arrays) -> np.ndarray:
    """Between items, there and back. A task is as near as the nearer of its two stops."""
    stops = slice(arrays.first_customer, arrays.first_driver)
    table = arrays.distance[stops, stops] + arrays.distance[stops, stops].T
    customers, items = (end - arrays.first_customer for end in (arrays.first_pickup, arrays.first_dropoff))
    for _ in range(2):
        table[customers:items] = np.minimum(table[customers:items], table[items:])
        table = table[:items].T
    return np.ascontiguousarray(table)
