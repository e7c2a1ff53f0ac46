"""Checks a crowd delivery plan from the problem's raw fields, with none of the solver's tables or logic."""

import math
from collections import Counter
from collections.abc import Iterator
from itertools import pairwise
from numbers import Real

from bpc.io.fields import shown
from bpc.plan import Plan, Route
from bpc.problems.crowd_delivery.data import CrowdDeliveryProblem, Driver, Vehicle

_LIMIT_TOLERANCE = 1e-7
_STATED_TOLERANCE = 1e-6


def check(problem: CrowdDeliveryProblem, plan: Plan) -> list[str]:
    """The faults of a plan, a sentence each. A plan that passes has none."""
    if problem.customers and not plan.routes:
        return [f"the plan has no routes (its status is {plan.status}), so no customer is served"]
    rules, faults, accounts = _Rules(problem), [], []
    for number, route in enumerate(plan.routes, start=1):
        found = list(rules.shape_faults(route)) or list(rules.order_faults(route))
        if not found:
            accounts.append(rules.account(route))
            found = [*rules.amount_faults(route), *_cost_faults("it", route.cost, *accounts[-1])]
        faults += [f"route {number}: {fault}" for fault in found]
    faults += _count_faults(problem, plan)
    if plan.routes and plan.status in ("infeasible", "unknown"):
        faults.append(f"the plan has routes, but its status is {plan.status}")
    if len(accounts) == len(plan.routes):
        spent, earned = (math.fsum(account[side] for account in accounts) for side in (0, 1))
        faults += _cost_faults("the plan", plan.cost, spent, earned)
        bound, cost = plan.lower_bound, spent - earned
        if bound is not None and bound > cost and not _agrees(bound, cost, earned):
            faults.append(f"the lower bound of {bound:.10g} is above the plan's own cost of {cost:.10g}")
    return faults


def _agrees(stated: float, true: float, scale: float) -> bool:
    """`scale` is the size of the terms that may have cancelled in `true`."""
    return math.isclose(stated, true, rel_tol=_STATED_TOLERANCE, abs_tol=_STATED_TOLERANCE * scale + 1e-12)


def _cost_faults(subject: str, stated: float | None, spent: float, earned: float) -> Iterator[str]:
    if stated is not None and not _agrees(stated, spent - earned, earned):
        yield f"{subject} states a cost of {stated:.10g}, but costs {spent - earned:.10g}"


def _count_faults(problem: CrowdDeliveryProblem, plan: Plan) -> Iterator[str]:
    calls = Counter(visit.id for route in plan.routes for visit in route.visits)
    for customer in problem.customers:
        if (count := calls[customer.id]) != 1:
            yield f"customer {shown(customer.id)} is " + (f"served {count} times" if count else "not served")
    for task in problem.tasks:
        if (count := max(calls[task.pickup.id], calls[task.dropoff.id])) > 1:
            yield f"task {shown(task.id)} is done {count} times"
    routes = Counter(route.vehicle for route in plan.routes)
    limits = [("vehicle", vehicle.id, vehicle.count) for vehicle in problem.vehicles]
    for kind, name, most in [*limits, *(("driver", driver.id, 1) for driver in problem.drivers)]:
        if most is not None and routes[name] > most:
            yield f"{kind} {shown(name)} has {routes[name]} routes, but may have {most}"


class _Rules:
    def __init__(self, problem: CrowdDeliveryProblem) -> None:
        self.problem = problem
        self.places = {place.id: place for place in problem.places}
        self.depots = {depot.id for depot in problem.depots}
        self.customers = {customer.id: customer for customer in problem.customers}
        self.pickups = {task.pickup.id: task for task in problem.tasks}
        self.dropoffs = {task.dropoff.id: task for task in problem.tasks}
        self.carriers: dict[str, Vehicle | Driver] = {vehicle.id: vehicle for vehicle in problem.vehicles}
        self.carriers |= {driver.id: driver for driver in problem.drivers}
        self.row = {name: row for row, name in enumerate(problem.matrix.ids if problem.matrix else ())}

    def shape_faults(self, route: Route) -> Iterator[str]:
        """Faults in who drives, and in where the route begins, loads and ends."""
        ids, carrier = [visit.id for visit in route.visits], self.carriers.get(route.vehicle)
        if carrier is None:
            yield f"the problem has no vehicle or driver {shown(route.vehicle)}"
            return
        if unknown := [name for name in ids if name not in self.places]:
            yield from (f"the problem has no place {shown(name)}" for name in unknown)
            return
        if all(name in self.depots or name in self.carriers for name in ids):
            yield "it serves no customer and no task"
            return
        yield from (f"it calls at driver {shown(name)}" for name in ids[1:] if name in self.carriers)
        on_the_way = [name for name in ids[1:-1] if name in self.depots]
        if isinstance(carrier, Vehicle):
            if ids[0] != carrier.depot or ids[-1] != carrier.depot:
                yield f"vehicle {shown(carrier.id)} must start and end at {shown(carrier.depot)}"
            yield from (f"it calls at depot {shown(name)} between stops" for name in on_the_way)
            return
        if ids[0] != carrier.id:
            yield f"it starts at {shown(ids[0])}, not at driver {shown(carrier.id)}'s own position"
        if ids[-1] in self.depots:
            yield f"it ends at depot {shown(ids[-1])}, but a driver ends at the last delivery"
        if len(on_the_way) > 1:
            yield f"it calls at {len(on_the_way)} depots, but a driver may call at one"

    def order_faults(self, route: Route) -> Iterator[str]:
        """Goods must be aboard before they are delivered, and none may stay aboard."""
        depot, begun = None, []
        for name in (visit.id for visit in route.visits):
            if name in self.depots:
                depot = name
            elif name in self.pickups:
                begun.append(self.pickups[name].id)
            elif name in self.dropoffs and self.dropoffs[name].id in begun:
                begun.remove(self.dropoffs[name].id)
            elif name in self.dropoffs:
                yield f"task {shown(self.dropoffs[name].id)} is dropped off without an earlier pickup"
            elif name in self.customers and depot is None:
                yield f"customer {shown(name)} comes before any depot"
            elif name in self.customers and depot not in (self.customers[name].depots or self.depots):
                yield f"depot {shown(depot)} does not stock the goods of customer {shown(name)}"
        yield from (f"task {shown(task)} is picked up, but not dropped off afterwards" for task in begun)

    def amount_faults(self, route: Route) -> Iterator[str]:
        """The capacity, and whichever times and loads the route states."""
        ids, capacity = [visit.id for visit in route.visits], self.carriers[route.vehicle].capacity
        from_depot = math.fsum(self.customers[name].demand for name in ids if name in self.customers)
        total = from_depot + math.fsum(self.pickups[name].demand for name in ids if name in self.pickups)
        if total > capacity * (1 + _LIMIT_TOLERANCE):
            yield f"its demands sum to {total:.10g}, over capacity {capacity:.10g}"
        load = 0.0
        for visit, (arrival, late) in zip(route.visits, self._timetable(route), strict=True):
            if visit.id in self.depots:
                load, from_depot = load + from_depot, 0.0
            elif visit.id in self.pickups:
                load += self.pickups[visit.id].demand
            elif delivered := self.customers.get(visit.id) or self.dropoffs.get(visit.id):
                load -= delivered.demand
            truths = {"arrive": (arrival, 0.0), "late": (late, arrival), "load": (load, total)}
            for key, (true, scale) in truths.items():
                if (stated := visit.details.get(key)) is None:
                    continue
                if isinstance(stated, bool) or not isinstance(stated, Real):
                    yield f"{key!r} at {shown(visit.id)} must be a number, not {shown(stated)}"
                elif not _agrees(float(stated), true, scale):
                    yield f"{key!r} at {shown(visit.id)} is {shown(stated)}, but would be {true:.10g}"

    def account(self, route: Route) -> tuple[float, float]:
        """What a route spends on travel and lateness, and what it earns."""
        ids = [visit.id for visit in route.visits]
        length = math.fsum(self._leg(*leg)[0] for leg in pairwise(ids))
        lateness = math.fsum(late for _, late in self._timetable(route))
        spent = self.carriers[route.vehicle].cost_per_distance * length + self.problem.late_penalty * lateness
        return spent, math.fsum(self.pickups[name].revenue for name in ids if name in self.pickups)

    def _timetable(self, route: Route) -> Iterator[tuple[float, float]]:
        clock = 0.0
        yield clock, 0.0
        for before, visit in pairwise(route.visits):
            clock += self._leg(before.id, visit.id)[1]
            yield clock, max(0.0, clock - getattr(self.places[visit.id], "due", math.inf))

    def _leg(self, origin: str, target: str) -> tuple[float, float]:
        """Its distance and its time."""
        matrix, rounding = self.problem.matrix, self.problem.rounding
        if matrix is None:
            here, there = self.places[origin], self.places[target]
            length = math.hypot((here.x or 0) - (there.x or 0), (here.y or 0) - (there.y or 0))
            # The 1e-9 belongs to the rounding rules.
            rounded = {"nearest": int(length + 0.5 + 1e-9), "truncate1": int(length * 10 + 1e-9) / 10}
            length = rounded.get(rounding, length)
        else:
            cell = self.row[origin], self.row[target]
            length = float(matrix.distance[cell])
            if matrix.time is not None:
                return length, float(matrix.time[cell])
        return length, length / self.problem.speed
