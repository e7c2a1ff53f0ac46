"""Routing as set partitioning: each stop is an item, and each route a path in its vehicle's graph."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from bpc.columns import Columns, columns_of
from bpc.formulation import Formulation, Heuristic, Network, Obstacle, common_step
from bpc.options import Options
from bpc.plan import Plan, Route
from bpc.problems.routing import schedule
from bpc.problems.routing.data import RoutingProblem, Tour
from bpc.problems.routing.graphs import NO_PLACE, Layout, Windows, lay_out, parts_of
from bpc.problems.routing.local_search import LocalSearch
from bpc.problems.routing.obstacles import find_obstacle
from bpc.problems.routing.resources import has_timetable, resources_of
from bpc.problems.routing.tightening import tighten
from bpc.rows import ArcRow, ItemRow, Row
from gpu_pricing import Graph


class RoutingFormulation(Formulation):
    def __init__(self, problem: RoutingProblem, options: Options) -> None:
        self._problem, self._options, self._parts = problem, options, parts_of(problem)
        self._vehicles = [problem.vehicles[index] for index in sorted({part.vehicle for part in self._parts})]
        size = len(problem.stops)
        self.item_ids = [stop.id for stop in problem.stops]
        self.most_routes = min(
            size, sum(size if kind.count is None else kind.count for kind in self._vehicles)
        )
        self.arc_count = len(self._parts) * size * size
        self.least_cost = 0.0
        self.least_route_cost = min((vehicle.fixed_cost for vehicle in self._vehicles), default=0.0)
        self.charges_vehicles = self.least_route_cost > 0
        rates = np.array([vehicle.cost_per_distance for vehicle in self._vehicles])
        step = common_step(problem.distance[0]) and common_step(problem.distance)
        fixed = [vehicle.fixed_cost for vehicle in self._vehicles]
        self.cost_step = common_step(np.append(rates * step, fixed)) if step or not rates.any() else 0.0

    @cached_property
    def _windows(self) -> Windows:
        places = self._problem.places
        opens, closes, service = (
            np.array([getattr(place, field, 0.0) for place in places], dtype=np.float64)
            for field in ("open", "close", "service")
        )
        if self._options.uses("tightening") and has_timetable(self._problem):
            opens, closes = tighten(self._problem)
        return Windows(opens, closes, service)

    @cached_property
    def _layout(self) -> Layout:
        return lay_out(self._problem, self._parts, self._windows, not has_timetable(self._problem))

    @cached_property
    def _network(self) -> Network:
        problem, layout, first = self._problem, self._layout, len(self._problem.depots)
        vehicle = np.array([part.vehicle for part in self._parts])[layout.part[layout.tails]]
        terminal = layout.is_source | layout.is_sink
        # A route has two arcs at a depot. Each carries half of the vehicle, which keeps the graph symmetric.
        at_depot = terminal[layout.tails] | terminal[layout.heads]
        costs = np.array([kind.cost_per_distance for kind in problem.vehicles])[vehicle] * layout.distance
        graph = Graph(
            layout.tails,
            layout.heads,
            costs + at_depot * np.array([kind.fixed_cost / 2 for kind in problem.vehicles])[vehicle],
            sources=np.flatnonzero(layout.is_source),
            sinks=np.flatnonzero(layout.is_sink),
            vertex_count=len(layout.place),
            items=np.where(terminal, -1, layout.place - first),
        )
        rows: list[Row] = [ItemRow(stop, lower=1, upper=1) for stop in range(len(problem.stops))]
        for index, kind in enumerate(problem.vehicles):
            if kind.count and kind.count < len(problem.stops):
                rows.append(ArcRow(np.flatnonzero(at_depot & (vehicle == index)), 0.5, upper=kind.count))
        resources = resources_of(
            problem, self._parts, layout, self._windows, self._options.uses("lazy_loads")
        )
        distance = problem.distance[first:, first:]
        capacity = max(kind.capacity for kind in self._vehicles) or np.inf
        return Network(graph, resources, rows, layout.part, distance + distance.T, self._needs(), capacity)

    def _needs(self) -> np.ndarray:
        """What a passage through a set must arrive with, and what it must leave with."""
        amounts = [(stop.delivery, stop.pickup, stop.returns) for stop in self._problem.stops]
        delivery, pickup, returns = np.array(amounts, dtype=np.float64).T
        if self._problem.redistribution:
            needs = np.array([delivery - pickup, returns, pickup + returns - delivery])
        else:
            needs = np.array([delivery, pickup + returns])
        return needs[(needs > 0).any(axis=1)] if (needs > 0).any() else needs[:1]

    @cached_property
    def _arc_codes(self) -> np.ndarray:
        """Rising, as the layout lists its arcs."""
        return self._layout.tails * len(self._layout.place) + self._layout.heads

    def network(self) -> Network:
        return self._network

    def obstacle(self) -> Obstacle | None:
        return find_obstacle(self._problem, self._parts)

    def heuristic(self, seed: int) -> Heuristic:
        return LocalSearch(self._problem, seed)

    def columns(self, tours: Sequence[Tour]) -> Columns:
        layout, first, codes = self._layout, len(self._problem.depots), self._arc_codes
        terminals = {
            (self._parts[layout.part[vertex]].vehicle, int(layout.place[vertex]), is_sink): int(vertex)
            for is_sink, flags in enumerate((layout.is_source, layout.is_sink))
            for vertex in np.flatnonzero(flags)
        }
        part_ends = np.searchsorted(layout.part, layout.part, side="right")
        paths = []
        for vehicle, places in tours if len(codes) else ():
            *stops, end = places[1:] if places[-1] < first else (*places[1:], NO_PLACE)
            source = terminals[vehicle, places[0], 0]
            inner = np.array(stops) + part_ends[source] - len(self._problem.places)
            vertices = np.concatenate(([source], inner, [terminals[vehicle, end, 1]]))
            wanted = vertices[:-1] * len(layout.place) + vertices[1:]
            arcs = np.minimum(np.searchsorted(codes, wanted), len(codes) - 1)
            if np.array_equal(codes[arcs], wanted):
                paths.append(arcs)
        return columns_of(paths, [self._network.graph.costs[arcs].sum() for arcs in paths])

    def tours(self, columns: Columns) -> list[Tour]:
        layout, tours = self._layout, []
        for column in range(columns.size):
            arcs = columns.path(column)
            source = layout.tails[arcs[0]]
            places = layout.place[np.append(source, layout.heads[arcs])]
            tours.append(
                Tour(self._parts[layout.part[source]].vehicle, tuple(places[places != NO_PLACE].tolist()))
            )
        return tours

    def describe(self, tours: Sequence[Tour]) -> tuple[Route, ...]:
        return tuple(schedule.describe(self._problem, tour) for tour in sorted(tours))

    def tours_of(self, plan: Plan) -> list[Tour]:
        return schedule.tours_of(self._problem, plan)


def formulate(problem: RoutingProblem, options: Options) -> Formulation:
    return RoutingFormulation(problem, options)
