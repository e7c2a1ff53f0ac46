"""Solving one node: price, reduce and cut in turn, until it closes or must be split."""

import logging
from dataclasses import replace
from math import inf

import numpy as np

from bpc.columns import NO_COLUMNS
from bpc.cuts.separation import cut_early
from bpc.heuristics.annealing import Annealing
from bpc.search import reduction
from bpc.search.column_generation import Certificate, ColumnGeneration
from bpc.search.node import Node
from bpc.search.policies import POLICIES
from bpc.search.pricing import Pricing, TooSlowError, first_memory
from bpc.search.relaxation import Relaxation, typical_item_cost
from bpc.search.run import Run

logger = logging.getLogger("bpc")

# A round of cuts is undone if an exact call then needs more labels than this.
_ROLLBACK_LABELS = 1_500_000
# The finishing MIP takes over from cuts at the first of these sizes, and from branching at the second.
_FEW_ROUTES, _MIP_ROUTES = 600, 1500


class NodeSolver:
    """`bound` is that of the node in hand, and is valid at any moment."""

    def __init__(self, run: Run, annealing: Annealing) -> None:
        self._run, self._annealing, self._network = run, annealing, run.formulation.network()
        self.pricing = Pricing(run, self._network)
        self._policy = POLICIES[run.options.preset](run, self.pricing, annealing, self._estimate)
        self._node_effort = 0.0
        self._node: Node | None = None
        self._safe: Node | Relaxation | None = None
        self.others_bound = inf  # the least bound of all other nodes, for the progress display

    @property
    def bound(self) -> float:
        return inf if self._node is None else self._node.bound

    def in_hand(self) -> Node:
        """The node so far, less a round of cuts that may yet be undone. It asks nothing of the LP."""
        safe = self._safe
        assert safe is not None
        if isinstance(safe, Relaxation):
            safe = replace(safe.node, rows=safe.rows.rows, columns=safe.columns, basis=None)
        return replace(safe, bound=self.bound)

    def root(self) -> Node:
        run, network = self._run, self._network
        tours = dict.fromkeys(
            [
                *(run.tours or ()),
                *([] if self._annealing.busy else self._annealing.heuristic.elite_tours(200)),
            ]
        )
        columns = run.formulation.columns(list(tours)) if tours else NO_COLUMNS
        penalty = 4 * max(float(np.abs(columns.costs).max(initial=0.0)), 5 * typical_item_cost(run, network))
        active = np.ones(network.graph.arc_count, bool)
        return Node(
            tuple(network.rows),
            columns,
            active,
            first_memory(run, network),
            penalty,
            run.formulation.least_cost,
        )

    def solve(self, node: Node) -> list[Node]:
        """Returns the children. With none, `bound` is what was proved of the node's plans."""
        run, began = self._run, self._run.effort
        self._node = self._safe = node
        relaxation = self._strengthened(node)
        if relaxation is None:
            return []
        self._node_effort = (
            run.effort - began
            if not self._node_effort
            else 0.8 * self._node_effort + 0.2 * (run.effort - began)
        )
        run.stage = "branching"
        self._policy.before_branching(relaxation)
        if self._is_closed():
            return []
        with run.timing("branching"):
            candidate = self._policy.choose(relaxation, self._node_effort)
        if candidate is None:
            # Every arc's flow is whole, to within rounding, so copies of the same routes share the solution.
            reduction.best_plan_among(relaxation, relaxation.rows, relaxation.support()[0], None, "master")
            if not self._is_closed():
                relaxation.node.bound = max(self.bound, run.formulation.last_resort(relaxation))
                run.check()
            return []
        logger.debug("branching on %s = %.3f", candidate.key, candidate.value)
        run.counts[f"branches_on_{candidate.key[0]}".replace(" ", "_")] += 1
        if run.options.uses("cleanup"):
            relaxation.keep_best_columns(200 + 2 * len(relaxation.rows.rows))
        parent = relaxation.snapshot()
        return [parent.child(row) for row in candidate.branches()]

    def _is_closed(self) -> bool:
        return self._run.rounded(self.bound) >= self._run.line

    def _open(self, node: Node) -> tuple[Relaxation, ColumnGeneration]:
        relaxation = Relaxation(self._run, self._network, node)
        self._node = relaxation.node
        return relaxation, ColumnGeneration(relaxation, self.pricing, self._after_round, cut_early)

    def _after_round(self, relaxation: Relaxation) -> None:
        self._run.lower_bound = max(self._run.lower_bound, min(self.bound, self.others_bound, self._run.line))
        self._policy.primal.after_round(relaxation)

    def _estimate(self, node: Node) -> float:
        return ColumnGeneration(Relaxation(self._run, self._network, node), self.pricing).estimate(2, "quick")

    def _strengthened(self, node: Node) -> Relaxation | None:
        """The node's last relaxation, with a fractional solution; None if the node is closed."""
        run = self._run
        relaxation, generation = self._open(node)
        separation = self._policy.separation(node.depth)
        before_cuts: Node | None = None
        cutting = True
        while True:
            run.stage, self._safe = "pricing", before_cuts or relaxation
            try:
                certificate = generation.converge(_ROLLBACK_LABELS if before_cuts else None)
            except TooSlowError:
                assert before_cuts is not None
                run.counts["rollbacks"] += 1
                relaxation, generation = self._open(replace(before_cuts, bound=self.bound))
                before_cuts, cutting = None, False
                continue
            if certificate is None:
                return None
            self._safe = relaxation
            self._log(relaxation)
            if relaxation.is_integral():
                if relaxation.add_rows(relaxation.offer_plan("master")):
                    continue
                if self._is_closed() or relaxation.scale * typical_item_cost(run, self._network) > 8:
                    return None
                # The plan is far cheaper than the costs were scaled for, so the proof needs finer tolerances.
                relaxation, generation = self._open(relaxation.snapshot())
                continue
            run.offer(run.formulation.plan_near(relaxation), "rounding")
            self._policy.after_convergence(relaxation)
            if self._is_closed():
                return None
            if listed := self._reduce(relaxation, certificate):
                relaxation, generation = self._open(listed)
                before_cuts, cutting = None, True
                separation = self._policy.separation(node.depth + 1)
                continue
            if self._finish(relaxation, _FEW_ROUTES):
                return None
            run.stage = "cutting"
            may_roll_back = relaxation.node.listed is None and run.options.uses("rollback")
            snapshot = relaxation.snapshot() if may_roll_back else None
            with run.timing("cuts"):
                cutting = cutting and separation.strengthen(relaxation)
            if not cutting:
                return None if self._finish(relaxation, _MIP_ROUTES) else relaxation
            before_cuts = snapshot if separation.slows_pricing else None

    def _reduce(self, relaxation: Relaxation, certificate: Certificate) -> Node | None:
        self._run.stage = "reducing"
        reduction.shorten_list(relaxation, self.pricing, certificate)
        reduction.fix_arcs(relaxation, self.pricing, certificate)
        return reduction.list_routes(relaxation, self.pricing, certificate)

    def _finish(self, relaxation: Relaxation, most_columns: int) -> bool:
        closed = reduction.finish_by_mip(relaxation, most_columns)
        if closed:
            relaxation.node.bound = max(relaxation.node.bound, self._run.line)
        return closed

    def _log(self, relaxation: Relaxation) -> None:
        node, run = relaxation.node, self._run
        logger.debug(
            "%.2f s (effort %.2f), depth %d: bound %.3f, best %.3f, "
            "%d rows, %d columns, %d arcs, %s listed, pricing %.3f",
            run.seconds,
            run.effort,
            node.depth,
            relaxation.solution.objective,
            run.cost,
            len(relaxation.rows.rows),
            relaxation.columns.size,
            np.count_nonzero(node.active),
            "none" if node.listed is None else node.listed.size,
            node.pricing_effort,
        )
