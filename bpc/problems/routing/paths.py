"""A routing problem's paths in a model, and the way between those and tours."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from bpc.core.deadline import check_set_up
from bpc.core.options import Options
from bpc.model import Model
from bpc.model.columns import NO_COLUMNS, Columns, columns_of
from bpc.model.rows import ArcRow
from bpc.problems.client import columns_through
from bpc.problems.routing import schedule
from bpc.problems.routing.data import RoutingProblem, Tour
from bpc.problems.routing.graphs import Part, lay_out
from bpc.problems.routing.resources import has_timetable, resources_of
from bpc.problems.routing.sites import NO_PLACE, sites_of
from bpc.problems.routing.tightening import tighten
from gpu_pricing import Graph


class RoutePaths:
    """Adds the routes to a model, and then a path for leaving out each optional request.

    Without `options` they serve local search alone. `near` is as for `lay_out`.

    Attributes
    ----------
    groups
        For each vertex of the model, the number of its part. The second graph's have the next.
    """

    def __init__(
        self,
        model: Model,
        problem: RoutingProblem,
        parts: list[Part],
        options: Options | None,
        near: int | None = None,
    ) -> None:
        self._pooled, self._parts, self._sites = problem, parts, sites_of(problem)
        self._optional, self._first_skip, self.groups = self._sites.left_out([]), 0, np.zeros(0, np.int64)
        if parts:
            self._add_routes(model, options, near)
            self.groups, self._first_skip = self._layout.part, self._graph.arc_count
        if self._optional:
            model.add_paths(skips := self._skip_graph())
            self.groups = np.append(self.groups, np.full(skips.vertex_count + 2 * bool(parts), len(parts)))
        model.visit_each_item_once()

    def _add_routes(self, model: Model, options: Options | None, near: int | None) -> None:
        problem, sites, timed = self._pooled, self._sites, has_timetable(self._pooled)
        windows = sites.windows
        if options and options.uses("tightening") and timed and sites.has_plain_times:
            windows = [[window] for window in zip(*tighten(problem), strict=True)]
        self._layout = layout = lay_out(problem, self._parts, windows, not timed, near)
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
        model.add_paths(graph, resources_of(problem, self._parts, layout, graph, options is not None))
        for at in sorted({part.vehicle for part in self._parts}):
            if (most := problem.vehicles[at].count) is not None and most < len(sites.item_requests):
                model.add(ArcRow(np.flatnonzero(at_depot & (vehicle == at)), 0.5, upper=int(most)))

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

    def columns(self, tours: Sequence[Tour]) -> Columns:
        columns = columns_through(self._graph, self.walks(tours)) if self._parts else NO_COLUMNS
        if any(vehicle.cost_per_time for vehicle in self._pooled.vehicles):
            costs = [schedule.tour_cost(self._pooled, tour) for tour in self.tours(columns)]
            columns = columns._replace(costs=np.array(costs, np.float64))
        if skipped := self._optional and self._sites.left_out(tours):
            penalties = [self._sites.requests[at].penalty for at in skipped]
            columns = columns.plus(columns_of([self._skips[at] for at in skipped], penalties))
        return columns

    def walks(self, tours: Sequence[Tour]) -> Iterator[list[int]]:
        layout, sites, problem = self._layout, self._sites, self._pooled
        terminals = {
            (self._parts[layout.part[vertex]].vehicle, int(layout.place[vertex]), is_sink): int(vertex)
            for is_sink, flags in enumerate((layout.is_source, layout.is_sink))
            for vertex in np.flatnonzero(flags)
        }
        part_ends = np.searchsorted(layout.part, layout.part, side="right")
        behind = np.cumsum([len(windows) for windows in reversed(sites.windows)])[::-1]
        for tour in tours:
            vehicle, places = tour
            *stops, end = places[1:] if places[-1] < sites.depots else (*places[1:], NO_PLACE)
            source = terminals[vehicle, places[0], 0]
            windows = 0 if sites.has_plain_times else schedule.timing_of(problem, tour).windows[: len(stops)]
            yield [source, *(part_ends[source] - behind[stops] + windows), terminals[vehicle, end, 1]]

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
