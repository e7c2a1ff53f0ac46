"""Routing as set partitioning: each stop is an item, and each route a path in its vehicle's graph.

A group is one item, and a shipment two. To leave a request out is a path too, in a graph of its own, so every
item is visited exactly once, and all cuts hold as they are.
"""

from collections.abc import Sequence
from dataclasses import replace
from math import fsum, inf

import numpy as np

from bpc.core.numbers import common_step
from bpc.core.options import Options
from bpc.core.plan import Plan, Route
from bpc.model import Model
from bpc.model.columns import Columns
from bpc.model.extensions import Presolved, Search
from bpc.model.network import Room, Structure
from bpc.model.task import Sketch
from bpc.model.traits import Traits
from bpc.problems import client
from bpc.problems.client import Obstacle, cost_step_of, sketch_of
from bpc.problems.routing import schedule
from bpc.problems.routing.costs import cost_spread, forfeits, waiving
from bpc.problems.routing.data import RoutingProblem, Tour
from bpc.problems.routing.graphs import parts_of
from bpc.problems.routing.obstacles import find_obstacle
from bpc.problems.routing.paths import RoutePaths
from bpc.problems.routing.pooling import Pool
from bpc.problems.routing.sites import sites_of

# Beyond this size, tables by pairs of stops are too large to copy.
_MANY_STOPS = 2000
# In a large problem, local search gets only the arcs between near stops.
_SKETCH_ARCS, _FEWEST_NEAR = 200_000, 30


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
        self.traits = Traits(
            size,
            min(len(sites.requests), int(self._most.sum()) + len(penalties)),
            least_cost=0.0,
            least_path_cost=min([least, *penalties]),
            cost_step=self._cost_step(penalties),
            constant=fsum(self.forfeits.values()),
            arc_count=len(parts) * sum(map(len, sites.windows[sites.depots :])) ** 2,
            counts_first=least > 0,
            search_iterations=len(sites.requests) ** 2,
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
        self._paths = paths = RoutePaths(model, self._pooled, self._parts, search.options)
        fleets = [self._types.index(part.vehicle) for part in self._parts] + [-1] * bool(self._optional)
        capacity = self._sites.capacity[self._types].max(axis=0, initial=0.0)
        needs = [rows / (most or inf) for rows, most in zip(self._needs(), capacity, strict=True)]
        # The path that leaves an item out serves it too, however large it is.
        shares = np.minimum(np.concatenate(needs), 1.0)
        shares = shares[(shares > 0).any(axis=1)] if (shares > 0).any() else shares[:1]
        room = Room(self._sites.capacity[self._types].T, self._most, self._loads())
        return Presolved(
            model, Structure(paths.groups, self._nearness(), shares, 1.0, fleets=np.array(fleets), room=room)
        )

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

    def cost_spread(self) -> float:
        return cost_spread(self._pooled, self._parts)

    def find_obstacle(self) -> Obstacle | None:
        return find_obstacle(self._pooled, self._parts)

    def first_bound(self, search: Search) -> float:
        from bpc.problems.routing.fleets import route_bound

        return route_bound(self._pooled, self._parts, search)

    def sketch(self) -> Sketch | None:
        if not self._parts:
            return None
        stops = len(self._pooled.places) - self._sites.depots
        arcs = _SKETCH_ARCS * (3 if self._pooled.shipments else 1)  # whose routes have longer legs
        near = max(_FEWEST_NEAR, arcs // (len(self._parts) * stops))
        paths = RoutePaths(
            model := Model(), self._pooled, self._parts, None, near if 2 * near < stops else None
        )
        return sketch_of(model, paths.walks, paths.tours)

    def columns(self, tours: Sequence[Tour]) -> Columns:
        return self._paths.columns(tours)

    def tours(self, columns: Columns) -> list[Tour]:
        return self._paths.tours(columns)

    def describe(self, tours: Sequence[Tour]) -> tuple[Route, ...]:
        named = zip(sorted(tours), self._pool.names(sorted(tours)), strict=True)
        return tuple(replace(schedule.describe(self._pooled, tour), vehicle=name) for tour, name in named)

    def penalties(self, tours: Sequence[Tour]) -> dict[str, float]:
        skipped = (self._sites.requests[at] for at in self._optional and self._sites.left_out(tours))
        return {request.id: request.penalty for request in skipped}

    def tours_of(self, plan: Plan) -> list[Tour]:
        return list(map(self._pool.pooled, schedule.tours_of(self.problem, plan)))
