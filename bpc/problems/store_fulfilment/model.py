"""Store fulfilment as set partitioning over a relaxation of its routes.

Pricing treats stock as shared, and at first watches the load on the first legs only. Every route of a
would-be plan is then tested exactly, and one that fails is cut off by its shortest failing opening.
"""

from collections.abc import Sequence
from functools import cached_property, partial
from math import inf

import numpy as np

from bpc.core.options import Options
from bpc.core.plan import Plan, Route
from bpc.model import Model
from bpc.model.columns import Columns, elementary, item_flows
from bpc.model.extensions import (
    LabelingOracle,
    NodeSolution,
    Presolved,
    Priced,
    PricingRequest,
    Search,
    Separated,
)
from bpc.model.network import Structure
from bpc.model.rows import ArcRow, Row, SetRow
from bpc.model.task import Sketch
from bpc.model.traits import Traits
from bpc.problems import client
from bpc.problems.client import Obstacle, columns_through, cost_spread_of, cost_step_of, sketch_of
from bpc.problems.store_fulfilment import amounts as quantities
from bpc.problems.store_fulfilment import supply
from bpc.problems.store_fulfilment.amounts import WAREHOUSE, Amounts, Tour
from bpc.problems.store_fulfilment.cuts import MIN_VIOLATION, Inflow, legs_of_opening, violated_stock_cuts
from bpc.problems.store_fulfilment.data import StoreFulfilmentProblem
from bpc.problems.store_fulfilment.dispatch import describe
from bpc.problems.store_fulfilment.flow_bound import FlowBound, flow_bound
from bpc.problems.store_fulfilment.graphs import Layout, lay_out, load_rule, possible_legs
from bpc.problems.store_fulfilment.loads import WholeOrders
from bpc.problems.store_fulfilment.obstacles import find_obstacle
from gpu_pricing import Capacity

_CHECKER_TOLERANCE = 1e-9


class Client(client.Client):
    def __init__(self, problem: StoreFulfilmentProblem, options: Options) -> None:
        self.problem, self._amounts = problem, quantities.amounts_of(problem)
        self._types = [index for index, kind in enumerate(problem.vehicles) if kind.count != 0]
        self._fleet = fleet = [problem.vehicles[index] for index in self._types]
        self._capacity = max((kind.capacity for kind in fleet), default=0.0)
        size, distance = len(problem.places) - 1, problem.distance
        self.item_ids = [place.id for place in problem.places[1:]]
        self._packs = not problem.stock_sharing and not quantities.has_ample_stock(self._amounts)
        everything = (self._amounts.replenishment + self._amounts.ordered + self._amounts.returned).sum()
        may_overload = any(everything > kind.capacity for kind in fleet)
        self._peaks = may_overload and not options.uses("lazy_loads")
        self._supplies: dict[Tour, supply.Supply | None] = {}
        self._most_routes = min(size, sum(size if kind.count is None else kind.count for kind in fleet))
        shortest = float(distance[WAREHOUSE, 1:].min() + distance[1:, WAREHOUSE].min()) if size else 0.0
        self.traits = Traits(
            size,
            self._most_routes,
            least_cost=0.0,
            least_path_cost=min((v.fixed_cost + v.cost_per_distance * shortest for v in fleet), default=0.0),
            cost_step=cost_step_of(distance, fleet),
            # A cheaper route can stand in for another only if pricing lets no false routes through.
            interchangeable=not self._packs and (self._peaks or not may_overload),
            arc_count=len(fleet) * (size + len(problem.returns)) ** 2,
            # Routes are few and long, so their number matters even where vehicles are free.
            counts_first=True,
            # A long route touches nearly every rank-1 cut, which ruins dominance. Branching is quicker.
            labels_carry_cuts=False,
            # Column generation is slow to converge on them, so good plans must come from local search.
            search_iterations=18 * size**2,
        )

    def cost_spread(self) -> float:
        return cost_spread_of(self.problem.distance, self._fleet)

    def find_obstacle(self) -> Obstacle | None:
        routes = self._most_routes
        return find_obstacle(self.problem, self._amounts, self._capacity, routes) if routes else None

    def sketch(self) -> Sketch:
        layout, model = lay_out(self.problem, self._amounts, self._types, None), Model()
        rule, size = load_rule(self.problem, self._amounts, layout, True), len(self.problem.places)
        rules = [rule._replace(most_need=np.full_like(rule.most_need, inf))]
        model.add_paths(layout.graph, rules + [WholeOrders(*rule[:4])] * self._packs)
        self._limit_fleet(model, layout)
        return sketch_of(
            model,
            lambda tours: (np.add(stops, size * self._types.index(vehicle)) for vehicle, stops in tours),
            partial(_tours, layout),
        )

    def _limit_fleet(self, model: Model, layout: Layout) -> None:
        model.visit_each_item_once()
        leaving = np.flatnonzero(layout.place[layout.graph.tails] == WAREHOUSE)
        for index, kind in zip(self._types, self._fleet, strict=True):
            if kind.count is not None and kind.count < len(self.item_ids):
                model.add(
                    ArcRow(leaving[layout.vehicle[layout.graph.tails[leaving]] == index], upper=kind.count)
                )

    def _flow_bound(self, search: Search, routes: int) -> FlowBound:
        distance = self.problem.distance
        if not search.options.uses("flow_bound"):
            return FlowBound(-inf, np.zeros(distance.shape), [])
        costs, at_home = np.full(distance.shape, inf), np.arange(len(distance)) == WAREHOUSE
        for kind in self._fleet:
            own = kind.cost_per_distance * distance + kind.fixed_cost / 2 * (at_home[:, None] | at_home)
            costs = np.minimum(costs, np.where(possible_legs(self._amounts, kind.capacity), own, inf))
        return flow_bound(search, costs, self._amounts, self._capacity, routes)

    def build(self, model: Model, search: Search) -> Presolved:
        problem, amounts, size = self.problem, self._amounts, len(self.item_ids)
        fewest = quantities.fewest_routes(amounts, self._capacity)
        first = self._flow_bound(search, fewest)
        if first.bound >= search.cutoff or search.stop():
            return Presolved(None, bound=first.bound)
        wanted = (first.bound + first.reduced_costs < search.cutoff) | (not search.options.uses("arc_fixing"))
        self._layout = layout = lay_out(problem, amounts, self._types, wanted)
        self._load_rules = [load_rule(problem, amounts, layout, peaks) for peaks in (False, True)]
        # No load rises at every stop, so the number of stops orders the labels.
        longest = quantities.most_stops(amounts, len(problem.stores), self._capacity)
        stops, graph = (
            Capacity(min(longest, size + 1 - fewest), 1.0 * (layout.place != WAREHOUSE)),
            layout.graph,
        )
        model.add_paths(graph, [stops, self._load_rules[self._peaks]], pricing=LabelingOracle(self._price))
        model.add(ArcRow(np.flatnonzero(layout.place[graph.tails] == WAREHOUSE), lower=fewest))
        self._limit_fleet(model, layout)
        for cut in first.cuts:
            model.add(self._row(cut))
        model.cuts, model.lazy_constraints = self._cuts, self._lazy_constraints
        between, groups = problem.distance[1:, 1:], np.searchsorted(self._types, layout.vehicle)
        loads = quantities.needs_of(amounts), self._capacity + amounts.slack or inf
        return Presolved(model, Structure(groups, between + between.T, *loads), first.bound, first.work)

    def _price(self, request: PricingRequest) -> Priced:
        return request.label(request.prices, [self._load_rules[self._peaks]], self._peaks and not self._packs)

    def _row(self, cut: Inflow) -> Row:
        if cut.from_home:
            return SetRow(cut.inside[1:], lower=cut.least, is_cut=True)
        return ArcRow(self._layout.arcs_between(cut.legs), lower=cut.least, is_cut=True)

    def _cuts(self, point: NodeSolution) -> Separated:
        columns, graph = point.columns, self._layout.graph
        flow = np.roll(item_flows(columns, point.uses, graph), 1, axis=(0, 1))
        rows = [self._row(cut) for cut in violated_stock_cuts(flow, self._amounts)]
        arc_flows = np.bincount(columns.arcs, columns.spread(point.uses), graph.arc_count)
        for tour in self.tours(columns.take(elementary(columns, graph))):
            for row in self._cuts_against(tour, point.search.check):
                if not row.lower - MIN_VIOLATION <= arc_flows[row.arcs].sum() <= row.upper + MIN_VIOLATION:
                    rows.append(row)
        return Separated(rows, "supply_cuts")

    def _lazy_constraints(self, point: NodeSolution) -> list[Row]:
        rows: list[Row] = []
        for tour in self.tours(point.columns):
            rows += (cuts := self._cuts_against(tour, point.search.check))
            capacity = self.problem.vehicles[tour.vehicle].capacity
            self._peaks |= bool(cuts) and supply.shared_supply(self._amounts, tour.stops, capacity) is None
        return rows

    def _cuts_against(self, tour: Tour, tick: supply.Tick) -> list[ArcRow]:
        """Empty for a true route. Neither later stops nor a smaller vehicle can mend a failing opening."""
        if self._supply(tour, tick) is not None:
            return []
        layout, vehicles, size = self._layout, self.problem.vehicles, len(self.problem.places)
        openings = (Tour(tour.vehicle, tour.stops[:end]) for end in range(1, len(tour.stops) + 1))
        stops = next(opening.stops for opening in openings if self._supply(opening, tick) is None)
        arcs = layout.arcs_between(legs_of_opening(stops, size))
        no_larger = np.array([kind.capacity <= vehicles[tour.vehicle].capacity for kind in vehicles])
        arcs = arcs[no_larger[layout.vehicle[layout.graph.tails[arcs]]]]
        rows = [ArcRow(arcs, upper=len(stops) - 1, is_cut=True)]
        if self._packs and supply.cannot_be_packed(self._amounts, stops):
            legs = Inflow(np.isin(np.arange(size), stops), 1.0, False).legs
            rows.append(ArcRow(layout.arcs_between(legs), lower=1.0, is_cut=True))
        return rows

    def _supply(self, tour: Tour, tick: supply.Tick = bool) -> supply.Supply | None:
        if tour not in self._supplies:
            self._supplies[tour] = self._find_supply(self._amounts, tour, tick)
        return self._supplies[tour]

    def _find_supply(self, amounts: Amounts, tour: Tour, tick: supply.Tick) -> supply.Supply | None:
        capacity = self.problem.vehicles[tour.vehicle].capacity
        if self.problem.stock_sharing:
            return supply.shared_supply(amounts, tour.stops, capacity)
        found = supply.latest_supply(amounts, tour.stops, capacity)
        return supply.whole_supply(amounts, tour.stops, capacity, tick) if found is None else found

    @cached_property
    def _vertices(self) -> dict[tuple[int, int, bool], int]:
        layout = self._layout
        keys = zip(layout.vehicle.tolist(), layout.place.tolist(), layout.is_early.tolist(), strict=True)
        return {key: vertex for vertex, key in enumerate(keys)}

    def columns(self, tours: Sequence[Tour]) -> Columns:
        walks = []
        for vehicle, stops in tours:
            early = np.cumprod(np.array(stops) > len(self.problem.stores)).astype(bool).tolist()
            visits = [(WAREHOUSE, False), *zip(stops, early, strict=True), (WAREHOUSE, False)]
            walks.append([self._vertices.get((vehicle, *visit), -1) for visit in visits])
        return columns_through(self._layout.graph, (walk for walk in walks if -1 not in walk))

    def tours(self, columns: Columns) -> list[Tour]:
        return _tours(self._layout, columns)

    def describe(self, tours: Sequence[Tour]) -> tuple[Route, ...]:
        return tuple(
            describe(self.problem, self._amounts, tour, self._supply(tour) or {}) for tour in sorted(tours)
        )

    def tours_of(self, plan: Plan) -> list[Tour]:
        places = {place.id: index for index, place in enumerate(self.problem.places)}
        vehicles = {kind.id: index for index, kind in enumerate(self.problem.vehicles)}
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


def _tours(layout: Layout, columns: Columns) -> list[Tour]:
    walks = columns.walks(layout.graph)
    return [Tour(int(layout.vehicle[walk[0]]), tuple(layout.place[walk[1:-1]].tolist())) for walk in walks]
