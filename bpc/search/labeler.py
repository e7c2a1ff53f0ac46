"""Pricing the paths of one graph: by its oracle if it has one, and by the engine."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import nullcontext, suppress
from functools import cached_property, partial
from math import inf
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

import gpu_pricing as gp
from bpc.core.errors import InputError, StoppedError, users_code
from bpc.model.columns import Columns, columns_of
from bpc.model.extensions import LabelingOracle, Priced, PricingRequest
from bpc.model.inference import is_sparse, may_charge, may_revisit
from bpc.model.network import Part
from bpc.model.path_rows import PairRow, PrefixRow, PrefixTree, parities
from bpc.model.prices import Prices
from bpc.model.rows import RankOneRow
from bpc.search.arrangement import arranged, evened
from bpc.search.free_of_charge import free_of_charge
from bpc.search.node import Node
from bpc.search.run import Run
from gpu_pricing.testing import path_costs


class TooSlowError(Exception):
    """A pricing call outgrew its budget of labels, or the memory limit."""


class OutOfRoomError(StoppedError):
    """A call with no budget of labels outgrew the memory limit. Unless it is caught, the search ends."""


class PricingQuery(NamedTuple):
    """Each graph is asked for so many `paths` below `threshold`, with a budget of `labels`.

    Attributes
    ----------
    effort
        One of `gpu_pricing.Pricer.price`'s; or "enumerate", "best" (the best of those) or "fix".
    signature
        For each arc of the network, if one path may stand for all with the same items and the same sum.
    reduced_costs
        Gives those of any columns of the network.
    sharpness
        The threshold is this many times nearer to 0 than the reduced costs that the LP solver overlooks.
    """

    effort: str
    threshold: float
    paths: int
    labels: int | None
    phase_one: bool = False
    signature: np.ndarray | None = None
    reduced_costs: Callable[[Columns], np.ndarray] | None = None
    sharpness: float = 1.0

    @property
    def tolerance(self) -> float:
        return self.threshold * self.sharpness

    @property
    def is_exhaustive(self) -> bool:
        return self.effort in ("enumerate", "best", "fix")


def _finished(rule: Any) -> Any:
    """A rule may have a `prepare` of its own, which the pricer must not call with the search's graph."""
    if not hasattr(rule, "prepare"):
        return rule
    return type(type(rule).__name__, (), {"prepare": lambda _, graph: rule})()


class Labeler:
    """It takes and gives the network's numbers. Its pricers know the part's own."""

    def __init__(self, run: Run, part: Part) -> None:
        self._run, self.part, self._graph = run, part, part.graph
        self._remembers = may_revisit(part.graph)
        self._remembers_all = run.network.is_sparse or (
            isinstance(part.memory, gp.Elementary) and is_sparse(part.graph)
        )
        self._charges = not isinstance(part.oracle, LabelingOracle) and any(map(may_charge, part.resources))
        self._is_whole = part.graph is run.network.graph
        self._pricers: dict[tuple[Any, ...], gp.Pricer] = {}
        self._memories: dict[gp.Pricer, np.ndarray] = {}

    def add_least_memory(self, memory: np.ndarray) -> None:
        """By the network's items: what it takes to stop cycles that use nothing up."""
        if self._remembers and not self._remembers_all:
            own, items = self.part.items >= 0, self.part.items[self.part.items >= 0]
            memory[np.ix_(items, items)] |= self._pricer(False, []).least_memory()[np.ix_(own, own)]

    def release(self) -> None:
        self._pricers, self._memories = {}, {}

    def answer(self, node: Node, prices: Prices, query: PricingQuery) -> Priced:
        part, graph = self.part, self._graph
        self._run.check()
        active = node.active[part.arcs]
        if not active.any():
            return Priced(bound=query.threshold, complete=True, usable=active)
        arcs = prices.arcs[part.arcs] + graph.costs if query.phase_one else prices.arcs[part.arcs]
        own, label = (
            Prices(prices.vertices[part.vertices], arcs, prices.other),
            partial(self._label, node, query),
        )
        if part.oracle is None:
            return self._shifted(label(own))
        request = PricingRequest(
            graph.costs,
            graph.heads,
            own,
            query.threshold,
            query.effort not in ("quick", "heuristic"),
            query.is_exhaustive,
            query.phase_one,
            active,
            node.memory,
            self._run.search,
            label,
        )
        if isinstance(part.oracle, LabelingOracle):
            return self._shifted(part.oracle(request))
        # Rank-1 cuts only raise reduced costs, so a bound that ignores them holds.
        sees_enough = own.other.keys() <= {RankOneRow} and not (query.phase_one and self._charges)
        found = self._consult(request, query, node) if sees_enough and not query.is_exhaustive else None
        return found or self._shifted(label(own))

    def _consult(self, request: PricingRequest, query: PricingQuery, node: Node) -> Priced | None:
        """A user's oracle's answer, unless the engine must be asked after all."""
        name, run = f"the pricing oracle of {self.part.path_set.name}", self._run
        run.ledger.counts["oracle_calls"] += 1
        with users_code():
            answer = self.part.oracle(request)  # type: ignore[misc]
            if not (isinstance(answer, tuple) and len(answer) == 2 and isinstance(answer[0], Iterable)):
                raise InputError(f"{name} must return a list of paths, and a bound or None")
            paths, bound = list(answer[0]), -inf if answer[1] is None else answer[1]
        if not isinstance(bound, Real) or bound != bound:
            raise InputError(f"{name} returned the bound {bound!r}, which is no number")
        arcs = [run.network.arcs_of(path) for path in paths]
        columns = columns_of(arcs, [run.network.sense * path.cost for path in paths])
        columns = columns.take(columns.within(node.active))
        reduced = query.reduced_costs(columns)  # type: ignore[misc]
        if (least := reduced.min(initial=inf)) < bound + query.tolerance - 1e-9 * abs(least):
            raise InputError(f"{name} returned the bound {bound:.10g}, but a path at {least:.10g}")
        kept = np.argsort(reduced, kind="stable")[
            : min(query.paths, np.count_nonzero(reduced < query.threshold))
        ]
        if not len(kept) and bound < query.tolerance:
            return None
        run.ledger.work += (work := 1e-4 + 4e-8 * self._graph.arc_count)
        return Priced(columns.take(kept), reduced[kept], min(float(bound), query.threshold), work, True)

    def _shifted(self, priced: Priced) -> Priced:
        self._run.ledger.work += priced.work
        first, columns = self.part.arcs.start, priced.columns
        return (
            priced._replace(columns=columns._replace(arcs=columns.arcs + np.int32(first)))
            if first
            else priced
        )

    def _pricer(self, is_free: bool, extras: list[Any]) -> gp.Pricer:
        key = is_free, *map(type, extras)
        if key not in self._pricers:
            part, options = self.part, self._run.options
            bars_two_cycles = options.uses("two_cycles") and part.memory is None and self._remembers
            try:
                rules = [self._prepared(each, is_free) for each in self._resources]
                self._pricers[key] = gp.Pricer(
                    self._graph if part.oracle else evened(self._graph),
                    [*rules, *([gp.NoTwoCycles()] if bars_two_cycles else []), *extras],
                    backend=options.backend,
                    device=options.device,
                    threads=options.threads,
                    memory_limit=options.memory_limit,
                    decremental=(options.uses("learnt_memory") and not options.uses("ng_routes"))
                    or self._remembers_all
                    or (part.memory is not None and bool((part.items < 0).any())),
                    bidirectional=options.uses("bidirectional"),
                )
            except (TypeError, ValueError) as error:
                raise InputError(f"{part.path_set.name}: {error}") from error
            self._run.check()
        return self._pricers[key]

    @cached_property
    def _resources(self) -> list[Any]:
        """An oracle that sets resources has chosen their order. A malformed one is for the pricer to name."""
        with suppress(TypeError, ValueError):
            if not isinstance(self.part.oracle, LabelingOracle):
                return arranged(self.part, self._run.options)
        return list(self.part.resources)

    def _prepared(self, resource: Any, is_free: bool) -> Any:
        """Every resource sees the user's own graph, whose costs and items the search may have changed."""
        if isinstance(resource, gp.Lazy):
            rule = self._prepared(resource.resource, False)
            return rule if isinstance(resource.resource, gp.NoTwoCycles) else gp.Lazy(rule)
        if isinstance(resource, type):
            return resource
        with self._run.extension_point() if may_charge(resource) else nullcontext():
            rule = resource.prepare(self.part.path_set.graph) if hasattr(resource, "prepare") else resource
        return _finished(free_of_charge(rule) if is_free and may_charge(resource) else rule)

    def _own_memory(self, memory: np.ndarray | None) -> gp.NgMemory | gp.Elementary | None:
        """No solution repeats the search's items, so of those it may remember what it likes."""
        items, rule = self.part.items, self.part.memory
        if not self._remembers:
            return None
        if self._remembers_all:
            return (
                gp.NgMemory(rule.neighbours | (items >= 0))
                if isinstance(rule, gp.NgMemory)
                else gp.Elementary()
            )
        if memory is None:
            return rule
        own = np.pad(memory, (0, 1), constant_values=True)[np.ix_(items, items)]
        return gp.NgMemory(own if rule is None else np.where(items >= 0, own, rule.matrix(self._graph)))

    def _branching_resources(self, prices: Prices) -> tuple[list[Any], np.ndarray]:
        """The resources that charge rows on pairs and prefixes, and what they leave to the vertices."""
        part, graph, extras, vertices = self.part, self._graph, [], prices.vertices
        if PairRow in prices.other:
            members, duals = prices.other[PairRow]
            extras.append(parities(graph, members[part.vertices], duals))
        rows, duals = prices.other.get(PrefixRow, ((), ()))
        own = [at for at, row in enumerate(rows) if part.arcs.start <= row.arcs[0] < part.arcs.stop]
        if own:
            tree = PrefixTree(graph)
            nodes = [tree.node_of([arc - part.arcs.start for arc in rows[at].arcs]) for at in own]
            rule, least = tree.resource(np.array(nodes), -duals[own])
            extras, vertices = [*extras, rule], vertices.copy()  # type: ignore[list-item]
            vertices[graph.sources] -= least
        return extras, vertices

    def _cut_duals(self, pricer: gp.Pricer, prices: Prices) -> Any:
        if RankOneRow not in prices.other:
            return 0.0
        (table, duals), items = prices.other[RankOneRow], self.part.items
        if not self._is_whole:
            numerators = np.pad(table.numerators, ((0, 0), (0, 1)))[:, items]
            memory = np.pad(table.memory, ((0, 0), (0, 1)), constant_values=True)[:, items]
            table, duals = (
                table._replace(numerators=numerators, memory=memory),
                duals * numerators.any(axis=1),
            )
        pricer.set_cuts(table)
        return duals

    def _label(
        self,
        node: Node,
        query: PricingQuery,
        prices: Prices,
        resources: Sequence[Any] = (),
        one_per_set: bool | None = None,
    ) -> Priced:
        run, part = self._run, self.part
        extras, vertices = self._branching_resources(prices)
        is_free = query.phase_one and self._charges
        pricer, active = self._pricer(is_free, extras), node.active[part.arcs]
        if self._memories.get(pricer, ()) is not node.memory:
            if (memory := self._own_memory(node.memory)) is not None:
                pricer.set_memory(memory)
            self._memories[pricer] = node.memory  # type: ignore[assignment]
        for resource in (*resources, *extras):
            pricer.set_resource(self._prepared(resource, False))
        pricer.set_active_arcs(active)
        duals = gp.Duals(vertices, prices.arcs, self._cut_duals(pricer, prices))
        budget = gp.Budget(labels=query.labels, stop=run.poll)
        try:
            if query.effort == "fix":
                return Priced(usable=pricer.usable_arcs(duals, query.threshold, budget=budget))
            result = self._search(pricer, duals, query, budget, one_per_set)
        except gp.UnboundedError as error:
            raise InputError(f"{part.path_set.name} has paths without end: {error}") from None
        return self._priced(result, query, int(np.count_nonzero(active)), is_free or bool(extras))

    def _search(
        self,
        pricer: gp.Pricer,
        duals: gp.Duals,
        query: PricingQuery,
        budget: gp.Budget,
        one_per_set: bool | None,
    ) -> gp.Result:
        effort, threshold, count = query[:3]
        if not query.is_exhaustive:
            return pricer.price(duals, max_paths=count, threshold=threshold, effort=effort, budget=budget)
        signature = None if query.signature is None else query.signature[self.part.arcs]
        merges = signature is not None and (self._run.traits.interchangeable or bool(one_per_set))
        return pricer.enumerate(
            duals, threshold, max_paths=count, one_per_set=merges, signature=signature, budget=budget
        )

    def _priced(self, result: gp.Result, query: PricingQuery, arcs: int, has_other_costs: bool) -> Priced:
        run, counted, paths = self._run, result.statistics, result.paths
        work = counted.passes * (7e-4 + 4e-8 * arcs) + 9e-7 * counted.labels
        work += 7e-8 * counted.extensions + 1.5e-10 * counted.dominance_tests
        run.ledger.counts["pricing_calls"] += 1
        run.ledger.counts["labels"] += counted.labels
        if result.status == "stopped":
            run.check()
        if result.status in ("label_limit", "memory_limit") and not paths and not query.is_exhaustive:
            run.ledger.work += work
            if query.labels is not None:
                raise TooSlowError
            raise OutOfRoomError(
                f"pricing needs more than the {run.options.memory_limit:g} GB allowed for labels"
            )
        columns = Columns(paths.offsets, paths.arcs, paths.costs)
        if has_other_costs:
            columns = columns._replace(costs=self._true_costs(columns))
        complete = result.exact or (query.effort == "best" and result.status == "path_limit")
        return Priced(columns, paths.reduced_costs, result.lower_bound, work, complete)

    def _true_costs(self, columns: Columns) -> np.ndarray:
        if not self._charges:
            return columns.sums(self._graph.costs)
        rules = [self._prepared(each, False) for each in self.part.resources if may_charge(each)]
        return np.array(
            path_costs(self._graph, rules, [columns.path(at).tolist() for at in range(columns.size)]),
            np.float64,
        )
