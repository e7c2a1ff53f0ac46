"""Rebalancing in patterns: a column is a route with its quantities, and a plan may use it several times."""

import itertools
from collections.abc import Sequence
from functools import cached_property
from math import inf

import numpy as np

from bpc.branching.candidates import Candidate, clusters_of
from bpc.columns import Columns, columns_of
from bpc.formulation import Formulation, Heuristic, Network, common_step
from bpc.options import Options
from bpc.plan import Plan, Route, Visit
from bpc.problems.split_rebalancing import cuts
from bpc.problems.split_rebalancing.branching import Flows, is_fractional
from bpc.problems.split_rebalancing.data import SplitRebalancingProblem
from bpc.problems.split_rebalancing.decomposition import plan_on_legs
from bpc.problems.split_rebalancing.instance import Tour, instance_of
from bpc.problems.split_rebalancing.layout import Layout, lay_out
from bpc.problems.split_rebalancing.load_curve import LoadCurve
from bpc.problems.split_rebalancing.local_search import LocalSearch
from bpc.problems.split_rebalancing.outlook import with_outlook
from bpc.problems.split_rebalancing.quantities import cheapest_quantities, plan_along
from bpc.problems.split_rebalancing.rows import BalanceRow, FlowRow
from bpc.rows import Prices, Row
from bpc.search.relaxation import Relaxation

_DECOMPOSITION_STEPS = 2000


class RebalancingFormulation(Formulation):
    """The items are whole visits, which a plan makes at most once. Partial visits are no items."""

    interchangeable = False
    enumerable = False
    branches_on_items = False
    # Trees are small, and labels dear: branching gains more than rank-1 cuts and fixing do in the same time.
    labels_carry_cuts = False
    fixes_arcs = False
    least_cost = 0.0

    def __init__(self, problem: SplitRebalancingProblem) -> None:
        self._vehicle = problem.vehicles[0].id
        self.instance = instance = instance_of(problem)
        self.item_ids = [instance.place_ids[place] for place in instance.places[1:]]
        self.most_routes = 0 if len(instance.stranded()) else instance.most_routes
        self.arc_count = 4 * len(instance.legs.tails)
        self.cost_step = common_step(instance.legs.distance)

    @property
    def search_iterations(self) -> int:
        return min(self.instance.size**3 // 2, 100_000)

    @cached_property
    def layout(self) -> Layout:
        return lay_out(self.instance)

    @cached_property
    def _network(self) -> Network:
        instance, layout = self.instance, self.layout
        stop, size = layout.stop, instance.size
        anywhere, whole = np.ones(len(stop)), np.arange(len(stop)) < size
        rows: list[Row] = []
        for at, visits in enumerate(instance.least_visits().tolist()[1:], start=1):
            # A row sums to 1, unless the LP's tolerance could then hide a unit.
            surplus = instance.surplus[at]
            total = max(1.0, abs(surplus) / 1000) if instance.grain else 100.0
            rows.append(BalanceRow(at, total / surplus, stop, lower=total, upper=total))
            # It takes a whole visit, or at least two partial ones.
            rows.append(FlowRow(anywhere, (stop == at) * np.where(whole, 1.0, 0.5), lower=max(1, visits / 2)))
        shares = cuts.route_shares(instance, layout.route_visits)
        least = max(1.0, *(cuts.rounded_up(share.sum()) for share in shares))
        rows += [
            FlowRow(anywhere, stop == 0, lower=least),
            FlowRow(anywhere, stop == 0, upper=self.most_routes),
        ]
        distance = instance.legs.distance[instance.legs.first][1:, 1:]
        groups = np.zeros(len(stop), np.int64)
        return Network(layout.graph, [layout.clock, layout.curve], rows, groups, distance + distance.T)

    def network(self) -> Network:
        return self._network

    def heuristic(self, seed: int) -> Heuristic:
        return LocalSearch(self.instance, self.most_routes, seed)

    def unservable(self) -> list[str]:
        stranded = self.instance.stranded() if self.instance.most_routes else range(1, self.instance.size)
        return [self.item_ids[stop - 1] for stop in stranded]

    def columns(self, tours: Sequence[Tour]) -> Columns:
        instance, layout = self.instance, self.layout
        paths, details = [], []
        for tour in tours:
            legs, quantities = np.array(tour.legs), np.array(tour.quantities)
            surplus = instance.surplus[instance.legs.heads[legs]]
            partial = (np.abs(quantities - surplus) > instance.slack).astype(int)
            arcs = layout.arc_of[legs, np.roll(partial, 1), partial]
            if arcs.min() >= 0:
                paths.append(arcs)
                details.append(quantities)
        columns = columns_of(paths, [layout.graph.costs[arcs].sum() for arcs in paths])
        return columns._replace(details=np.concatenate(details)) if paths else columns

    def tours(self, columns: Columns) -> list[Tour]:
        legs = self.layout.leg[columns.arcs].tolist()
        quantities = [] if columns.details is None else columns.details.tolist()
        return [
            Tour(tuple(legs[start:end]), tuple(quantities[start:end]))
            for start, end in itertools.pairwise(columns.offsets.tolist())
        ]

    def describe(self, tours: Sequence[Tour]) -> tuple[Route, ...]:
        instance, legs, routes = self.instance, self.instance.legs, []

        def visit(place: int, quantity: float, load: float) -> Visit:
            amounts = {"quantity": quantity, "load": max(load, 0.0)}
            plain = {key: _plain(value * instance.unit) for key, value in amounts.items()}
            return Visit(instance.place_ids[place], plain)

        for tour in sorted(tours):
            visits, load = [visit(0, 0.0, 0.0)], 0.0
            for leg, quantity in zip(*tour, strict=True):
                visits += [visit(place, 0.0, load) for place in legs.passes.get(leg, ())]
                load = load + quantity if legs.heads[leg] else 0.0
                visits.append(visit(instance.places[legs.heads[leg]], quantity, load))
            routes.append(Route(self._vehicle, float(legs.distance[list(tour.legs)].sum()), tuple(visits)))
        return tuple(routes)

    def tours_of(self, plan: Plan) -> list[Tour]:
        stops = {name: stop for stop, name in enumerate(self.item_ids, start=1)}
        routes = [
            [stops[visit.id] for visit in route.visits if visit.details.get("quantity") and visit.id in stops]
            for route in plan.routes
        ]
        # The checker is more lenient than the search, so a plan at the very edge of a limit may be lost.
        return plan_along(self.instance, routes)  # type: ignore[return-value]

    def _curve(self, prices: Prices) -> LoadCurve:
        curve = self.layout.curve
        rates = prices.other.get("rates", np.zeros(self.instance.size))
        # A route's quantities sum to 0, so all rates may shift. Centred ones make labels' costs comparable.
        return curve._replace(rate=(rates - rates[1:].mean())[curve.stop])

    def priced_resources(self, prices: Prices) -> Sequence[LoadCurve]:
        """Also moves each vertex's greatest gain into the prices, which leaves costs of 0 or more."""
        curve, size = self._curve(prices), self.instance.size
        prices.vertices = prices.vertices - np.minimum(curve.rate * curve.least, curve.rate * curve.most)
        if "turns" in prices.other:
            (before, at, after), duals = prices.other["turns"][0].T, prices.other["turns"][1]
            watched, tables = np.unique(at, return_inverse=True)
            turns, junction = np.zeros((len(watched), size, size)), np.full(size, -1)
            np.subtract.at(turns, (tables, before, after), duals)
            junction[watched], least = np.arange(len(watched)), turns.min(axis=(1, 2))
            curve = curve._replace(junction=junction[curve.stop], turns=turns - least[:, None, None])
            prices.vertices -= np.append(least, 0.0)[curve.junction]
        return [with_outlook(curve, self.layout, prices)]

    def complete(self, columns: Columns, prices: Prices) -> Columns:
        curve, graph = self._curve(prices), self.layout.graph
        heads = graph.heads[columns.arcs]
        ranges = (values[heads] for values in (curve.least, curve.most, curve.rate, curve.room))
        quantities = cheapest_quantities(columns.offsets, *ranges) + 0.0  # which clears negative zeros
        return Columns(columns.offsets, columns.arcs, columns.sums(graph.costs), quantities)

    def cuts(self, relaxation: Relaxation) -> list[Row]:
        run, layout = relaxation.run, self.layout
        if not run.options.uses("capacity_cuts"):
            return []
        found = cuts.separate(self.instance, layout.route_visits, Flows(layout, relaxation).by_stop)
        run.counts["capacity_cuts"] += len(found)
        run.effort += 1e-3 + 1e-7 * self.instance.size**3
        return [cut.row(layout) for cut in found]

    def plan_near(self, relaxation: Relaxation) -> list[Tour] | None:
        """Whole flows on the legs may hide a plan behind a mixture of patterns."""
        uses = Flows(self.layout, relaxation).by_leg
        if is_fractional(uses).any():
            return None
        steps = itertools.count(-_DECOMPOSITION_STEPS - int(uses.sum()))
        return plan_on_legs(self.instance, np.rint(uses), lambda: next(steps) > 0)

    @cached_property
    def _clusters(self) -> np.ndarray:
        return np.pad(clusters_of(self._network.nearness), ((0, 0), (1, 0)))

    def candidates(self, relaxation: Relaxation, others_exist: bool) -> list[list[Candidate]]:
        flows, singles = Flows(self.layout, relaxation), np.eye(self.instance.size, dtype=bool)[1:]
        families = [flows.splits(), flows.sets(singles, "visits"), flows.sets(self._clusters, "set")]
        families += [flows.links(False), flows.links(True)]
        if others_exist or any(families):
            return families
        return [flows.legs() or flows.turns() or flows.pin()]

    def last_resort(self, relaxation: Relaxation) -> float:
        """Every leg is pinned, so the node's plans are the ways to join those legs into routes."""
        run, uses = relaxation.run, np.rint(Flows(self.layout, relaxation).by_leg)
        run.counts["last_resorts"] += 1
        tours = plan_on_legs(self.instance, uses, run.poll)
        run.offer(tours, "last_resort")
        run.check()
        return inf if tours is None else float(uses @ self.instance.legs.distance)


def _plain(amount: float) -> float:
    """Without the noise of a product such as 3 * 0.1, and whole numbers as such."""
    rounded = float(f"{amount:.15g}")
    return int(rounded) if rounded.is_integer() else rounded


def formulate(problem: SplitRebalancingProblem, options: Options) -> Formulation:
    return RebalancingFormulation(problem)
