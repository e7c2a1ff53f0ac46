"""The rules of crowd delivery, for the checker."""

import math
from collections import Counter
from collections.abc import Iterator
from itertools import pairwise

from bpc.core.fields import shown
from bpc.core.plan import Plan, Route
from bpc.problems.checking import LIMIT_TOLERANCE, PlanChecker, agrees
from bpc.problems.crowd_delivery.data import CrowdDeliveryProblem, Driver, Vehicle


class Checker(PlanChecker):
    verb, carrier, numbers = "served", "vehicle or driver", ("arrive", "late", "load")

    def __init__(self, problem: CrowdDeliveryProblem) -> None:
        super().__init__(problem, {customer.id: "customer" for customer in problem.customers})
        self.depots = {depot.id for depot in problem.depots}
        self.customers = {customer.id: customer for customer in problem.customers}
        self.pickups = {task.pickup.id: task for task in problem.tasks}
        self.dropoffs = {task.dropoff.id: task for task in problem.tasks}
        self.vehicles |= {driver.id: driver for driver in problem.drivers}

    def joint_faults(self, plan: Plan, well_formed: dict[int, Route]) -> Iterator[str]:
        calls = Counter(visit.id for route in plan.routes for visit in route.visits)
        for task in self.problem.tasks:
            if (count := max(calls[task.pickup.id], calls[task.dropoff.id])) > 1:
                yield f"task {shown(task.id)} is done {count} times"

    def form_faults(self, route: Route, ids: list[str]) -> Iterator[str]:
        yield from list(self._shape_faults(self.vehicles[route.vehicle], ids)) or self._order_faults(ids)

    def _shape_faults(self, carrier: Vehicle | Driver, ids: list[str]) -> Iterator[str]:
        """Faults in where the route begins, loads and ends."""
        if all(name in self.depots or name in self.vehicles for name in ids):
            yield "it serves no customer and no task"
            return
        yield from (f"it calls at driver {shown(name)}" for name in ids[1:] if name in self.vehicles)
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

    def _order_faults(self, ids: list[str]) -> Iterator[str]:
        """Goods must be aboard before they are delivered, and none may stay aboard."""
        depot, begun = None, []
        for name in ids:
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

    def rule_faults(self, route: Route) -> Iterator[str]:
        """The capacity, and whichever times and loads the route states."""
        ids, capacity = [visit.id for visit in route.visits], self.vehicles[route.vehicle].capacity
        from_depot = math.fsum(self.customers[name].demand for name in ids if name in self.customers)
        total = from_depot + math.fsum(self.pickups[name].demand for name in ids if name in self.pickups)
        if total > capacity * (1 + LIMIT_TOLERANCE):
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
                if (stated := visit.details.get(key)) is not None and not agrees(stated, true, scale):
                    yield f"{key!r} at {shown(visit.id)} is {shown(stated)}, but would be {true:.10g}"

    def cost(self, route: Route) -> float:
        lateness = math.fsum(late for _, late in self._timetable(route))
        return super().cost(route) + self.problem.late_penalty * lateness - self.revenue(route)

    def revenue(self, route: Route) -> float:
        return math.fsum(self.pickups[visit.id].revenue for visit in route.visits if visit.id in self.pickups)

    def _timetable(self, route: Route) -> Iterator[tuple[float, float]]:
        clock = 0.0
        yield clock, 0.0
        for before, visit in pairwise(route.visits):
            clock += self.leg(before.id, visit.id)[1]
            yield clock, max(0.0, clock - getattr(self.places[visit.id], "due", math.inf))
