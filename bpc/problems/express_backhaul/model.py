"""Express backhaul as set partitioning over untimed trips. The docks enter as cuts."""

from collections.abc import Sequence
from itertools import pairwise
from math import inf
from typing import Any

import numpy as np

from bpc.core.numbers import common_step, spread
from bpc.core.options import Options
from bpc.core.plan import Plan, Route
from bpc.model import Model
from bpc.model.columns import Columns, columns_of
from bpc.model.extensions import (
    LabelingOracle,
    NodeSolution,
    Presolved,
    Search,
    Separated,
)
from bpc.model.network import Structure
from bpc.model.prices import Prices
from bpc.model.rows import ArcRow
from bpc.model.traits import Traits
from bpc.problems import client
from bpc.problems.client import Obstacle
from bpc.problems.express_backhaul import trips
from bpc.problems.express_backhaul.data import ExpressBackhaulProblem, Trip
from bpc.problems.express_backhaul.docks import Docks
from bpc.problems.express_backhaul.graphs import DELIVERY, PICKUP, SHAPES, lay_out
from bpc.problems.express_backhaul.local_search import LocalSearch, with_less_waiting
from bpc.problems.express_backhaul.resources import clock, trip_rules
from bpc.problems.express_backhaul.stays import stays_of
from bpc.problems.express_backhaul.surcharges import KnownTrips
from bpc.problems.express_backhaul.tables import tables_of


class Client(client.Client):
    def __init__(self, problem: ExpressBackhaulProblem, options: Options) -> None:
        self.problem, self._tables = problem, tables_of(problem)
        self.item_ids, tables, size = [task.id for task in problem.tasks], self._tables, len(problem.tasks)
        has_docks, step = (
            any(docks is not None for docks in problem.docks.values()),
            common_step(tables.distance),
        )
        self.scarce = "the fleet and the docks" if has_docks else "the fleet"
        self.traits = Traits(
            size,
            min(size, int(tables.fleet.sum())),
            least_cost=0.0,
            least_path_cost=0.0,
            cost_step=step and common_step(np.outer(tables.rate * step, [1.0, tables.round_trip_share])),
            interchangeable=not has_docks,  # a cheaper trip with the same tasks may not fit them
            arc_count=2 * int(np.count_nonzero(tables.fleet)) * size * size,
            search_iterations=size**2,
        )

    def build(self, model: Model, search: Search) -> Presolved:
        tables, layout = self._tables, lay_out(self._tables)
        self._layout, self._docks = layout, Docks(tables, layout, search.check)
        graph, known = layout.graph, KnownTrips(layout.graph)
        timed = all(task.deadline < inf for task in self.problem.tasks)
        resources = [clock(layout, tables, timed), trip_rules(layout, tables), known.resource(Prices())]
        model.add_paths(graph, resources, pricing=LabelingOracle(known.price))
        model.visit_each_item_once()
        starts, vehicles = (
            np.flatnonzero(np.isin(graph.tails, graph.sources)),
            layout.vertices.part // len(SHAPES),
        )
        for vehicle, count in enumerate(tables.fleet.tolist()):
            if 0 < count < len(tables.hub):
                model.add(ArcRow(starts[vehicles[graph.tails[starts]] == vehicle], upper=count))
        model.cuts = lambda point: Separated(self._docks.cuts(point.columns, point.uses), "dock_cuts")
        model.lazy_constraints = lambda point: (
            rows if isinstance(rows := self._docks.settle(point.columns), list) else []
        )
        needs = np.array([tables.weight * tables.is_pickup, tables.weight * ~tables.is_pickup])
        # Capacity cuts divide by this. Vehicles that carry nothing need none of them.
        capacity = float(tables.most_load[tables.fleet > 0].max()) or inf
        return Presolved(
            model,
            Structure(layout.vertices.part, tables.nearness(), needs, capacity, shared={"_layout": layout}),
        )

    def cost_spread(self) -> float:
        return spread(self._tables.distance) * spread(self._tables.rate)

    def find_obstacle(self) -> Obstacle | None:
        """It must name all that no trip can serve, so a task that a detour might save takes the search."""
        tables, (out, home) = self._tables, self._tables.quickest()
        takes = (tables.fleet[:, None] > 0) & (
            np.minimum(tables.longest[:, tables.hub], tables.longest[:, :1]) >= 0
        )
        takes &= tables.weight <= tables.most_load[:, None]
        origin, destination = tables.hub * tables.is_pickup, tables.hub * ~tables.is_pickup
        leave = np.maximum(tables.ready, tables.handling[:, origin])
        possible = takes & (
            leave + np.where(tables.is_pickup, home[origin], out[destination]) <= tables.deadline
        )
        for start, end, first, last, largest in tables.bans[np.argsort(tables.bans[:, 2])]:
            barred = (origin == start) & (destination == end) & (tables.capacity[:, None] > largest)
            leave[barred & (first <= leave) & (leave <= last)] = last + 1
        direct = takes & (leave + tables.time[origin, destination] <= tables.deadline)
        named = [self.item_ids[task] for task in np.flatnonzero(~possible.any(axis=0)).tolist()]
        is_whole = named and np.array_equal(direct.any(axis=0), possible.any(axis=0))
        return (
            Obstacle("no vehicle that may stop there carries the weight in time", named) if is_whole else None
        )

    def moves(self, seed: int) -> LocalSearch:
        return LocalSearch(self._tables, seed)

    def solution_of(self, point: NodeSolution) -> list[Trip]:
        return with_less_waiting(self._tables, self.tours(point.columns, self._docks.settle(point.columns)))

    def tours(self, columns: Columns, times: Any = None) -> list[Trip]:
        """Without the `times` of their stays, trips are each timed as early as they can be."""
        graph, stays = self._layout.graph, stays_of(columns, self._layout)[0]
        times = np.column_stack((stays.first_arrive, stays.first_leave)) if times is None else times
        offsets, tasks = columns.visits(graph)
        vehicles = self._layout.vertices.part[graph.tails[columns.first_arcs()]] // len(SHAPES)
        return [
            Trip(
                vehicle,
                tuple(tasks[offsets[at] : offsets[at + 1]].tolist()),
                tuple((int(arrive), int(leave)) for arrive, leave in times[stays.trip == at]),
            )
            for at, vehicle in enumerate(vehicles.tolist())
        ]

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
        return tuple(trips.describe(self.problem, self._tables, trip) for trip in in_order)

    def tours_of(self, plan: Plan) -> list[Trip]:
        return trips.trips_of(self.problem, plan)
