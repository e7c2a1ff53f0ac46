"""The rules of store fulfilment, for the checker. Where a plan names no supplier, it looks for one."""

import math
from collections.abc import Iterable, Iterator, Mapping
from itertools import accumulate
from typing import Any

from bpc.core.fields import shown
from bpc.core.plan import Route
from bpc.problems.checking import PlanChecker, is_number
from bpc.problems.store_fulfilment.data import Order, Return, Store, StoreFulfilmentProblem

_AMOUNT_TOLERANCE = 1e-9
# What rounding may add at each visit, as a share of all that the problem moves.
_NOISE = 1e-13


def _is_amount(value: Any) -> bool:
    return is_number(value) and value >= 0


def _moved(places: Iterable[object]) -> float:
    return sum(getattr(place, "quantity", 0.0) + getattr(place, "replenishment", 0.0) for place in places)


class Checker(PlanChecker):
    def __init__(self, problem: StoreFulfilmentProblem) -> None:
        super().__init__(problem, {place.id: type(place).__name__.lower() for place in problem.places[1:]})
        self.noise = _NOISE * _moved(problem.places)

    def form_faults(self, route: Route, ids: list[str]) -> Iterator[str]:
        home = self.problem.warehouse.id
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

    def rule_faults(self, route: Route) -> Iterator[str]:
        return _Goods(self, route).faults()


class _Goods:
    """What is dropped and collected at each position of a well-formed route."""

    def __init__(self, rules: Checker, route: Route) -> None:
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
