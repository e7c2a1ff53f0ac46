"""Routing as set partitioning: each stop is an item, and each route a path in its vehicle's graph."""

from collections.abc import Sequence

import numpy as np

from bpc.core.options import Options
from bpc.core.plan import Plan, Route
from bpc.model import Model
from bpc.model.columns import Columns
from bpc.model.extensions import (
    Presolved,
    Search,
)
from bpc.model.network import Structure
from bpc.model.rows import ArcRow
from bpc.model.traits import Traits
from bpc.problems import client
from bpc.problems.client import Obstacle, columns_through, cost_step_of
from bpc.problems.routing import schedule
from bpc.problems.routing.data import RoutingProblem, Tour
from bpc.problems.routing.graphs import NO_PLACE, Windows, by_place, lay_out, parts_of
from bpc.problems.routing.local_search import LocalSearch
from bpc.problems.routing.obstacles import find_obstacle
from bpc.problems.routing.resources import has_timetable, resources_of
from bpc.problems.routing.tightening import tighten
from gpu_pricing import Graph


class Client(client.Client):
    def __init__(self, problem: RoutingProblem, options: Options) -> None:
        self.problem, self._parts = problem, parts_of(problem)
        self._vehicles = [problem.vehicles[index] for index in sorted({part.vehicle for part in self._parts})]
        size = len(problem.stops)
        self.item_ids = [stop.id for stop in problem.stops]
        least = min((vehicle.fixed_cost for vehicle in self._vehicles), default=0.0)
        self.traits = Traits(
            size,
            min(size, sum(size if kind.count is None else kind.count for kind in self._vehicles)),
            least_cost=0.0,
            least_path_cost=least,
            cost_step=cost_step_of(problem.distance, self._vehicles),
            arc_count=len(self._parts) * size * size,
            counts_first=least > 0,
            search_iterations=size**2,
        )

    def build(self, model: Model, search: Search) -> Presolved:
        problem, first, timed = self.problem, len(self.problem.depots), has_timetable(self.problem)
        opens, closes, service = by_place(problem, "open", "close", "service")
        if search.options.uses("tightening") and timed:
            opens, closes = tighten(problem)
        windows = Windows(opens, closes, service)
        self._layout = layout = lay_out(problem, self._parts, windows, not timed)
        vehicle = np.array([part.vehicle for part in self._parts])[layout.part[layout.tails]]
        terminal = layout.is_source | layout.is_sink
        # A route has two arcs at a depot. Each carries half of the vehicle, which keeps the graph symmetric.
        at_depot = terminal[layout.tails] | terminal[layout.heads]
        costs = np.array([kind.cost_per_distance for kind in problem.vehicles])[vehicle] * layout.distance
        self._graph = Graph(
            layout.tails,
            layout.heads,
            costs + at_depot * np.array([kind.fixed_cost / 2 for kind in problem.vehicles])[vehicle],
            sources=np.flatnonzero(layout.is_source),
            sinks=np.flatnonzero(layout.is_sink),
            vertex_count=len(layout.place),
            items=np.where(terminal, -1, layout.place - first),
        )
        model.add_paths(
            self._graph,
            resources_of(problem, self._parts, layout, windows, search.options.uses("lazy_loads")),
        )
        model.visit_each_item_once()
        for index, kind in enumerate(problem.vehicles):
            if kind.count and kind.count < len(problem.stops):
                model.add(ArcRow(np.flatnonzero(at_depot & (vehicle == index)), 0.5, upper=kind.count))
        distance, capacity = problem.distance[first:, first:], max(kind.capacity for kind in self._vehicles)
        return Presolved(
            model, Structure(layout.part, distance + distance.T, self._needs(), capacity or np.inf)
        )

    def _needs(self) -> np.ndarray:
        """What a passage through a set must arrive with, and what it must leave with."""
        delivery, pickup, returns = by_place(self.problem, "delivery", "pickup", "returns")[
            :, len(self.problem.depots) :
        ]
        if self.problem.redistribution:
            needs = np.array([delivery - pickup, returns, pickup + returns - delivery])
        else:
            needs = np.array([delivery, pickup + returns])
        return needs[(needs > 0).any(axis=1)] if (needs > 0).any() else needs[:1]

    def find_obstacle(self) -> Obstacle | None:
        return find_obstacle(self.problem, self._parts)

    def local_search(self, seed: int) -> LocalSearch:
        return LocalSearch(self.problem, seed)

    def columns(self, tours: Sequence[Tour]) -> Columns:
        layout, first = self._layout, len(self.problem.depots)
        terminals = {
            (self._parts[layout.part[vertex]].vehicle, int(layout.place[vertex]), is_sink): int(vertex)
            for is_sink, flags in enumerate((layout.is_source, layout.is_sink))
            for vertex in np.flatnonzero(flags)
        }
        part_ends, walks = np.searchsorted(layout.part, layout.part, side="right"), []
        for vehicle, places in tours:
            *stops, end = places[1:] if places[-1] < first else (*places[1:], NO_PLACE)
            source = terminals[vehicle, places[0], 0]
            inner = np.array(stops) + part_ends[source] - len(self.problem.places)
            walks.append([source, *inner, terminals[vehicle, end, 1]])
        return columns_through(self._graph, walks)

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
        return tuple(schedule.describe(self.problem, tour) for tour in sorted(tours))

    def tours_of(self, plan: Plan) -> list[Tour]:
        return schedule.tours_of(self.problem, plan)
