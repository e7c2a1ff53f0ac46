"""Solving one node: price, reduce and cut in turn, until it closes or must be split."""

import logging
from contextlib import suppress
from dataclasses import replace
from math import inf

import numpy as np

from bpc.branching.candidates import Candidates
from bpc.branching.provisional_cutoffs import next_provisional_cutoff, split_by_cost
from bpc.cuts.separation import cut_early
from bpc.heuristics.improver import Improver
from bpc.model.columns import NO_COLUMNS
from bpc.model.extensions import Candidate, Settled
from bpc.search import reduction
from bpc.search.ascent import with_ascent
from bpc.search.column_generation import Certificate, ColumnGeneration
from bpc.search.labeler import OutOfRoomError, TooSlowError
from bpc.search.node import Node
from bpc.search.pricing import Pricing
from bpc.search.relaxation import Relaxation, typical_item_cost
from bpc.search.run import Run
from bpc.search.weakening import halving, weakened
from bpc.tree.policies import POLICIES

logger = logging.getLogger("bpc")


class NodeSolver:
    """`bound` is that of the node in hand, and is valid at any moment."""

    def __init__(self, run: Run, improver: Improver) -> None:
        self._run, self._improver, self._network = run, improver, run.network
        self.pricing = Pricing(run)
        self._policy = POLICIES[run.options.preset](run, self.pricing, improver, self._estimate)
        self._node_work = 0.0
        self._node: Node | None = None
        self._safe: Node | Relaxation | None = None
        self.others_bound = inf  # the least bound of all other nodes, for the progress display

    @property
    def bound(self) -> float:
        node = self._node
        return (
            inf
            if node is None or self._run.incumbent.rounded(node.bound) >= node.provisional_cutoff
            else node.bound
        )

    def in_hand(self) -> Node:
        """The node so far, less a round of cuts that may yet be undone. It asks nothing of the LP."""
        safe = self._safe
        assert safe is not None
        if isinstance(safe, Relaxation):
            safe = replace(safe.node, rows=safe.rows.rows, columns=safe.columns, basis=None)
        return replace(safe, bound=self.bound)

    def root(self) -> Node:
        run, network, columns = self._run, self._network, NO_COLUMNS
        if run.incumbent.best is not None:
            columns = run.translator.columns(run.incumbent.best)
        if elite := self._improver.elite_tours(200):
            columns = columns.plus(run.translator.columns(elite))
        columns = columns.distinct().plus(network.variables.columns)
        penalty = 4 * max(float(np.abs(columns.costs).max(initial=0.0)), 5 * typical_item_cost(run, -inf))
        active = np.ones(network.graph.arc_count, bool)
        return Node(
            tuple(network.rows), columns, active, self.pricing.first_memory(), penalty, run.traits.least_cost
        )

    def solve(self, node: Node) -> list[Node]:
        """Returns the children. With none, `bound` is what was proved of the node's plans."""
        run, began = self._run, self._run.ledger.work
        self._node = self._safe = node
        run.check()
        if node.centre is None and not node.depth and run.options.uses("dual_ascent"):
            self._node = self._safe = node = with_ascent(run, self.pricing, node)
        try:
            relaxation = self._strengthened(node)
        except OutOfRoomError:
            if children := self._halves():
                return children
            raise
        if relaxation is None:
            return []
        self._node_work = (
            run.ledger.work - began
            if not self._node_work
            else 0.8 * self._node_work + 0.2 * (run.ledger.work - began)
        )
        run.reporter.stage = "branching"
        self._policy.before_branching(relaxation)
        if self._is_closed():
            return []
        if not relaxation.splits_a_vehicle() and (halves := split_by_cost(relaxation)):
            return halves
        with run.ledger.timing("branching"):
            candidate = self._policy.choose(relaxation, self._node_work)
        if not isinstance(candidate, Candidate):
            self._settle(relaxation, candidate)
            return []
        logger.debug("branching on %s = %.3f", candidate.key, candidate.value)
        run.ledger.counts[f"branches_on_{candidate.key[0]}".replace(" ", "_")] += 1
        if run.options.uses("cleanup"):
            relaxation.keep_best_columns(200 + 2 * len(relaxation.rows.rows))
        parent = relaxation.snapshot()
        return [parent.child(row) for row in candidate.branches()]

    def _halves(self) -> list[Node]:
        """The children of the node in hand, which cannot be priced exactly. They keep its bound."""
        run = self._run
        relaxation, generation = self._open(self.in_hand())
        if not run.options.uses("weakening") or (candidate := halving(relaxation)) is None:
            return []
        with suppress(OutOfRoomError):
            generation.estimate(run.tuning.dive_rounds, "quick")
            self._policy.after_convergence(relaxation)
        run.ledger.counts["branches_on_halves"] += 1
        return [relaxation.snapshot().child(row) for row in candidate.branches()]

    def _settle(self, relaxation: Relaxation, settled: Settled | None) -> None:
        """End a node that no branch splits. Its bound stays what was proved, even if that leaves a gap."""
        if settled is None:
            # All is whole to within rounding, so copies of the same paths share the solution.
            reduction.best_solution_among(
                relaxation, relaxation.rows, relaxation.support()[0], None, "master"
            )
        else:
            self._run.ledger.counts["last_resorts"] += 1
            self._run.offer(settled.solution, "last_resort")
            relaxation.node.bound = max(self.bound, settled.bound)

    def _is_closed(self) -> bool:
        return self._run.incumbent.rounded(self.bound) >= self._run.incumbent.cutoff

    def _open(self, node: Node) -> tuple[Relaxation, ColumnGeneration]:
        relaxation = Relaxation(self._run, node)
        self._node = relaxation.node
        return relaxation, ColumnGeneration(relaxation, self.pricing, self._after_round, cut_early)

    def _after_round(self, relaxation: Relaxation) -> None:
        self._run.lower_bound = max(
            self._run.lower_bound, min(self.bound, self.others_bound, self._run.incumbent.cutoff)
        )
        self._policy.scheduler.after_round(relaxation)

    def _estimate(self, node: Node) -> float:
        return ColumnGeneration(Relaxation(self._run, node), self.pricing).estimate(2, "quick")

    def _strengthened(self, node: Node) -> Relaxation | None:
        """The node's last relaxation, with a fractional solution; None if the node is closed."""
        run = self._run
        relaxation, generation = self._open(node)
        separation = self._policy.separation(node.depth)
        before_cuts: Node | None = None
        refined_at = -inf
        cutting = node.depth > 0 or node.cutoff_distance is None or run.traits.is_acyclic
        while True:
            run.reporter.stage, self._safe = "pricing", before_cuts or relaxation
            try:
                certificate = generation.converge(run.tuning.rollback_labels if before_cuts else None)
            except TooSlowError:
                assert before_cuts is not None
                run.ledger.counts["rollbacks"] += 1
                relaxation, generation = self._open(replace(before_cuts, bound=self.bound))
                before_cuts, cutting = None, False
                continue
            except OutOfRoomError:
                if (
                    not run.options.uses("weakening")
                    or (weaker := weakened(relaxation, self.pricing)) is None
                ):
                    raise
                run.ledger.counts["weakenings"] += 1
                (relaxation, generation), cutting = self._open(weaker), False
                continue
            if certificate is None:
                return None
            self._safe = relaxation
            self._log(relaxation)
            if relaxation.is_integral():
                if relaxation.add_rows(relaxation.offer("master")):
                    continue
                if self._is_closed():
                    return None
                if refined_at == run.incumbent.cost or not relaxation.is_too_coarse():
                    return relaxation if Candidates(relaxation).variables(strict=True) else None
                relaxation, generation = self._open(replace(relaxation.snapshot(), centre=None))
                refined_at = run.incumbent.cost
                continue
            relaxation.try_heuristic("heuristic")
            self._policy.after_convergence(relaxation)
            if self._is_closed():
                return None
            if enumerated := self._reduce(relaxation, certificate):
                relaxation, generation = self._open(enumerated)
                before_cuts, cutting = None, True
                separation = self._policy.separation(node.depth + 1)
                continue
            if self._finish(relaxation, run.tuning.few_paths):
                return None
            run.reporter.stage = "cutting"
            may_roll_back = relaxation.node.enumerated is None and run.options.uses("rollback")
            snapshot = relaxation.snapshot() if may_roll_back else None
            with run.ledger.timing("cuts"):
                cutting = cutting and separation.strengthen(relaxation)
            if not cutting:
                return None if self._finish(relaxation, run.tuning.mip_paths) else relaxation
            before_cuts = snapshot if separation.slows_pricing else None

    def _reduce(self, relaxation: Relaxation, certificate: Certificate) -> Node | None:
        if self._is_hopeless(relaxation):
            return None
        self._run.reporter.stage = "reducing"
        reduction.drop_enumerated(relaxation, self.pricing, certificate)
        reduction.fix_arcs(relaxation, self.pricing, certificate)
        return reduction.enumerate_paths(relaxation, self.pricing, certificate)

    def _is_hopeless(self, relaxation: Relaxation) -> bool:
        """Whether the gap is too wide to reduce by, but a whole fleet or provisional cutoff is at hand."""
        run, gap = self._run, relaxation.cutoff - relaxation.solution.objective
        if (
            gap > run.tuning.split_fleet_gap * run.incumbent.magnitude
            and relaxation.node.enumerated is None
            and relaxation.splits_a_vehicle()
        ):
            return True
        is_wide = run.traits.is_acyclic and gap > run.tuning.hopeless_gap * run.incumbent.magnitude
        return (
            is_wide and run.ledger.work > run.tuning.cheap_root and bool(next_provisional_cutoff(relaxation))
        )

    def _finish(self, relaxation: Relaxation, most_columns: int) -> bool:
        closed = reduction.finish_by_mip(relaxation, most_columns)
        if closed:
            relaxation.node.bound = max(relaxation.node.bound, relaxation.cutoff)
        return closed

    def _log(self, relaxation: Relaxation) -> None:
        node, run = relaxation.node, self._run
        logger.debug(
            "%.2f s (work %.2f), depth %d: bound %.3f, best %.3f, "
            "%d rows, %d columns, %d arcs, %s enumerated, pricing %.3f",
            run.deadline.seconds,
            run.ledger.work,
            node.depth,
            relaxation.solution.objective,
            run.incumbent.cost,
            len(relaxation.rows.rows),
            relaxation.columns.size,
            np.count_nonzero(node.active),
            "none" if node.enumerated is None else node.enumerated.size,
            node.pricing_work,
        )
