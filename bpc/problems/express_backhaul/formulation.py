"""Express backhaul as set partitioning over untimed trips. The docks enter as cuts."""

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from math import inf
from typing import TYPE_CHECKING, Any

import numpy as np

from bpc.columns import Columns, columns_of
from bpc.formulation import Formulation, Heuristic, Network, Obstacle, common_step
from bpc.options import Options
from bpc.plan import Plan, Route
from bpc.problems.express_backhaul import trips
from bpc.problems.express_backhaul.data import ExpressBackhaulProblem, Trip
from bpc.problems.express_backhaul.dock_rows import CHARGES
from bpc.problems.express_backhaul.docks import Docks
from bpc.problems.express_backhaul.graphs import DELIVERY, PICKUP, SHAPES, Layout, lay_out
from bpc.problems.express_backhaul.local_search import LocalSearch, with_less_waiting
from bpc.problems.express_backhaul.resources import clock, trip_rules
from bpc.problems.express_backhaul.stays import stays_of
from bpc.problems.express_backhaul.surcharges import KnownTrips
from bpc.problems.express_backhaul.tables import tables_of
from bpc.rows import ArcRow, ItemRow, Prices, Row

if TYPE_CHECKING:
    from bpc.search.relaxation import Relaxation


class BackhaulFormulation(Formulation):
    least_cost = least_route_cost = 0.0

    def __init__(self, problem: ExpressBackhaulProblem) -> None:
        self._problem = problem
        self._tables = tables = tables_of(problem)
        size = len(problem.tasks)
        self.item_ids = [task.id for task in problem.tasks]
        self.most_routes = min(size, int(tables.fleet.sum()))
        self.arc_count = 2 * int(np.count_nonzero(tables.fleet)) * size * size
        # A cheaper trip with the same tasks may not fit the docks.
        self._has_docks = any(docks is not None for docks in problem.docks.values())
        self.interchangeable = not self._has_docks
        self.scarce = "the fleet and the docks" if self._has_docks else "the fleet"
        if step := common_step(tables.distance):
            self.cost_step = common_step(np.outer(tables.rate * step, [1.0, tables.round_trip_share]))
        # The columns that last passed `refusals`, and the times of their stays.
        self._timetable: tuple[list[bytes], np.ndarray] = [], np.zeros((0, 2))

    @cached_property
    def _layout(self) -> Layout:
        return lay_out(self._tables)

    @cached_property
    def _docks(self) -> Docks:
        return Docks(self._tables, self._layout, self.check_time)

    @cached_property
    def _known(self) -> KnownTrips:
        return KnownTrips(self._layout.graph.arc_count)

    @cached_property
    def _network(self) -> Network:
        tables, layout, graph = self._tables, self._layout, self._layout.graph
        rows: list[Row] = [ItemRow(task, lower=1, upper=1) for task in range(len(tables.hub))]
        starts = np.flatnonzero(np.isin(graph.tails, graph.sources))
        vehicles = layout.vertices.part // len(SHAPES)
        for vehicle, count in enumerate(tables.fleet.tolist()):
            if 0 < count < len(tables.hub):
                rows.append(ArcRow(starts[vehicles[graph.tails[starts]] == vehicle], upper=count))
        timed = all(task.deadline < inf for task in self._problem.tasks)
        resources = [clock(layout, tables, timed), trip_rules(layout, tables), self._known.resource(())]
        needs = np.array([tables.weight * tables.is_pickup, tables.weight * ~tables.is_pickup])
        # Capacity cuts divide by this. Vehicles that carry nothing need none of them.
        capacity = float(tables.most_load[tables.fleet > 0].max()) or inf
        return Network(graph, resources, rows, layout.vertices.part, tables.nearness(), needs, capacity)

    def network(self) -> Network:
        return self._network

    def obstacle(self) -> Obstacle | None:
        tables = self._tables
        takes = (tables.fleet[:, None] > 0) & (tables.longest[:, tables.hub] >= 0)
        room = np.where(takes, tables.most_load[:, None], -inf).max(axis=0, initial=-inf)
        named = tuple(self.item_ids[task] for task in np.flatnonzero(tables.weight > room).tolist())
        return Obstacle("no vehicle that may stop at the hub carries the weight", named) if named else None

    def heuristic(self, seed: int) -> Heuristic:
        return LocalSearch(self._tables, seed)

    def priced_resources(self, prices: Prices) -> Sequence[Any]:
        return [self._known.resource(prices.other.get(CHARGES, ()))] if self._has_docks else ()

    def complete(self, columns: Columns, prices: Prices) -> Columns:
        return columns._replace(costs=columns.sums(self._layout.graph.costs))

    def undercharges(self, columns: Columns, prices: Prices) -> np.ndarray:
        return self._known.learn(columns, prices.other.get(CHARGES, ()))

    def cuts(self, relaxation: "Relaxation") -> list[Row]:
        return self._docks.cuts(*relaxation.support())

    def refusals(self, columns: Columns) -> list[Row]:
        verdict = self._docks.settle(columns)
        if isinstance(verdict, list):
            return verdict
        self._timetable = columns.keys(), verdict
        return []

    def tours(self, columns: Columns) -> list[Trip]:
        """Columns that have not just passed `refusals` are each timed as early as they can be."""
        graph, (keys, times) = self._layout.graph, self._timetable
        stays = stays_of(columns, self._layout)[0]
        if keys != columns.keys():
            times = np.column_stack((stays.first_arrive, stays.first_leave))
        offsets, tasks = columns.visits(graph)
        vehicles = self._layout.vertices.part[graph.tails[columns.arcs[columns.offsets[:-1]]]] // len(SHAPES)
        found = [
            Trip(
                vehicle,
                tuple(tasks[offsets[at] : offsets[at + 1]].tolist()),
                tuple((int(arrive), int(leave)) for arrive, leave in times[stays.trip == at]),
            )
            for at, vehicle in enumerate(vehicles.tolist())
        ]
        return with_less_waiting(self._tables, found) if keys == columns.keys() else found

    def columns(self, tours: Sequence[Trip]) -> Columns:
        paths = list(dict.fromkeys(path for trip in tours if (path := self._path(trip))))
        return columns_of(paths, [self._layout.graph.costs[list(path)].sum() for path in paths])

    def _path(self, trip: Trip) -> tuple[int, ...]:
        """The arcs of a trip, whose times choose among parallel ones. Empty if the graph lacks any."""
        layout, graph, tables = self._layout, self._layout.graph, self._tables
        shape = tuple(dict.fromkeys(PICKUP if tables.is_pickup[task] else DELIVERY for task in trip.tasks))
        vertex = int(np.searchsorted(layout.vertices.part, trip.vehicle * len(SHAPES) + SHAPES.index(shape)))
        visits = [
            (task, leave)
            for (_, here), (_, leave) in zip(trips.calls_of(tables, trip.tasks), trip.times, strict=True)
            for task in here or [-1]
        ]
        visits = [(-1, 0)] * (shape[0] == PICKUP) + visits + [(-1, 0)] * (shape[-1] == DELIVERY)
        path = []
        for (_, leave), (task, _) in pairwise(visits):
            arcs = np.arange(*np.searchsorted(graph.tails, [vertex, vertex + 1]))
            arcs = arcs[(graph.items[graph.heads[arcs]] == task) & (layout.first_leave[arcs] <= leave)]
            if not len(arcs) or leave > layout.last_leave[arcs[-1]]:
                return ()
            path.append(int(arcs[-1]))
            vertex = int(graph.heads[arcs[-1]])
        return tuple(path)

    def describe(self, tours: Sequence[Trip]) -> tuple[Route, ...]:
        in_order = sorted(tours, key=lambda trip: (trip.times[0], trip))
        return tuple(trips.describe(self._problem, self._tables, trip) for trip in in_order)

    def tours_of(self, plan: Plan) -> list[Trip]:
        return trips.trips_of(self._problem, plan)


def formulate(problem: ExpressBackhaulProblem, options: Options) -> Formulation:
    return BackhaulFormulation(problem)
