"""What all the checkers do. They work from a problem's raw fields, and share no logic with the solver."""

import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator
from itertools import pairwise
from numbers import Real
from typing import Any

from bpc.core.fields import shown
from bpc.core.plan import Plan, Route

LIMIT_TOLERANCE = 1e-7


def is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and abs(value) < 1e300  # type: ignore[operator]


def agrees(stated: float, true: float, scale: float = 0.0) -> bool:
    """`scale` is the size of any terms that have cancelled in `true`."""
    return math.isclose(stated, true, rel_tol=1e-6, abs_tol=1e-6 * scale + 1e-12)


class PlanChecker(ABC):
    """`required` has a noun for each id that a plan must visit once. `numbers` names numeric details."""

    verb, carrier, numbers = "visited", "vehicle", tuple[str, ...]()

    def __init__(self, problem: Any, required: dict[str, str]) -> None:
        self.problem, self.required = problem, required
        self.places = {place.id: place for place in problem.places}
        self.vehicles = {vehicle.id: vehicle for vehicle in problem.vehicles}
        self._rows: dict[int, dict[str, int]] = {}

    @abstractmethod
    def form_faults(self, route: Route, ids: list[str]) -> Iterator[str]:
        """For a route of known names: the faults that leave it with no meaning."""

    @abstractmethod
    def rule_faults(self, route: Route) -> Iterator[str]: ...

    def joint_faults(self, plan: Plan, well_formed: dict[int, Route]) -> Iterator[str]:
        """Those of several routes together. `well_formed` is by their numbers."""
        yield from ()

    def cost(self, route: Route) -> float:
        vehicle = self.vehicles[route.vehicle]
        return getattr(vehicle, "fixed_cost", 0.0) + getattr(vehicle, "cost_per_distance", 1.0) * self.length(
            route
        )

    def penalties(self, plan: Plan) -> dict[str, float]:
        """Of what the plan leaves out, by id."""
        return {}

    def revenue(self, route: Route) -> float:
        """What has been taken off its cost."""
        return 0.0

    def faults(self, plan: Plan) -> list[str]:
        """A sentence for each. A plan that passes has none."""
        if self.required and not plan.routes:
            nouns = set(self.required.values())
            nothing = f"no {nouns.pop()}" if len(nouns) == 1 else "nothing"
            return [f"the plan has no routes (its status is {plan.status}), so {nothing} is {self.verb}"]
        faults, well_formed, costs = [], {}, []
        for number, route in enumerate(plan.routes, start=1):
            ids = [visit.id for visit in route.visits]
            if not (found := list(self._unknowns(route)) or list(self.form_faults(route, ids))):
                well_formed[number], found = route, list(self.rule_faults(route))
                costs.append(self.cost(route))
                if route.cost is not None and not agrees(route.cost, costs[-1], self.revenue(route)):
                    found.append(f"it states a cost of {route.cost:.10g}, but costs {costs[-1]:.10g}")
            faults += [f"route {number}: {fault}" for fault in found]
        faults += [*self._count_faults(plan), *self.joint_faults(plan, well_formed)]
        if plan.skipped and sorted(plan.skipped) != (skipped := sorted(self.penalties(plan))):
            faults.append(f"the plan's list of what is skipped should be: {', '.join(skipped) or 'empty'}")
        if len(costs) == len(plan.routes):
            costs += self.penalties(plan).values()
            faults += _total_faults(plan, math.fsum(costs), math.fsum(map(self.revenue, plan.routes)))
        return faults

    def _unknowns(self, route: Route) -> Iterator[str]:
        if route.vehicle not in self.vehicles:
            yield f"the problem has no {self.carrier} {shown(route.vehicle)}"
        for visit in route.visits:
            if visit.id not in self.places:
                yield f"the problem has no place {shown(visit.id)}"
            for key in self.numbers:
                if (value := visit.details.get(key)) is not None and not is_number(value):
                    yield f"{key!r} at {shown(visit.id)} must be a number, not {shown(value)}"

    def _count_faults(self, plan: Plan) -> Iterator[str]:
        visits = Counter(visit.id for route in plan.routes for visit in route.visits)
        for name, noun in self.required.items():
            if (count := visits[name]) != 1:
                yield f"{noun} {shown(name)} is " + (
                    f"{self.verb} {count} times" if count else f"not {self.verb}"
                )
        used = Counter(route.vehicle for route in plan.routes)
        for name, vehicle in self.vehicles.items():
            if (most := getattr(vehicle, "count", 1)) is not None and used[name] > most:
                noun = type(vehicle).__name__.lower()
                yield f"{noun} {shown(name)} has {used[name]} routes, over its count {most}"

    def length(self, route: Route) -> float:
        own = getattr(self.vehicles[route.vehicle], "matrix", None)
        return math.fsum(self.leg(here.id, there.id, own)[0] for here, there in pairwise(route.visits))

    def leg(self, origin: str, target: str, own: Any = None) -> tuple[float, float]:
        """Its distance and its time, by a vehicle's `own` matrix if it has one."""
        here, there, matrix = self.places[origin], self.places[target], own or self.problem.matrix
        if here is there:
            return 0.0, 0.0
        if matrix is None:
            length = math.dist((here.x, here.y), (there.x, there.y))
            # The 1e-9 is part of the rule: it keeps a distance that lies on a step from falling below it.
            rounded = {"nearest": int(length + 0.5 + 1e-9), "truncate1": int(length * 10 + 1e-9) / 10}
            length = rounded.get(self.problem.rounding, length)
        else:
            if id(matrix) not in self._rows:
                self._rows[id(matrix)] = {name: row for row, name in enumerate(matrix.ids)}
            rows = self._rows[id(matrix)]
            length = float(matrix.distance[cell := (rows[here.id], rows[there.id])])
            if matrix.time is not None:
                return length, float(matrix.time[cell])
        return length, length / self.problem.speed


def _total_faults(plan: Plan, cost: float, revenue: float) -> Iterator[str]:
    if plan.status not in ("optimal", "feasible") and plan.routes:
        yield f"the plan has routes, but its status is {plan.status}"
    if plan.cost is not None and not agrees(plan.cost, cost, revenue):
        yield f"the plan states a cost of {plan.cost:.10g}, but its routes cost {cost:.10g}"
    if plan.lower_bound is not None and not agrees(max(plan.lower_bound, cost), cost, revenue):
        yield f"the lower bound of {plan.lower_bound:.10g} is above the plan's own cost of {cost:.10g}"
