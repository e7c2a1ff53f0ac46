"""Store fulfilment as set partitioning over a relaxation of its routes.

Pricing treats stock as shared, and at first watches the load on the first legs only. Every route of a
would-be plan is then tested exactly, and one that fails is cut off by its shortest failing opening.
"""

from collections.abc import Sequence
from functools import cached_property
from math import inf

import numpy as np

from bpc.columns import Columns, columns_of, elementary
from bpc.cuts.separation import item_flows
from bpc.formulation import Formulation, Heuristic, Network, Obstacle, common_step
from bpc.options import Options
from bpc.plan import Plan, Route
from bpc.problems.store_fulfilment import amounts as quantities
from bpc.problems.store_fulfilment import supply
from bpc.problems.store_fulfilment.amounts import WAREHOUSE, Amounts, Tour
from bpc.problems.store_fulfilment.cuts import MIN_VIOLATION, Inflow, legs_of_opening, violated_stock_cuts
from bpc.problems.store_fulfilment.data import StoreFulfilmentProblem
from bpc.problems.store_fulfilment.dispatch import describe
from bpc.problems.store_fulfilment.flow_bound import flow_bound
from bpc.problems.store_fulfilment.graphs import Layout, lay_out, load_rule, possible_legs
from bpc.problems.store_fulfilment.loads import FulfilmentLoad
from bpc.problems.store_fulfilment.local_search import LocalSearch
from bpc.problems.store_fulfilment.obstacles import find_obstacle
from bpc.rows import ArcRow, ItemRow, Prices, Row, SetRow
from bpc.search.relaxation import Relaxation
from bpc.search.run import Run
from gpu_pricing import Capacity

_CHECKER_TOLERANCE = 1e-9


class FulfilmentFormulation(Formulation):
    def __init__(self, problem: StoreFulfilmentProblem, options: Options) -> None:
        self._problem, self._amounts = problem, quantities.amounts_of(problem)
        self._types = [index for index, kind in enumerate(problem.vehicles) if kind.count != 0]
        self._fleet = fleet = [problem.vehicles[index] for index in self._types]
        self._capacity = max((kind.capacity for kind in fleet), default=0.0)
        size, distance = len(problem.places) - 1, problem.distance
        self.item_ids = [place.id for place in problem.places[1:]]
        self.most_routes = min(size, sum(size if kind.count is None else kind.count for kind in fleet))
        self.arc_count = len(fleet) * (size + len(problem.returns)) ** 2
        self.least_cost = 0.0
        shortest = float(distance[WAREHOUSE, 1:].min() + distance[1:, WAREHOUSE].min()) if size else 0.0
        self.least_route_cost = min(
            (v.fixed_cost + v.cost_per_distance * shortest for v in fleet), default=0.0
        )
        # Routes are few and long, so their number matters even where vehicles are free.
        self.charges_vehicles = True
        # Column generation is slow to converge on them, so good plans must come from local search.
        self.first_search_runs = 36
        # A long route touches nearly every rank-1 cut, which ruins dominance. Branching is quicker.
        self.labels_carry_cuts = False
        rates, step = np.array([kind.cost_per_distance for kind in fleet]), common_step(distance)
        if step or not rates.any():
            self.cost_step = common_step(np.append(rates * step, [kind.fixed_cost for kind in fleet]))

        self._packs = not problem.stock_sharing and not quantities.has_ample_stock(self._amounts)
        everything = (self._amounts.replenishment + self._amounts.ordered + self._amounts.returned).sum()
        self._may_overload = any(everything > kind.capacity for kind in fleet)
        self._watch_peaks(self._may_overload and not options.uses("lazy_loads"))
        self._wanted_legs = np.ones(distance.shape, bool)
        self._first_cuts: list[Inflow] = []
        self._supplies: dict[Tour, supply.Supply | None] = {}
        self._tick: supply.Tick = bool

    def _watch_peaks(self, peaks: bool) -> None:
        self._peaks = peaks
        # A cheaper route can stand in for another only if pricing lets no false routes through.
        self.interchangeable = not self._packs and (peaks or not self._may_overload)

    def obstacle(self) -> Obstacle | None:
        if not self.most_routes:
            return None
        return find_obstacle(self._problem, self._amounts, self._capacity, self.most_routes)

    def heuristic(self, seed: int) -> Heuristic:
        return LocalSearch(self._problem, self._amounts, self.most_routes, seed)

    def first_bound(self, run: Run) -> float:
        self._tick = run.check
        if not run.options.uses("flow_bound"):
            return -inf
        distance = self._problem.distance
        costs, at_home = np.full(distance.shape, inf), np.arange(len(distance)) == WAREHOUSE
        for kind in self._fleet:
            own = kind.cost_per_distance * distance + kind.fixed_cost / 2 * (at_home[:, None] | at_home)
            costs = np.minimum(costs, np.where(possible_legs(self._amounts, kind.capacity), own, inf))
        found = flow_bound(run, costs, self._amounts, self._capacity, self._fewest_routes)
        self._first_cuts = found.cuts
        if run.options.uses("arc_fixing") and found.bound < run.line:
            self._wanted_legs = found.bound + found.reduced_costs < run.line
        return found.bound

    @cached_property
    def _fewest_routes(self) -> int:
        return quantities.fewest_routes(self._amounts, self._capacity)

    @cached_property
    def _layout(self) -> Layout:
        return lay_out(self._problem, self._amounts, self._types, self._wanted_legs)

    @cached_property
    def _load_rules(self) -> list[FulfilmentLoad]:
        return [load_rule(self._problem, self._amounts, self._layout, peaks) for peaks in (False, True)]

    def network(self) -> Network:
        problem, amounts, layout, size = self._problem, self._amounts, self._layout, len(self.item_ids)
        graph = layout.graph
        leaving = np.flatnonzero(layout.place[graph.tails] == WAREHOUSE)
        rows: list[Row] = [ItemRow(item, lower=1, upper=1) for item in range(size)]
        rows.append(ArcRow(leaving, lower=self._fewest_routes))
        for index, kind in zip(self._types, self._fleet, strict=True):
            if kind.count is not None and kind.count < size:
                rows.append(ArcRow(leaving[layout.vehicle[graph.tails[leaving]] == index], upper=kind.count))
        rows += map(self._row, self._first_cuts)
        # No load rises at every stop, so the number of stops orders the labels.
        longest = quantities.most_stops(amounts, len(problem.stores), self._capacity)
        stops = Capacity(min(longest, size + 1 - self._fewest_routes), 1.0 * (layout.place != WAREHOUSE))
        between = problem.distance[1:, 1:]
        return Network(
            graph,
            [stops, self._load_rules[self._peaks]],
            rows,
            np.searchsorted(self._types, layout.vehicle),
            between + between.T,
            quantities.needs_of(amounts),
            self._capacity + amounts.slack or inf,
        )

    def priced_resources(self, prices: Prices) -> Sequence[FulfilmentLoad]:
        return [self._load_rules[self._peaks]]

    def _row(self, cut: Inflow) -> Row:
        if cut.from_home:
            return SetRow(cut.inside[1:], lower=cut.least, is_cut=True)
        return ArcRow(self._layout.arcs_between(cut.legs), lower=cut.least, is_cut=True)

    def cuts(self, relaxation: Relaxation) -> list[Row]:
        columns, values = relaxation.support()
        flow = np.roll(item_flows(columns, values, relaxation.graph), 1, axis=(0, 1))
        rows = [self._row(cut) for cut in violated_stock_cuts(flow, self._amounts)]
        arc_flows = np.bincount(
            columns.arcs, np.repeat(values, np.diff(columns.offsets)), relaxation.graph.arc_count
        )
        for tour in self.tours(columns.take(elementary(columns, relaxation.graph))):
            for row in self._cuts_against(tour):
                if not row.lower - MIN_VIOLATION <= arc_flows[row.arcs].sum() <= row.upper + MIN_VIOLATION:
                    rows.append(row)
        relaxation.run.counts["supply_cuts"] += len(rows)
        return rows

    def refusals(self, columns: Columns) -> list[Row]:
        rows: list[Row] = []
        for tour in self.tours(columns):
            if cuts := self._cuts_against(tour):
                rows += cuts
                capacity = self._problem.vehicles[tour.vehicle].capacity
                if supply.shared_supply(self._amounts, tour.stops, capacity) is None:
                    self._watch_peaks(True)
        return rows

    def _cuts_against(self, tour: Tour) -> list[ArcRow]:
        """Empty for a true route. Neither later stops nor a smaller vehicle can mend a failing opening."""
        if self._supply(tour, self._tick) is not None:
            return []
        layout, vehicles, size = self._layout, self._problem.vehicles, len(self._problem.places)
        openings = (Tour(tour.vehicle, tour.stops[:end]) for end in range(1, len(tour.stops) + 1))
        stops = next(opening.stops for opening in openings if self._supply(opening, self._tick) is None)
        arcs = layout.arcs_between(legs_of_opening(stops, size))
        no_larger = np.array([kind.capacity <= vehicles[tour.vehicle].capacity for kind in vehicles])
        rows = [
            ArcRow(
                arcs[no_larger[layout.vehicle[layout.graph.tails[arcs]]]], upper=len(stops) - 1, is_cut=True
            )
        ]
        if self._packs and supply.cannot_be_packed(self._amounts, stops):
            legs = Inflow(np.isin(np.arange(size), stops), 1.0, False).legs
            rows.append(ArcRow(layout.arcs_between(legs), lower=1.0, is_cut=True))
        return rows

    def _supply(self, tour: Tour, tick: supply.Tick = bool) -> supply.Supply | None:
        if tour not in self._supplies:
            self._supplies[tour] = self._find_supply(self._amounts, tour, tick)
        return self._supplies[tour]

    def _find_supply(self, amounts: Amounts, tour: Tour, tick: supply.Tick) -> supply.Supply | None:
        capacity = self._problem.vehicles[tour.vehicle].capacity
        if self._problem.stock_sharing:
            return supply.shared_supply(amounts, tour.stops, capacity)
        return supply.whole_supply(amounts, tour.stops, capacity, tick)

    @cached_property
    def _vertices(self) -> dict[tuple[int, int, bool], int]:
        layout = self._layout
        keys = zip(layout.vehicle.tolist(), layout.place.tolist(), layout.is_early.tolist(), strict=True)
        return {key: vertex for vertex, key in enumerate(keys)}

    def columns(self, tours: Sequence[Tour]) -> Columns:
        graph, paths = self._layout.graph, []
        codes = np.append(graph.tails * graph.vertex_count + graph.heads, graph.vertex_count**2)
        for vehicle, stops in tours:
            early = np.cumprod(np.array(stops) > len(self._problem.stores)).astype(bool).tolist()
            visits = [(WAREHOUSE, False), *zip(stops, early, strict=True), (WAREHOUSE, False)]
            if any((vehicle, *visit) not in self._vertices for visit in visits):
                continue
            vertices = np.array([self._vertices[vehicle, place, is_early] for place, is_early in visits])
            wanted = vertices[:-1] * graph.vertex_count + vertices[1:]
            arcs = np.searchsorted(codes, wanted)
            if np.array_equal(codes[arcs], wanted):
                paths.append(arcs)
        return columns_of(paths, [graph.costs[arcs].sum() for arcs in paths])

    def tours(self, columns: Columns) -> list[Tour]:
        layout = self._layout
        paths = (layout.graph.tails[columns.path(column)] for column in range(columns.size))
        return [Tour(int(layout.vehicle[path[0]]), tuple(layout.place[path[1:]].tolist())) for path in paths]

    def describe(self, tours: Sequence[Tour]) -> tuple[Route, ...]:
        return tuple(
            describe(self._problem, self._amounts, tour, self._supply(tour) or {}) for tour in sorted(tours)
        )

    def tours_of(self, plan: Plan) -> list[Tour]:
        places = {place.id: index for index, place in enumerate(self._problem.places)}
        vehicles = {kind.id: index for index, kind in enumerate(self._problem.vehicles)}
        tours = []
        for route in plan.routes:
            visits = route.visits[1:-1]
            tours.append(tour := Tour(vehicles[route.vehicle], tuple(places[visit.id] for visit in visits)))
            stated = {
                stop: {places[store]: float(taken) for store, taken in sources.items() if taken}
                for stop, visit in zip(tour.stops, visits, strict=True)
                if (sources := visit.details.get("supplied_by")) is not None
            }
            self._adopt(tour, stated)
        return tours

    def _adopt(self, tour: Tour, stated: supply.Supply) -> None:
        """Remember a supply for a route that has passed the checker, which forgives more rounding."""
        amounts, stops = self._amounts, list(tour.stops)
        if all(stop in stated or not amounts.ordered[stop] for stop in stops):
            # To find it again is bin packing, which may take longer than any time limit.
            self._supplies[tour] = stated
        elif self._supply(tour) is None:
            moved = float((amounts.replenishment + amounts.ordered + amounts.returned)[stops].sum())
            lenient = amounts._replace(slack=_CHECKER_TOLERANCE * moved + len(stops) * amounts.slack)
            self._supplies[tour] = self._find_supply(lenient, tour, bool)


def formulate(problem: StoreFulfilmentProblem, options: Options) -> Formulation:
    return FulfilmentFormulation(problem, options)
