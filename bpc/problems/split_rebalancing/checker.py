"""Checks a rebalancing plan from the problem's raw fields, with none of the solver's code."""

import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from numbers import Real

from bpc.io.fields import shown
from bpc.plan import Plan, Route
from bpc.problems.split_rebalancing.data import SplitRebalancingProblem

LIMIT_TOLERANCE = 1e-7
COST_TOLERANCE = 1e-6


def check(problem: SplitRebalancingProblem, plan: Plan) -> list[str]:
    """The faults of a plan, a sentence each. A plan that passes has none."""
    rules = _Rules(problem)
    faults, costs = [], []
    moved: dict[str, float] = defaultdict(float)
    for number, route in enumerate(plan.routes, start=1):
        found = list(rules.form_faults(route))
        if not found:
            costs.append(
                math.fsum(rules.distance(*leg) for leg in pairwise(each.id for each in route.visits))
            )
            found = [*rules.load_faults(route), *rules.travel_faults(route, costs[-1])]
            for visit in route.visits:
                moved[visit.id] += visit.details.get("quantity") or 0
        faults += [f"route {number}: {fault}" for fault in found]
    count = problem.vehicles[0].count
    if count is not None and len(plan.routes) > count:
        faults.append(f"the plan has {len(plan.routes)} routes, but the fleet has {count} vehicles")
    if len(costs) < len(plan.routes):
        return faults
    for station in problem.stations:
        if abs(moved[station.id] - station.surplus) > rules.margin:
            faults.append(
                f"the quantities at {shown(station.id)} sum to {moved[station.id]:.10g}, "
                f"but its surplus is {station.surplus:.10g}"
            )
    return [*faults, *_total_faults(plan, math.fsum(costs))]


def _total_faults(plan: Plan, cost: float) -> Iterator[str]:
    if plan.status not in ("optimal", "feasible") and plan.routes:
        yield f"the plan has routes, but its status is {plan.status}"
    if plan.cost is not None and _differs(plan.cost, cost):
        yield f"the plan states a cost of {plan.cost:.10g}, but its routes cost {cost:.10g}"
    if plan.lower_bound is not None and plan.lower_bound > cost and _differs(plan.lower_bound, cost):
        yield f"the lower bound of {plan.lower_bound:.10g} is above the plan's own cost of {cost:.10g}"


def _differs(stated: float, true: float) -> bool:
    return not math.isclose(stated, true, rel_tol=COST_TOLERANCE, abs_tol=1e-12)


class _Rules:
    """The dummy station, if the surpluses call for one, goes by the depot's id."""

    def __init__(self, problem: SplitRebalancingProblem) -> None:
        self.problem, self.vehicle, self.depot = problem, problem.vehicles[0], problem.depot.id
        self.places = {place.id: place for place in problem.places}
        self.rows = {name: row for row, name in enumerate(problem.matrix.ids)} if problem.matrix else {}
        self.surplus = {station.id: station.surplus for station in problem.stations}
        amounts = list(self.surplus.values())
        self.whole = all(float(amount).is_integer() for amount in amounts)
        self.margin = 0.0 if self.whole else LIMIT_TOLERANCE * max(map(abs, amounts))
        noise = 0.0 if self.whole else 1e-12 * sum(map(abs, amounts))
        self.surplus[self.depot] = -math.fsum(amounts) if abs(math.fsum(amounts)) > noise else 0.0

    def form_faults(self, route: Route) -> Iterator[str]:
        """The faults that leave a route with no meaning, so that nothing else can be checked."""
        ids = [visit.id for visit in route.visits]
        if route.vehicle != self.vehicle.id:
            yield f"the problem has no vehicle {shown(route.vehicle)}"
        elif unknown := [name for name in ids if name not in self.places]:
            yield from (f"the problem has no place {shown(name)}" for name in unknown)
        elif len(ids) < 3 or ids[0] != self.depot or ids[-1] != self.depot:
            yield f"it must run from the depot {shown(self.depot)} through a station and back"
        elif self.depot in ids[1:-1] and not self.surplus[self.depot]:
            yield "it calls at the depot between stations, though the surpluses balance without it"
        for visit in route.visits:
            for key in ("quantity", "load"):
                value = visit.details.get(key)
                if value is not None and (
                    isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value)
                ):
                    yield f"{key!r} at {shown(visit.id)} must be a number, not {shown(value)}"

    def load_faults(self, route: Route) -> Iterator[str]:
        load = 0.0
        for visit in route.visits:
            quantity, stated, place = (
                visit.details.get("quantity") or 0,
                visit.details.get("load"),
                shown(visit.id),
            )
            load += quantity
            if quantity > self.margin and self.surplus[visit.id] <= 0:
                yield f"it collects {quantity:.10g} at {place}, which has no surplus"
            elif quantity < -self.margin and self.surplus[visit.id] >= 0:
                yield f"it drops {-quantity:.10g} at {place}, which has no deficit"
            if self.whole and quantity != int(quantity):
                yield f"its quantity of {quantity:.10g} at {place} is not whole, as the surpluses are"
            if not -self.margin <= load <= self.vehicle.capacity + self.margin:
                yield f"its load on leaving {place} is {load:.10g}, outside 0 to {self.vehicle.capacity:.10g}"
                return
            if stated is not None and abs(stated - load) > self.margin:
                yield f"'load' at {place} is {stated:.10g}, but would be {load:.10g}"
                return
        if load > self.margin:
            yield f"it returns to the depot with {load:.10g} aboard"

    def travel_faults(self, route: Route, cost: float) -> Iterator[str]:
        duration = math.fsum(self.time(*leg) for leg in pairwise(visit.id for visit in route.visits))
        limit = self.vehicle.max_duration
        if duration > limit + LIMIT_TOLERANCE * max(1.0, limit):
            yield f"it takes {duration:.10g}, over max_duration {limit:.10g}"
        if route.cost is not None and _differs(route.cost, cost):
            yield f"it states a cost of {route.cost:.10g}, but costs {cost:.10g}"

    def distance(self, origin: str, target: str) -> float:
        if origin == target:
            return 0.0
        if self.problem.matrix is not None:
            return float(self.problem.matrix.distance[self.rows[origin], self.rows[target]])
        ends = [(self.places[name].x or 0.0, self.places[name].y or 0.0) for name in (origin, target)]
        steps = {"nearest": (1, 0.5), "truncate1": (10, 0.0)}
        if self.problem.rounding not in steps:
            return math.dist(*ends)
        scale, shift = steps[self.problem.rounding]
        return int(math.dist(*ends) * scale + shift + 1e-9) / scale

    def time(self, origin: str, target: str) -> float:
        matrix = self.problem.matrix
        if matrix is not None and matrix.time is not None and origin != target:
            return float(matrix.time[self.rows[origin], self.rows[target]])
        return self.distance(origin, target) / self.problem.speed
