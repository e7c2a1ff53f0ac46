"""Rebalancing in patterns: a column is a route with its quantities, and a plan may use it several times."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from math import inf

import numpy as np

from bpc.core.numbers import common_step, is_fractional, spread
from bpc.core.options import Options
from bpc.core.plan import Plan, Route, Visit
from bpc.model import Model
from bpc.model.columns import Columns, columns_of
from bpc.model.extensions import (
    Candidate,
    LabelingOracle,
    NodeSolution,
    Presolved,
    Priced,
    PricingRequest,
    Search,
    Separated,
    Settled,
)
from bpc.model.inference import clusters_of
from bpc.model.network import Structure
from bpc.model.traits import Traits
from bpc.problems import client
from bpc.problems.client import Obstacle
from bpc.problems.split_rebalancing import cuts
from bpc.problems.split_rebalancing.branching import Flows
from bpc.problems.split_rebalancing.completion_bounds import with_completion_bounds
from bpc.problems.split_rebalancing.data import SplitRebalancingProblem
from bpc.problems.split_rebalancing.decomposition import plan_on_legs
from bpc.problems.split_rebalancing.instance import Tour, instance_of
from bpc.problems.split_rebalancing.layout import lay_out
from bpc.problems.split_rebalancing.local_search import LocalSearch
from bpc.problems.split_rebalancing.quantities import cheapest_quantities, plan_along
from bpc.problems.split_rebalancing.rows import BalanceRow, FlowRow, TurnRow

_DECOMPOSITION_STEPS = 2000


class Client(client.Client):
    """The items are whole visits, which a plan makes at most once. Partial visits are no items."""

    def __init__(self, problem: SplitRebalancingProblem, options: Options) -> None:
        self.problem, self.instance = problem, instance_of(problem)
        instance = self.instance
        self.item_ids = [instance.place_ids[place] for place in instance.places[1:]]
        self.traits = Traits(
            len(self.item_ids),
            instance.most_routes,
            least_cost=0.0,
            cost_step=common_step(instance.legs.distance),
            interchangeable=False,
            enumerable=False,
            arc_count=4 * len(instance.legs.tails),
            # Trees are small, and labels dear: branching gains more than rank-1 cuts and fixing.
            labels_carry_cuts=False,
            fixes_arcs=False,
            branches_on_links=False,
            search_iterations=min(instance.size**3 // 2, 100_000),
        )

    def build(self, model: Model, search: Search) -> Presolved:
        self.layout = layout = lay_out(instance := self.instance)
        model.add_paths(layout.graph, [layout.clock, layout.curve], pricing=LabelingOracle(self._price))
        stop, size = layout.stop, instance.size
        anywhere, whole = np.ones(len(stop)), np.arange(len(stop)) < size
        for at, visits in enumerate(instance.least_visits().tolist()[1:], start=1):
            # A row sums to 1, unless the LP's tolerance could then hide a unit.
            surplus = instance.surplus[at]
            total = max(1.0, abs(surplus) / 1000) if instance.grain else 100.0
            model.add(BalanceRow(at, total / surplus, stop, lower=total, upper=total))
            # It takes a whole visit, or at least two partial ones.
            model.add(FlowRow(anywhere, (stop == at) * np.where(whole, 1.0, 0.5), lower=max(1, visits / 2)))
        shares = cuts.route_shares(instance, layout.route_visits)
        model.add(
            FlowRow(anywhere, stop == 0, lower=max(1.0, *(cuts.rounded_up(share.sum()) for share in shares)))
        )
        model.add(FlowRow(anywhere, stop == 0, upper=instance.most_routes))
        model.cuts = self._cuts if search.options.uses("capacity_cuts") else None
        model.branching, model.heuristic = self._branches, self._plan_near
        distance = instance.legs.distance[instance.legs.first][1:, 1:]
        self._nearness = distance + distance.T
        return Presolved(model, Structure(np.zeros(len(stop), np.int64), self._nearness, all_packed=True))

    def moves(self, seed: int) -> LocalSearch:
        return LocalSearch(self.instance, self.instance.most_routes, seed)

    def cost_spread(self) -> float:
        return spread(self.instance.legs.distance)

    def find_obstacle(self) -> Obstacle | None:
        named = [self.item_ids[stop - 1] for stop in self.instance.stranded()]
        return Obstacle("", named) if named and self.instance.most_routes else None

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
            routes.append(
                Route(self.problem.vehicles[0].id, float(legs.distance[list(tour.legs)].sum()), tuple(visits))
            )
        return tuple(routes)

    def tours_of(self, plan: Plan) -> list[Tour] | None:
        stops = {name: stop for stop, name in enumerate(self.item_ids, start=1)}
        routes = [
            [stops[visit.id] for visit in route.visits if visit.details.get("quantity") and visit.id in stops]
            for route in plan.routes
        ]
        # The checker is more lenient than the search, so a plan at the very edge of a limit may be lost.
        return plan_along(self.instance, routes)

    def _price(self, request: PricingRequest) -> Priced:
        """Each vertex's greatest gain moves into the prices, which leaves the resource costs of 0 or more."""
        prices, curve, graph, size = request.prices, self.layout.curve, self.layout.graph, self.instance.size
        rates = np.zeros(size)
        for row, dual in zip(*prices.other.get(BalanceRow, ((), ())), strict=True):
            rates[row.stop] -= dual * row.weight
        # A route's quantities sum to 0, so all rates may shift. Centred ones make labels' costs comparable.
        curve = curve._replace(rate=(rates - rates[1:].mean())[curve.stop])
        vertices = prices.vertices - np.minimum(curve.rate * curve.least, curve.rate * curve.most)
        if TurnRow in prices.other:
            rows, duals = prices.other[TurnRow]
            before, at, after = np.array([row.turn for row in rows]).T
            watched, tables = np.unique(at, return_inverse=True)
            turns, junction = np.zeros((len(watched), size, size)), np.full(size, -1)
            np.subtract.at(turns, (tables, before, after), duals)
            junction[watched], least = np.arange(len(watched)), turns.min(axis=(1, 2))
            curve = curve._replace(junction=junction[curve.stop], turns=turns - least[:, None, None])
            vertices -= np.append(least, 0.0)[curve.junction]
        request = replace(request, prices=prices._replace(vertices=vertices))
        curve, work = with_completion_bounds(curve, self.layout, request)
        priced = request.label(request.prices, [curve])
        columns, heads = priced.columns, graph.heads[priced.columns.arcs]
        ranges = (values[heads] for values in (curve.least, curve.most, curve.rate, curve.room))
        quantities = cheapest_quantities(columns.offsets, *ranges) + 0.0  # which clears negative zeros
        columns = columns._replace(costs=columns.sums(graph.costs), details=quantities)
        return priced._replace(columns=columns, work=priced.work + work)

    def _cuts(self, point: NodeSolution) -> Separated:
        found = cuts.separate(self.instance, self.layout.route_visits, Flows(self.layout, point).by_stop)
        return Separated(
            [cut.row(self.layout) for cut in found], "capacity_cuts", 1e-3 + 1e-7 * self.instance.size**3
        )

    def _plan_near(self, point: NodeSolution) -> list[Tour] | None:
        """Whole flows on the legs may hide a plan behind a mixture of patterns."""
        uses = Flows(self.layout, point).by_leg
        if is_fractional(uses).any():
            return None
        steps = itertools.count(-_DECOMPOSITION_STEPS - int(uses.sum()))
        return plan_on_legs(self.instance, np.rint(uses), lambda: next(steps) > 0)

    @cached_property
    def _clusters(self) -> np.ndarray:
        return np.pad(clusters_of(self._nearness), ((0, 0), (1, 0)))

    def _branches(self, point: NodeSolution) -> list[list[Candidate]] | Settled:
        flows, singles = Flows(self.layout, point), np.eye(self.instance.size, dtype=bool)[1:]
        families = [flows.splits(), flows.sets(singles, "visits"), flows.sets(self._clusters, "set")]
        families += [flows.links(False), flows.links(True)]
        if point.has_candidates or any(families):
            return families
        if finest := flows.legs() or flows.turns() or flows.pin():
            return [finest]
        # Every leg is pinned, so the node's plans are the ways to join those legs into routes.
        tours = plan_on_legs(self.instance, uses := np.rint(flows.by_leg), point.search.stop)
        point.search.check()
        return Settled(tours, inf if tours is None else float(uses @ self.instance.legs.distance))


def _plain(amount: float) -> float:
    """Without the noise of a product such as 3 * 0.1, and whole numbers as such."""
    rounded = float(f"{amount:.15g}")
    return int(rounded) if rounded.is_integer() else rounded
