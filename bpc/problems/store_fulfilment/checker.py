"""Checks a store fulfilment plan against the rules, from the problem's raw fields.

It shares no logic with the solver. Where a plan does not say who supplies an order, it looks for a way.
"""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from itertools import accumulate, pairwise
from numbers import Real
from typing import Any

from bpc.io.fields import shown
from bpc.plan import Plan, Route
from bpc.problems.store_fulfilment.data import Order, Return, Store, StoreFulfilmentProblem

_AMOUNT_TOLERANCE, _COST_TOLERANCE = 1e-9, 1e-6
# What rounding may add at each visit, as a share of all that the problem moves.
_NOISE = 1e-13


def check(problem: StoreFulfilmentProblem, plan: Plan) -> list[str]:
    """The faults of a plan, a sentence each. A plan that passes has none."""
    if len(problem.places) > 1 and not plan.routes:
        return [f"the plan has no routes (its status is {plan.status}), so nothing is visited"]
    rules, faults, costs = _Rules(problem), [], []
    for number, route in enumerate(plan.routes, start=1):
        if not (found := list(rules.form_faults(route))):
            costs.append(rules.cost(route))
            found = list(_Goods(rules, route).faults())
            if route.cost is not None and _differ(route.cost, costs[-1]):
                found.append(f"it states a cost of {route.cost:.10g}, but costs {costs[-1]:.10g}")
        faults += [f"route {number}: {fault}" for fault in found]
    times = Counter(visit.id for route in plan.routes for visit in route.visits)
    for place in problem.places[1:]:
        if times[place.id] != 1:
            how = f"visited {times[place.id]} times" if times[place.id] else "not visited"
            faults.append(f"{type(place).__name__.lower()} {shown(place.id)} is {how}")
    for kind in problem.vehicles:
        routes = sum(route.vehicle == kind.id for route in plan.routes)
        if kind.count is not None and routes > kind.count:
            faults.append(f"vehicle {shown(kind.id)} has {routes} routes, over its count {kind.count}")
    if plan.routes and plan.status in ("infeasible", "unknown"):
        faults.append(f"the plan has routes, but its status is {plan.status}")
    if len(costs) == len(plan.routes):
        total = math.fsum(costs)
        if plan.cost is not None and _differ(plan.cost, total):
            faults.append(f"the plan states a cost of {plan.cost:.10g}, but its routes cost {total:.10g}")
        if plan.lower_bound is not None and _differ(max(plan.lower_bound, total), total):
            faults.append(f"the lower bound of {plan.lower_bound:.10g} is above the cost of {total:.10g}")
    return faults


def _differ(stated: float, true: float) -> bool:
    return not math.isclose(stated, true, rel_tol=_COST_TOLERANCE, abs_tol=1e-12)


def _is_amount(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and 0 <= value <= 1e300  # type: ignore[operator]


def _moved(places: Iterable[object]) -> float:
    return sum(getattr(place, "quantity", 0.0) + getattr(place, "replenishment", 0.0) for place in places)


class _Rules:
    def __init__(self, problem: StoreFulfilmentProblem) -> None:
        self.problem = problem
        self.places = {place.id: place for place in problem.places}
        self.vehicles = {kind.id: kind for kind in problem.vehicles}
        self.rows = {name: row for row, name in enumerate(problem.matrix.ids if problem.matrix else ())}
        self.noise = _NOISE * _moved(problem.places)

    def form_faults(self, route: Route) -> Iterator[str]:
        """The faults that leave a route with no meaning, so that nothing else can be checked."""
        ids, home = [visit.id for visit in route.visits], self.problem.warehouse.id
        if route.vehicle not in self.vehicles:
            yield f"the problem has no vehicle {shown(route.vehicle)}"
        yield from (f"the problem has no place {shown(name)}" for name in ids if name not in self.places)
        if set(ids) <= {home}:
            yield "it visits no store, order or return"
        elif ids[0] != home or ids[-1] != home or home in ids[1:-1]:
            yield f"it must be at the warehouse {shown(home)} first and last, and not in between"
        for visit in route.visits:
            for key in ("drop", "collect", "load"):
                if (value := visit.details.get(key)) is not None and not _is_amount(value):
                    yield f"{key!r} at {shown(visit.id)} must be a number, at least 0, not {shown(value)}"
            if (sources := visit.details.get("supplied_by")) is None:
                continue
            if not isinstance(self.places.get(visit.id), Order):
                yield f"{shown(visit.id)} has 'supplied_by', but is not an order"
            elif not isinstance(sources, Mapping) or not all(map(_is_amount, sources.values())):
                yield f"'supplied_by' at {shown(visit.id)} must be an object of stores' ids and quantities"

    def cost(self, route: Route) -> float:
        kind = self.vehicles[route.vehicle]
        legs = pairwise(visit.id for visit in route.visits)
        return kind.fixed_cost + kind.cost_per_distance * math.fsum(self._leg(*leg) for leg in legs)

    def _leg(self, *ends: str) -> float:
        if (matrix := self.problem.matrix) is not None:
            return float(matrix.distance[self.rows[ends[0]], self.rows[ends[1]]])
        length = math.dist(*((self.places[end].x or 0, self.places[end].y or 0) for end in ends))
        rounded = {
            "nearest": math.floor(length + 0.5 + 1e-9),
            "truncate1": math.floor(10 * length + 1e-9) / 10,
        }
        return rounded.get(self.problem.rounding, length)


class _Goods:
    """What is dropped and collected at each position of a well-formed route."""

    def __init__(self, rules: _Rules, route: Route) -> None:
        self.visits, self.sharing = route.visits, rules.problem.stock_sharing
        self.capacity = rules.vehicles[route.vehicle].capacity
        self.places = places = [rules.places[visit.id] for visit in route.visits]
        self.margin = _AMOUNT_TOLERANCE * _moved(places) + rules.noise * len(places)
        self.stock = {at: place.stock for at, place in enumerate(places) if isinstance(place, Store)}
        self.orders = {at: place.quantity for at, place in enumerate(places) if isinstance(place, Order)}
        self.drops = [
            self.orders.get(at, getattr(place, "replenishment", 0.0)) for at, place in enumerate(places)
        ]
        self.collected = [place.quantity if isinstance(place, Return) else 0.0 for place in places]
        self.collected[0] = math.fsum(self.drops[at] for at in self.stock)
        self.unstated: list[int] = []

    def faults(self) -> Iterator[str]:
        if found := list(self._take_stated_supplies()):
            yield from found
        elif fault := self._limit_fault(self._with_late_loading()):
            yield fault
        elif not self.sharing and not self._can_pack():
            yield "its orders cannot each come whole from one earlier store, within stock and capacity"
        else:
            yield from self._stated_amount_faults()

    def _take_stated_supplies(self) -> Iterator[str]:
        for at, quantity in self.orders.items():
            order, sources = shown(self.places[at].id), self.visits[at].details.get("supplied_by")
            if sources is None:
                self.unstated += [at] if quantity > 0 else []
                continue
            earlier = {self.places[store].id: store for store in self.stock if store < at}
            for name, taken in sources.items():
                if name in earlier:
                    self.collected[earlier[name]] += taken
                else:
                    yield f"order {order} is supplied by {shown(name)}, which is no earlier store"
            if abs((supplied := sum(sources.values())) - quantity) > self.margin:
                yield f"order {order} is for {quantity:.10g}, but is supplied with {supplied:.10g}"
            if not self.sharing and sum(taken > 0 for taken in sources.values()) > 1:
                yield f"order {order} comes from several stores, but stock_sharing is off"

    def _loads(self, collected: list[float]) -> list[float]:
        return list(accumulate(taken - dropped for taken, dropped in zip(collected, self.drops, strict=True)))

    def _with_late_loading(self) -> list[float]:
        """The least loads of all: orders may be split, and goods are taken on as late as possible.

        What no store can give is charged to the warehouse.
        """
        collected, wanted = self.collected.copy(), 0.0
        for at in reversed(range(1, len(collected))):
            wanted += self.orders[at] if at in self.unstated else 0.0
            taken = min(wanted, max(0.0, self.stock.get(at, 0.0) - collected[at]))
            collected[at], wanted = collected[at] + taken, wanted - taken
        collected[0] += wanted
        return collected

    def _limit_fault(self, collected: list[float]) -> str:
        for at, stock in self.stock.items():
            if collected[at] > stock + self.margin:
                store = shown(self.places[at].id)
                return f"store {store} gives {collected[at]:.10g}, over its stock {stock:.10g}"
        if (lacking := collected[0] - self.collected[0]) > self.margin:
            spare = 0.0
            for at, place in enumerate(self.places):
                spare += self.stock[at] - self.collected[at] if at in self.stock else 0.0
                spare -= self.orders[at] if at in self.unstated else 0.0
                if spare < -self.margin / 2:
                    return (
                        f"the stock runs out at order {shown(place.id)}, and is {lacking:.10g} short in all"
                    )
        for place, load in zip(self.places, self._loads(collected), strict=True):
            if load > self.capacity + self.margin:
                over = f"over capacity {self.capacity:.10g}"
                return f"its load is {load:.10g} or more on leaving {shown(place.id)}, {over}"
        return ""

    def _can_pack(self) -> bool:
        """Try every earlier store for each order in turn, the latest first."""
        stack, seen = [(0, self.collected)], set()
        while stack:
            done, collected = stack.pop()
            if done == len(self.unstated):
                return True
            order = self.unstated[done]
            for store in (at for at in self.stock if at < order):
                trial = collected.copy()
                trial[store] += self.orders[order]
                state = (done, *(trial[at] for at in self.stock))
                if trial[store] <= self.stock[store] + self.margin and state not in seen:
                    seen.add(state)
                    # Goods for later orders are not aboard yet, so no load is overstated.
                    if max(self._loads(trial)) <= self.capacity + self.margin:
                        stack.append((done + 1, trial))
        return False

    def _stated_amount_faults(self) -> Iterator[str]:
        """What stores give, and so the loads after the first store, are known only if all supplies are."""
        known = min(self.stock) if self.unstated and self.stock else len(self.visits)
        for at, (visit, load) in enumerate(zip(self.visits, self._loads(self.collected), strict=True)):
            true = {"load": load} if at < known else {}
            if 0 < at < len(self.visits) - 1:
                true["drop"] = self.drops[at]
                if at not in self.stock or not self.unstated:
                    true["collect"] = self.collected[at]
            for key, limit in (("load", self.capacity), ("collect", self.stock.get(at, math.inf))):
                if key not in true and (visit.details.get(key) or 0.0) > limit + self.margin:
                    stated = visit.details[key]
                    yield f"{key!r} at {shown(visit.id)} is {stated:.10g}, over the limit {limit:.10g}"
            for key, value in true.items():
                if (stated := visit.details.get(key)) is not None and abs(stated - value) > self.margin:
                    yield f"{key!r} at {shown(visit.id)} is {stated:.10g}, but would be {value:.10g}"
