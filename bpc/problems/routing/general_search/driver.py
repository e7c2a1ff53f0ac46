"""A run of the general search. It is relaxed as `bpc.problems.routing.local_search` is."""

import math
from itertools import pairwise, product

import numpy as np

from bpc.core.deadline import checking
from bpc.core.numbers import loosened
from bpc.heuristics.annealing import Annealer, Found, Schedule, Stop
from bpc.problems.routing.data import RoutingProblem, Tour
from bpc.problems.routing.general_search import layout, steps
from bpc.problems.routing.general_search.layout import NONE, Model, State
from bpc.problems.routing.graphs import parts_of
from bpc.problems.routing.sites import Sites, sites_of

# Temperatures are multiples of the cost of a typical leg, and weights of the cost of an average request.
_HOT, _WARM, _COLD = 1.5, 0.75, 0.03
_LEAST_WEIGHT, _WEIGHT_STEP, _WEIGHT_MEMORY = 1.8, 0.02, 50
_CLOSING, _STRICT, _POLISH = 0.8, 0.88, 0.92
_NEIGHBOURS, _STAGES, _BATCH = 50, 200, 200


def _neighbours(distance: np.ndarray, first: int) -> np.ndarray:
    """By the ways out alone, which reads a large table in its own order."""
    count = min(_NEIGHBOURS, len(distance) - first)
    nearest = np.zeros((len(distance), count), np.int64)
    for place in checking(range(first, len(distance))):
        row = distance[place, first:]
        # A sample gives a radius that holds enough of them, and spares sorting the rest.
        radius = np.partition(row[::8], count // 4)[count // 4] if len(row) > 16 * count else math.inf
        near = near if len(near := np.flatnonzero(row <= radius)) >= count else np.arange(len(row))
        keys = np.where(near == place - first, -1.0, row[near])
        nearest[place] = first + near[np.argsort(keys, kind="stable")[:count]]
    return nearest


def _site_records(sites: Sites) -> np.ndarray:
    records = np.zeros(len(sites.open), layout.SITE)
    records["open"], records["close"], records["service"] = sites.open, loosened(sites.close), sites.service
    records["end"] = np.cumsum(list(map(len, sites.windows)))
    records["first"][1:], records["request"], records["carried"] = (
        records["end"][:-1],
        sites.request,
        sites.carried[0],
    )
    records["dropoff"] = NONE
    records["dropoff"][sites.pickups] = sites.dropoffs
    return records


def _model(problem: RoutingProblem) -> Model:
    sites, modes = sites_of(problem), []
    tables = list({id(each.distance): each for each in sites.travel}.values())
    has_deadlines = bool((sites.close < math.inf).any())
    for vehicle, starts, ends in parts_of(problem):
        own, travel = problem.vehicles[vehicle], sites.travel[vehicle]
        table = next(at for at, each in enumerate(tables) if each.distance is travel.distance)
        timed = has_deadlines or min(own.close, own.max_duration) < math.inf or own.cost_per_time > 0
        rates = own.fixed_cost, own.cost_per_distance, own.cost_per_time
        limits = loosened(own.max_distance), loosened(own.max_duration)
        for start, end in product(starts, ends):
            opens, closes = sites.shift(vehicle, start, end)
            modes.append(
                (
                    opens,
                    loosened(closes),
                    *rates,
                    *limits,
                    1 / travel.speed,
                    vehicle,
                    start,
                    end,
                    table,
                    timed,
                )
            )
    distance, time = (
        np.stack(own) if len(own) > 1 else own[0][None]
        for own in ([each.distance for each in tables], [each.time for each in tables])
    )
    windows = np.array([window for own in sites.windows for window in own], np.float64)
    windows[:, 1] = loosened(windows[:, 1])
    gain, size = sites.pickup - sites.delivery, len(sites.requests)
    return Model(
        distance,
        time,
        _site_records(sites),
        windows,
        np.array([sites.delivery, gain, gain + sites.returns + sites.carried]).T.copy(),
        loosened(sites.capacity),
        sites.allowed,
        np.array([size if each.count is None else min(size, each.count) for each in problem.vehicles]),
        np.array(modes, layout.MODE),
        np.array([option[0] for request in sites.requests for option in request.options], np.int64),
        _neighbours(distance[0], sites.depots),
        np.full(sites.allowed.shape, math.inf),
        np.full(sites.allowed.shape, NONE),
    )


class GeneralSearch(Annealer):
    def __init__(self, problem: RoutingProblem, seed: int) -> None:
        super().__init__(seed)
        self._sites, self._model = sites_of(problem), _model(problem)
        self.counts = self._model.counts
        self._penalties = np.array([request.penalty for request in self._sites.requests])
        self._required = self._penalties == math.inf
        model, places = self._model, np.arange(self._sites.depots, len(problem.places))
        legs = model.distance[0][places[:, None], model.neighbours[places, 1:4]]
        modes, leg = model.modes, float(legs[legs < math.inf].mean()) if (legs < math.inf).any() else 0.0
        rates = modes["per_distance"] + modes["per_time"] * modes["pace"]
        self._leg = leg * float(rates.mean()) if len(modes) else 0.0
        is_scarce = modes["fixed_cost"].any() or (model.counts < len(self._required)).any()
        self._relaxes = bool(is_scarce or modes["timed"].any())
        self._best = np.full(4 * len(problem.places) + 1, NONE)
        self._load([])
        steps.price_solo_routes(model, self._state)

    def _load(self, tours: list[Tour]) -> None:
        """Repeated requests, half shipments, and what makes a route infeasible are left out."""
        sites, model, size = self._sites, self._model, len(self._model.sites)
        requests, nodes = np.zeros(len(sites.requests), layout.REQUEST), np.zeros(size, layout.NODE)
        requests["end"] = np.cumsum([len(request.options) for request in sites.requests])
        requests["first"][1:], requests["place"], nodes["route"] = requests["end"][:-1], NONE, NONE
        requests["required"], requests["weight"] = (
            self._required,
            np.where(self._required, 0.0, self._penalties),
        )
        self._state = state = State(
            np.zeros(1, layout.CONTROL),
            requests,
            nodes,
            np.zeros(size, layout.ROUTE),
            np.zeros((size, len(sites.units), 2)),
            np.zeros(len(model.counts), np.int64),
            np.zeros(4 * size, np.int64),
            np.zeros(size, np.int64),
            np.zeros(size, np.int64),
            np.zeros(size),
            np.zeros(2 * size + 2, np.int64),
            np.zeros(2 * size + 2, np.int64),
            self._best,
            self.random,
        )
        self._control = state.control[0]
        self._control["missing"], self._control["best_cost"] = self._required.sum(), math.inf
        for tour in tours:
            visits: dict[int, list[int]] = {}
            for place in (places := [at for at in dict.fromkeys(tour.places) if at >= sites.depots]):
                visits.setdefault(int(sites.request[place]), []).append(place)
            whole = {
                place
                for number, own in visits.items()
                if requests["place"][number] == NONE and tuple(own) in sites.requests[number].options
                for place in own
            }
            steps.add_route(
                model, state, tour.vehicle, np.array([at for at in places if at in whole], np.int64)
            )

    def _recount(self) -> None:
        """A running total would drift."""
        requests = self._state.requests
        self._control["cost"] = self._state.routes["cost"].sum() + requests["weight"] @ (
            requests["place"] == NONE
        )

    def begin(self, start: list[Tour], iterations: int, stop: Stop) -> Schedule:
        self._load(start)
        self._polishing, model = False, self._model
        # The farthest first: they set the routes that the near ones then join.
        order = np.argsort(-model.distance[0, 0, model.options[self._state.requests["first"]]], kind="stable")
        order = order[self._required[order]] if start else order
        for first, end in pairwise(range(0, len(order) + _BATCH, _BATCH)):
            if not first or not stop():
                steps.serve(model, self._state, order[first:end].copy())
        self._recount()
        if not self._control["missing"]:
            self._control["best_cost"] = self._control["cost"]
            steps.export(self._state, self._best)
        count = iterations if len(model.modes) and len(self._required) else 0
        return Schedule(count, max(20, count // _STAGES), _WARM if start else _HOT, _COLD)

    def adapt(self, progress: float, steps: int) -> float:
        if progress >= _POLISH and not self._polishing and (best := self.best()):
            self._polishing = True
            self._load(best[1])
            self._control["best_cost"] = best[0]
        control, weights, size = self._control, self._state.requests["weight"], len(self._required)
        if self._relaxes and progress < _CLOSING:
            control["relaxed"] = math.isfinite(control["best_cost"])
            weights[self._required] *= math.exp(-control["relaxed"].item() * steps / (_WEIGHT_MEMORY * size))
        elif not control["missing"] or progress >= _STRICT:
            control["relaxed"] = False
        served = np.count_nonzero(self._state.requests["place"] != NONE)
        usual = self._state.routes["cost"].sum() / max(1, served + control["routes"]) or 1.0
        weights[self._required] = np.maximum(weights[self._required], _LEAST_WEIGHT * usual)
        control["weight_step"] = _WEIGHT_STEP * usual
        self._recount()
        # A run that has few steps for each request cannot afford to undo its first solution.
        effort = min(1.0, control["steps"] / max(progress, 0.01) / (100 * size) + 0.05)
        return float(min(usual, 2 * self._leg or usual) * effort)

    def advance(self, count: int, temperature: float) -> None:
        self._control["temperature"] = temperature
        steps.anneal(self._model, self._state, count)

    def best(self) -> Found | None:
        cost = float(self._control["best_cost"])
        return (cost, self._tours(self._best)) if cost < math.inf else None

    def sample(self) -> Found | None:
        if self._control["missing"]:
            return None
        steps.export(self._state, code := np.empty_like(self._best))
        return float(self._control["cost"]), self._tours(code)

    def _tours(self, encoded: np.ndarray) -> list[Tour]:
        code, modes, tours, at = encoded.tolist(), self._model.modes[["vehicle", "start", "end"]], [], 0
        while code[at] != NONE:
            (vehicle, start, end), size = modes[code[at + 1]].item(), code[at + 2]
            tours.append(Tour(vehicle, (start, *code[at + 3 : at + 3 + size], *([end] if end >= 0 else []))))
            at += 3 + size
        return tours
