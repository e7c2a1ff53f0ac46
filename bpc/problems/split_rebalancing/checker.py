"""The rules of rebalancing, for the checker."""

import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise

from bpc.core.fields import shown
from bpc.core.plan import Plan, Route
from bpc.problems.checking import LIMIT_TOLERANCE, PlanChecker
from bpc.problems.split_rebalancing.data import SplitRebalancingProblem


class Checker(PlanChecker):
    """The dummy station, if the surpluses call for one, goes by the depot's id."""

    numbers = "quantity", "load"

    def __init__(self, problem: SplitRebalancingProblem) -> None:
        super().__init__(problem, {})
        self.vehicle, self.depot = problem.vehicles[0], problem.depot.id
        self.surplus = {station.id: station.surplus for station in problem.stations}
        amounts = list(self.surplus.values())
        self.whole = all(float(amount).is_integer() for amount in amounts)
        self.margin = 0.0 if self.whole else LIMIT_TOLERANCE * max(map(abs, amounts))
        noise = 0.0 if self.whole else 1e-12 * sum(map(abs, amounts))
        self.surplus[self.depot] = -math.fsum(amounts) if abs(math.fsum(amounts)) > noise else 0.0

    def joint_faults(self, plan: Plan, well_formed: dict[int, Route]) -> Iterator[str]:
        moved: dict[str, float] = defaultdict(float)
        for visit in (visit for route in well_formed.values() for visit in route.visits):
            moved[visit.id] += visit.details.get("quantity") or 0
        for station in self.problem.stations if len(well_formed) == len(plan.routes) else ():
            if abs((total := moved[station.id]) - station.surplus) > self.margin:
                name, surplus = shown(station.id), station.surplus
                yield f"the quantities at {name} sum to {total:.10g}, but its surplus is {surplus:.10g}"

    def form_faults(self, route: Route, ids: list[str]) -> Iterator[str]:
        if len(ids) < 3 or ids[0] != self.depot or ids[-1] != self.depot:
            yield f"it must run from the depot {shown(self.depot)} through a station and back"
        elif self.depot in ids[1:-1] and not self.surplus[self.depot]:
            yield "it calls at the depot between stations, though the surpluses balance without it"

    def rule_faults(self, route: Route) -> Iterator[str]:
        duration = math.fsum(self.leg(here.id, there.id)[1] for here, there in pairwise(route.visits))
        load, limit = 0.0, self.vehicle.max_duration
        if duration > limit + LIMIT_TOLERANCE * max(1.0, limit):
            yield f"it takes {duration:.10g}, over max_duration {limit:.10g}"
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
