"""Routing as set partitioning: each stop is an item, and each route a path in its vehicle's graph.

A group is one item, and a shipment two. To leave a request out is a path too, in a graph of its own, so every
item is visited exactly once, and all cuts hold as they are.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from math import fsum, inf

import numpy as np

from bpc.core.deadline import check_set_up
from bpc.core.numbers import common_step
from bpc.core.options import Options
from bpc.core.plan import Plan, Route
from bpc.model import Model
from bpc.model.columns import NO_COLUMNS, Columns, columns_of
from bpc.model.extensions import NodeSolution, Presolved, Search, Separated
from bpc.model.network import Structure
from bpc.model.rows import ArcRow, WeightedRow
from bpc.model.task import LocalSearch
from bpc.model.traits import Traits
from bpc.problems import client
from bpc.problems.client import Obstacle, columns_through, cost_step_of
from bpc.problems.routing import schedule
from bpc.problems.routing.costs import cost_spread, forfeits, waiving
from bpc.problems.routing.data import RoutingProblem, Tour
from bpc.problems.routing.fleet_cuts import fleet_cut
from bpc.problems.routing.graphs import lay_out, parts_of
from bpc.problems.routing.mix_search import MixSearch
from bpc.problems.routing.obstacles import find_obstacle
from bpc.problems.routing.pooling import Pool
from bpc.problems.routing.resources import has_timetable, resources_of
from bpc.problems.routing.sites import NO_PLACE, sites_of
from bpc.problems.routing.tightening import tighten
from gpu_pricing import Graph

# Beyond this size, tables by pairs of stops are too large to copy.
_MANY_STOPS = 2000


class Client(client.Client):
    """Tours number the pooled types of vehicle."""

    scarce = "unless some stops get a penalty, for a partial plan, the fleet"

    def __init__(self, problem: RoutingProblem, options: Options) -> None:
        self.problem, self._pool = problem, Pool(problem, options.uses("pooling"))
        pooled = self._pool.problem
        self.pools_vehicles, self._parts = pooled is not problem, (parts := parts_of(pooled))
        self.forfeits = forfeits(pooled, parts)
        self._pooled = pooled = waiving(pooled, self.forfeits) if self.forfeits else pooled
        self._sites = sites = sites_of(pooled)
        self._types = sorted({part.vehicle for part in parts})
        self._optional = sites.left_out([])
        self.item_ids = [sites.requests[at].id for at in sites.item_requests]
        size, fleet = len(self.item_ids), [pooled.vehicles[at] for at in self._types]
        self._most = np.array([size if kind.count is None else min(size, kind.count) for kind in fleet])
        least = min((vehicle.fixed_cost for vehicle in fleet), default=0.0)
        penalties = [sites.requests[at].penalty for at in self._optional]
        capacities = {tuple(sites.capacity[at]) for at in self._types}
        self._tries_mixes = least > 0 and len(capacities) > 1 and 0 < size <= options.tuning.route_bound_items
        self.traits = Traits(
            size,
            min(len(sites.requests), int(self._most.sum()) + len(penalties)),
            least_cost=0.0,
            least_path_cost=min([least, *penalties]),
            cost_step=self._cost_step(penalties),
            constant=fsum(self.forfeits.values()),
            arc_count=len(parts) * sum(map(len, sites.windows[sites.depots :])) ** 2,
            counts_first=least > 0,
            search_iterations=len(sites.requests) * (len(sites.requests) + 150 * self._tries_mixes),
        )

    def _cost_step(self, penalties: list[float]) -> float:
        problem, steps = self._pooled, []
        for at in self._types:
            vehicle, table = problem.vehicles[at], self._sites.travel[at].distance
            if vehicle.matrix is None and problem.matrix is None and len(table) > _MANY_STOPS:
                table = np.array([[{"nearest": 1.0, "truncate1": 0.1}.get(problem.rounding, np.pi)]])
            elif not self._sites.has_plain_times:
                table = np.where(table < inf, table, 0.0)
            if vehicle.cost_per_distance or vehicle.fixed_cost or vehicle.cost_per_time:
                steps.append(0.0 if vehicle.cost_per_time else cost_step_of(table, [vehicle]))
        return common_step(np.array([*steps, *penalties])) if all(steps) else 0.0

    def build(self, model: Model, search: Search) -> Presolved:
        groups, fleets = np.zeros(0, np.int64), [self._types.index(part.vehicle) for part in self._parts]
        self._first_skip = 0
        if self._parts:
            self._add_routes(model, search.options)
            groups, self._first_skip = self._layout.part, self._graph.arc_count
        if self._optional:
            model.add_paths(skips := self._skip_graph())
            groups, fleets = (
                np.append(groups, np.full(skips.vertex_count + 2 * bool(self._parts), len(fleets))),
                [*fleets, -1],
            )
        model.visit_each_item_once()
        capacity = self._sites.capacity[self._types].max(axis=0, initial=0.0)
        needs = [rows / (most or inf) for rows, most in zip(self._needs(), capacity, strict=True)]
        # The path that leaves an item out serves it too, however large it is.
        shares = np.minimum(np.concatenate(needs), 1.0)
        shares = shares[(shares > 0).any(axis=1)] if (shares > 0).any() else shares[:1]
        if len(self._types) > 1 and search.options.uses("fleet_cuts"):
            model.cuts = self._fleet_cuts
        return Presolved(model, Structure(groups, self._nearness(), shares, 1.0, fleets=np.array(fleets)))

    def _add_routes(self, model: Model, options: Options) -> None:
        problem, sites, timed = self._pooled, self._sites, has_timetable(self._pooled)
        windows = sites.windows
        if options.uses("tightening") and timed and sites.has_plain_times:
            windows = [[window] for window in zip(*tighten(problem), strict=True)]
        self._layout = layout = lay_out(problem, self._parts, windows, not timed)
        check_set_up()
        vehicle = np.array([part.vehicle for part in self._parts])[layout.part[layout.tails]]
        terminal = layout.is_source | layout.is_sink
        # A route has two arcs at a depot. Each carries half of the vehicle, which keeps the graph symmetric.
        at_depot, service = (
            terminal[layout.tails] | terminal[layout.heads],
            ~terminal * sites.service[layout.place],
        )
        fixed, per_distance, per_time = np.array(
            [(kind.fixed_cost, kind.cost_per_distance, kind.cost_per_time) for kind in problem.vehicles]
        ).T
        costs = per_distance[vehicle] * layout.distance + at_depot * fixed[vehicle] / 2
        if per_time.any():
            costs += per_time[vehicle] * (layout.time + (service[layout.tails] + service[layout.heads]) / 2)
        self._graph = graph = Graph(
            layout.tails,
            layout.heads,
            costs,
            sources=np.flatnonzero(layout.is_source),
            sinks=np.flatnonzero(layout.is_sink),
            vertex_count=len(layout.place),
            items=np.where(terminal, -1, sites.item[layout.place]),
        )
        check_set_up()
        model.add_paths(graph, resources_of(problem, self._parts, layout, graph, options.uses("lazy_loads")))
        self._depot_arcs = [np.flatnonzero(at_depot & (vehicle == at)) for at in self._types]
        for arcs, most in zip(self._depot_arcs, self._most.tolist(), strict=True):
            if most < len(self.item_ids):
                model.add(ArcRow(arcs, 0.5, upper=most))

    def _skip_graph(self) -> Graph:
        """From vertex 0 to vertex 1, a path through the items of each optional request."""
        items, arcs = [-1, -1], []  # type: list[int], list[tuple[int, int, float]]
        self._skips: dict[int, np.ndarray] = {}
        for at in self._optional:
            request = self._sites.requests[at]
            walk = [0, *range(len(items), len(items) + len(request.options[0])), 1]
            items += self._sites.item[list(request.options[0])].tolist()
            self._skips[at] = self._first_skip + len(arcs) + np.arange(len(walk) - 1)
            arcs += [(tail, head, request.penalty * (tail == 0)) for tail, head in pairwise(walk)]
        tails, heads, costs = zip(*arcs, strict=True)
        return Graph(tails, heads, costs, sources=0, sinks=1, items=items)

    def _by_item(self, by_place: np.ndarray) -> np.ndarray:
        """The least among each item's places, along the last axis."""
        order = np.argsort(self._sites.item, kind="stable")
        first = np.searchsorted(self._sites.item[order], np.arange(len(self.item_ids)))
        return np.minimum.reduceat(by_place[..., order], first, axis=-1)

    def _nearness(self) -> np.ndarray:
        distance = self._sites.travel[self._types[0] if self._types else 0].distance
        distance = self._by_item(self._by_item(distance).T)
        distance = np.minimum(distance, 2 * distance.max(where=distance < inf, initial=1.0))
        return distance + distance.T

    def _needs(self) -> np.ndarray:
        """By unit: what a passage through a set must arrive with, and what it must leave with."""
        delivery, pickup, returns = self._sites.delivery, self._sites.pickup, self._sites.returns
        needs = [delivery - pickup, returns, *([pickup + returns - delivery] if pickup.any() else [])]
        return self._by_item(np.stack(needs, axis=1))

    def _loads(self) -> np.ndarray:
        """By unit, what the vehicles of any plan have room for together."""
        needs, is_optional = self._needs(), np.isin(self._sites.item_requests, self._optional)
        return np.where(is_optional, np.minimum(needs, 0.0), needs).sum(axis=2).max(axis=1, initial=0.0)

    def _fleet_cuts(self, point: NodeSolution) -> Separated:
        sizes, rows = point.network.fleet_sizes(point.columns, point.uses), []
        for capacity, load in zip(self._sites.capacity[self._types].T, self._loads().tolist(), strict=True):
            if load > 0 and (cut := fleet_cut(capacity, self._most, load, sizes)):
                weights = np.repeat(cut[0] / 2, list(map(len, self._depot_arcs)))
                rows.append(WeightedRow(np.concatenate(self._depot_arcs), weights, lower=cut[1], is_cut=True))
        return Separated(rows, "fleet_cuts")

    def cost_spread(self) -> float:
        return cost_spread(self._pooled, self._parts)

    def find_obstacle(self) -> Obstacle | None:
        return find_obstacle(self._pooled, self._parts)

    def first_bound(self, search: Search) -> float:
        suits = search.options.tuning.route_bound_items <= len(self.item_ids) <= _MANY_STOPS
        if not suits or not search.options.uses("route_bound"):
            return -inf
        from bpc.problems.routing.walks.ascent import route_bound

        return route_bound(self._pooled, self._parts, search)

    def local_search(self, seed: int) -> LocalSearch:
        if self._sites.is_plain and len(self.item_ids) <= _MANY_STOPS:
            from bpc.problems.routing.local_search import LocalSearch as Annealer
        else:
            from bpc.problems.routing.general_search.driver import GeneralSearch as Annealer  # type: ignore[assignment]
        search = Annealer(self._pooled, seed)
        return MixSearch(self._pooled, search, search.counts, self._loads()) if self._tries_mixes else search

    def columns(self, tours: Sequence[Tour]) -> Columns:
        columns = self._route_columns(tours) if self._parts else NO_COLUMNS
        if skipped := self._optional and self._sites.left_out(tours):
            penalties = [self._sites.requests[at].penalty for at in skipped]
            columns = columns.plus(columns_of([self._skips[at] for at in skipped], penalties))
        return columns

    def _route_columns(self, tours: Sequence[Tour]) -> Columns:
        layout, sites, problem = self._layout, self._sites, self._pooled
        terminals = {
            (self._parts[layout.part[vertex]].vehicle, int(layout.place[vertex]), is_sink): int(vertex)
            for is_sink, flags in enumerate((layout.is_source, layout.is_sink))
            for vertex in np.flatnonzero(flags)
        }
        part_ends, walks = np.searchsorted(layout.part, layout.part, side="right"), []
        behind = np.cumsum([len(windows) for windows in reversed(sites.windows)])[::-1]
        for tour in tours:
            vehicle, places = tour
            *stops, end = places[1:] if places[-1] < sites.depots else (*places[1:], NO_PLACE)
            source = terminals[vehicle, places[0], 0]
            windows = 0 if sites.has_plain_times else schedule.timing_of(problem, tour).windows[: len(stops)]
            walks.append([source, *(part_ends[source] - behind[stops] + windows), terminals[vehicle, end, 1]])
        columns = columns_through(self._graph, walks)
        if any(vehicle.cost_per_time for vehicle in problem.vehicles):
            costs = [schedule.tour_cost(problem, tour) for tour in self.tours(columns)]
            columns = columns._replace(costs=np.array(costs, np.float64))
        return columns

    def tours(self, columns: Columns) -> list[Tour]:
        tours = []
        for column in np.flatnonzero(columns.first_arcs() < self._first_skip).tolist():
            arcs, layout = columns.path(column), self._layout
            source = layout.tails[arcs[0]]
            places = layout.place[np.append(source, layout.heads[arcs])]
            tours.append(
                Tour(self._parts[layout.part[source]].vehicle, tuple(places[places != NO_PLACE].tolist()))
            )
        return tours

    def describe(self, tours: Sequence[Tour]) -> tuple[Route, ...]:
        named = zip(sorted(tours), self._pool.names(sorted(tours)), strict=True)
        return tuple(replace(schedule.describe(self._pooled, tour), vehicle=name) for tour, name in named)

    def penalties(self, tours: Sequence[Tour]) -> dict[str, float]:
        skipped = (self._sites.requests[at] for at in self._optional and self._sites.left_out(tours))
        return {request.id: request.penalty for request in skipped}

    def tours_of(self, plan: Plan) -> list[Tour]:
        return list(map(self._pool.pooled, schedule.tours_of(self.problem, plan)))
