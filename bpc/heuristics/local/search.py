"""Runs of the search.

Where limits are tight, good solutions lie far apart, with few feasible steps between them. So for most of a
run the search is *relaxed*: a required visit may wait in a bank, at a price that rises while it waits and
sinks back afterwards. This is also how a path is done away with, since a few such prices cost less than it
does.
"""

import math
from collections.abc import Iterable, Sequence
from math import inf

import numpy as np

from bpc.core.deadline import checking
from bpc.core.errors import users_code
from bpc.heuristics.annealing import Annealer, Found, Schedule, Stop
from bpc.heuristics.local import steps
from bpc.heuristics.local.layout import NONE, Record
from bpc.heuristics.local.links import spans
from bpc.heuristics.local.space import Survey, empty_state, survey
from bpc.model.columns import Columns, columns_from_keys
from bpc.model.task import Sketch, Tour

_EFFORT_PER_ITERATION = 700
_CACHED_NODES = 5000  # with so many, missing the cache halves the speed
# Temperatures are multiples of the cost of an average link, and the bank's prices of that of an average
# visit.
_HOT, _WARM, _COLD = 1.5, 0.75, 0.04
_NEAR = 2.0  # in the end a link counts for no more than so many legs between near neighbours
_LEAST_WEIGHT, _WEIGHT_STEP = 1.8, 0.012
_LOAD_WEIGHT = 1.2  # nor is a weight less than this times the share of a path that the visit fills
_WEIGHT_MEMORY = 50  # weights sink by a factor of e in this many steps for each node
_SHORT_RUN = 60  # with fewer steps than this for each node, a run cannot afford to undo its first solution
# Shares of a run. From the first, relaxation ends with the next whole solution; at the second it ends
# regardless; at the third the run goes back to its best solution.
_CLOSING, _STRICT, _POLISH = 0.8, 0.88, 0.92
_STAGES, _LEAST_STAGE, _BATCH = 100, 100, 200
_NO_TASKS = np.zeros(0, np.int64)


class LocalSearch(Annealer):
    """Within it a tour is the key of a column with its cost."""

    def __init__(self, found: Survey, sketch: Sketch, seed: int) -> None:
        super().__init__(seed)
        self._survey, self._sketch, self._space = found, sketch, found.space
        self._state = empty_state(found, self.random)
        self._count = len(self._state.paths)
        self._best = self._record()
        self._link_requests()
        self._blank = self._state.nodes.copy()

    def _alone(self, kinds: np.ndarray, *items: np.ndarray) -> np.ndarray:
        """The cost of a path through each one or two items, in its kind."""
        trials = np.column_stack(np.broadcast_arrays(kinds, *items)).astype(np.int64)
        steps.try_alone(self._space, self._state, trials, costs := np.empty(len(trials)))
        return costs

    def _link_requests(self) -> None:
        """Two items are linked if neither has a path alone, and each has one with the other and no third."""
        space, pairs, nodes = self._space, self._survey.pairs, self._state.nodes[: self._count]
        size, visits = len(space.neighbours), np.diff(space.first_node)
        solo, every = space.options["solo"][:, :size], np.arange(len(space.kinds))
        items, found = np.flatnonzero(visits), np.zeros((2, 0), np.int64)
        solo[:, items] = self._alone(every.repeat(len(items)), np.tile(items, len(every))).reshape(
            len(every), -1
        )
        is_single = np.pad((solo == inf).all(axis=0) & (visits == 1), (0, space.options.shape[1] - size))
        for kind, table in enumerate(checking(space.kinds["table"].tolist(), 1)):
            if (pairs := pairs[:, is_single[pairs[1]] & is_single[pairs[2]] & (pairs[1] != pairs[2])]).size:
                tried = pairs[1:, pairs[0] == table]
                tried = tried[:, self._alone(np.array(kind), *tried) < inf]
                found, is_single[tried] = np.hstack((found, tried)), False
        found = found[:, np.unique(found.min(axis=0) * size + found.max(axis=0), return_index=True)[1]]
        found = found[:, (np.bincount(found.ravel(), minlength=size)[found] == 1).all(axis=0)]
        solo[:, found[0]] = self._alone(every.repeat(found.shape[1]), *np.tile(found, len(every))).reshape(
            len(every), -1
        )
        leaders, followers = space.first_node[found]
        nodes["least"] = self._survey.prizes[nodes["item"]]
        nodes["follower"][leaders], nodes["leader"][followers] = followers, leaders
        nodes["least"][leaders] += nodes["least"][followers]
        nodes["is_required"][leaders] |= nodes["is_required"][followers]
        nodes["is_required"][followers] = False
        nodes["may_wait"] = (
            nodes["is_required"] & (solo[space.kinds["is_lone"]] == inf).all(axis=0)[nodes["item"]]
        )
        self._state.control["is_biased"] = space.links["bias"].any()
        self.is_hopeless = bool((solo == inf).all())

        options, shared = space.options[:, :size], ~space.kinds["is_lone"][:, None]
        far = np.where(shared, solo - space.kinds["base"][:, None], inf).min(axis=0)
        with np.errstate(invalid="ignore", divide="ignore"):
            share = (
                np.nan_to_num(space.uses[:, :size] / space.limits[:, None])
                .max(axis=2, initial=0.0)
                .min(axis=0)
            )
            keys = [*[0 * visits] * 5, *[-share] * 3, *[np.where(far < inf, -far, inf)] * 2, far]
            if space.kinds["is_timed"].any():
                opens, closes = options["open"].min(axis=0), options["close"].max(axis=0)
                keys += [opens, -closes, closes - opens]
        self._space = space._replace(
            priorities=np.array([np.searchsorted(np.sort(k), k) / size for k in keys])
        )
        alone = np.where(shared, solo, inf).min(axis=0)
        self._worths = (_LOAD_WEIGHT * np.clip(share, 0, 1) * np.where(alone < inf, alone, 0.0).clip(0))[
            nodes["item"]
        ]
        # The farthest come first, since they set the paths that the near ones then join.
        order = np.lexsort((keys[8][nodes["item"]], nodes["least"], ~nodes["is_required"]))
        self._first_order = order[nodes["leader"][order] == order]

    def _record(self) -> Record:
        return Record(
            np.zeros(2 * self._count, np.int32), np.zeros(self._count + 2, np.int64), np.zeros(self._count)
        )

    def _load(self, walks: Iterable[Sequence[int]], stop: Stop) -> None:
        """Visits beyond an item's limit, half requests and what makes a path infeasible are left out."""
        space, state, found, tasks = self._space, self._state, self._survey, []
        weights, control = state.nodes["weight"].copy(), state.control[0]
        state.nodes[:], state.sums[:], state.paths[:] = self._blank, 0.0, (0, 0, 0, 0, 0, NONE, 0)
        state.orders[:, 1], state.nodes["weight"] = state.orders[:, 0] + 1, weights
        for name in ("scans", "slots", "paths", "served", "missing", "banked"):
            control[name] = 0
        control["steps"] += 1
        free, ends = space.first_node[:-1].tolist(), space.first_node[1:].tolist()
        leaders, followers = (state.nodes[name][: self._count].tolist() for name in ("leader", "follower"))
        for walk in walks:
            own, kind = [], found.kinds[walk[0]]
            for item in found.items[walk].tolist() if kind != NONE else ():
                if item >= 0 and free[item] < ends[item]:
                    own.append(free[item])
                    free[item] += 1
            held = {*own, NONE}
            if own := [node for node in own if leaders[node] in held and followers[node] in held]:
                tasks += [kind, len(own), *own]
        self._recount()
        if tasks:
            steps.anneal(space, state, self._best, np.array(tasks))
        order = np.column_stack(np.broadcast_arrays(NONE, 1, self._first_order))
        for first in range(0, len(order), _BATCH):
            if first and stop():
                control["missing"] += 1
                return
            steps.anneal(space, state, self._best, order[first : first + _BATCH].ravel())

    def _recount(self) -> None:
        """Running totals would drift."""
        state, rows, control = self._state, self._space.rows, self._state.control[0]
        waiting = state.nodes["weight"][state.bank[: control["banked"]]].sum()
        control["cost"] = state.paths["cost"][: control["slots"]].sum() + waiting
        if len(rows):
            below = np.maximum(rows["lower"] - state.sums, 0.0)
            above = np.maximum(state.sums - rows["upper"], 0.0)
            missed = np.maximum(rows["least"] - state.sums, state.sums - rows["most"])
            control["row_cost"] = rows["rate_below"] @ below + rows["rate_above"] @ above
            control["violation"] = missed[missed > 1e-7].sum()

    def improve(
        self, start: list[Tour] | None, iterations: int, stop: Stop, seconds: float | None = None
    ) -> list[Tour] | None:
        found = super().improve(start, iterations, stop, seconds)
        with users_code():
            for each in self._survey.steps:
                each.raise_noted()
        return None if found is None else self._sketch.tours(_columns(found))

    def elite_tours(self, limit: int) -> list[Tour]:
        return self._sketch.tours(_columns(super().elite_tours(limit)))

    def begin(self, start: list[Tour], iterations: int, stop: Stop) -> Schedule:
        control, self._polishing = self._state.control[0], False
        self._state.nodes["weight"] = 0.0
        control["best"], control["price"], control["is_relaxed"] = inf, 0.0, False
        self._load(self._sketch.walks(start or []), stop)
        control["effort"], control["allowed"], self._stage_steps = 0.0, 0.0, int(control["steps"])
        self._first_step = self._stage_steps
        self.adapt(0.0, 0)
        self.advance(0, 0.0)
        return Schedule(iterations, max(_LEAST_STAGE, iterations // _STAGES), _WARM if start else _HOT, _COLD)

    def adapt(self, progress: float, _: int) -> float:
        state, control, kinds = self._state, self._state.control[0], self._space.kinds
        if progress >= _POLISH and not self._polishing and (best := self.best()):
            self._polishing = True
            self._load(_columns(best[1]).walks(self._sketch.network.graph), bool)
        taken, self._stage_steps = control["steps"] - self._stage_steps, int(control["steps"])
        weights = state.nodes["weight"][: self._count]
        if progress < _CLOSING:
            control["is_relaxed"] = control["best"] < inf
            weights *= math.exp(-int(control["is_relaxed"]) * taken / (_WEIGHT_MEMORY * self._count))
        elif not control["missing"] or progress >= _STRICT:
            control["is_relaxed"] = False
        paths = state.paths[: control["slots"]]
        paths = paths[(paths["size"] > 0) & ~kinds["is_lone"][paths["kind"]]]
        links = max(1, paths["size"].sum() + len(paths))
        nodes, total = state.nodes[: self._count], paths["cost"].sum()
        if not control["is_biased"]:
            total -= self._survey.prizes[nodes["item"][nodes["path"] != NONE]].sum()
        whole = abs(total) / links or self._survey.leg or 1.0
        usual = abs(total - (kinds["base"][paths["kind"]].clip(0)).sum()) / links or whole
        np.maximum(
            weights, np.maximum(_LEAST_WEIGHT * whole, self._worths) * nodes["is_required"], out=weights
        )
        control["weight_step"] = _WEIGHT_STEP * whole
        control["price"] = max(control["price"], _LEAST_WEIGHT * whole)
        self._recount()
        length = (control["steps"] - self._first_step) / max(progress, 0.01) / (_SHORT_RUN * self._count)
        # Long legs from a source would keep a run hot to its end, so it cools to the scale of the short ones.
        cooler = min(1.0, _NEAR * self._survey.leg / usual or 1.0)
        return float(usual * cooler ** (progress if length >= 1 else 1.0) * min(1.0, length + 0.05))

    def advance(self, count: int, temperature: float) -> None:
        control = self._state.control[0]
        control["temperature"] = temperature
        control["allowed"] += count * (_EFFORT_PER_ITERATION * _CACHED_NODES // (_CACHED_NODES + self._count))
        steps.anneal(self._space, self._state, self._best, _NO_TASKS)

    def best(self) -> Found | None:
        cost = float(self._state.control[0]["best"])
        return (cost, self._tours(self._best)) if cost < inf else None

    def sample(self) -> Found | None:
        control = self._state.control[0]
        if control["missing"] or control["violation"] >= 1e-6:
            return None
        steps.export(self._state, record := self._record())
        return float(control["cost"] + control["row_cost"]), self._tours(record)

    def _tours(self, record: Record) -> list[Tour]:
        ends, every = record.ends[: record.ends.argmin() or 1], self._space.links
        links = every[chosen := record.links[: ends[-1]]]
        counts = links["end"] - links["first"] + 1
        places, offsets = spans(links["first"], counts), np.append(0, np.cumsum(counts))
        places[offsets[1:] - 1] = chosen
        columns = Columns(offsets[ends], every["arc"][places], record.charges[: len(ends) - 1])
        costs = columns.costs + columns.sums(self._sketch.network.graph.costs)
        return list(zip(columns.keys(), costs.tolist(), strict=True))


def search_in(sketch: Sketch | None, seed: int) -> LocalSearch | None:
    """None if no insertion could begin a path."""
    found = sketch and survey(sketch.network)
    search = sketch and found and LocalSearch(found, sketch, seed)
    return search if search and not search.is_hopeless else None


def _columns(tours: list[Tour]) -> Columns:
    return columns_from_keys([key for key, _ in tours], [cost for _, cost in tours], False)
