"""Strong branching in phases: pseudo-costs pick candidates, the LP ranks them, and pricing decides."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from bpc.branching import probing
from bpc.branching.candidates import Candidates
from bpc.branching.probing import Optimum
from bpc.model.extensions import Candidate, Settled
from bpc.model.inference import clusters_of
from bpc.model.network import Network
from bpc.model.rows import RowSet
from bpc.search.node import Node
from bpc.search.relaxation import Relaxation


class StrongBranching:
    """`estimate` gives a node's objective after a little heuristic pricing."""

    def __init__(self, network: Network, estimate: Callable[[Node], float]) -> None:
        self._network, self._estimate = network, estimate
        # For each key and side: the sum of the gains for each unit of change, and their number.
        self._gains: dict[tuple[int | str, ...], np.ndarray] = {}

    @cached_property
    def _clusters(self) -> np.ndarray:
        network = self._network
        return (
            np.zeros((0, network.graph.item_count), bool)
            if network.is_sparse
            else clusters_of(network.nearness)
        )

    def learn(self, key: tuple[int | str, ...], side: int, change: float, gain: float) -> None:
        self._gains.setdefault(key, np.zeros((2, 2)))[side] += max(gain, 0.0) / max(change, 1e-3), 1

    def choose(self, relaxation: Relaxation, node_work: float) -> Candidate | Settled | None:
        """`node_work` is what a node costs; trying candidates may cost about as much."""
        run, candidates = relaxation.run, Candidates(relaxation)
        counts = candidates.vehicles()
        families = [counts if relaxation.splits_a_vehicle() else []]
        if len(families[0]) == 1:
            return families[0][0]
        if not families[0]:
            families = [counts + candidates.fleets(), candidates.variables(), candidates.visits()]
            if run.traits.branches_on_links:
                families += [candidates.links(False), candidates.sets(self._clusters)]
            families.append(candidates.assignments())
        if isinstance(own := candidates.own(any(families)), Settled):
            return own
        families = own[0] if own[1] else families + own[0]
        if not any(families):
            families = [candidates.last_families()]
        everything = [candidate for family in families for candidate in family]
        if len(everything) <= 1 or not run.options.uses("strong_branching"):
            return max(everything, key=lambda candidate: candidate.balance, default=None)

        objective = relaxation.solution.objective
        gap = min(relaxation.cutoff - objective, 0.05 * abs(objective) + 1 / relaxation.scale)
        shortlist = self._shortlist(families, int(np.clip(400 * node_work, 30, 150)))
        gains = self._probe(relaxation, shortlist, gap)
        if gains is None:
            return max(everything, key=lambda candidate: candidate.balance)
        run.ledger.counts["strong_branchings"] += 1
        for candidate, pair in zip(shortlist, gains, strict=True):
            for side, change in enumerate((candidate.value % 1, 1 - candidate.value % 1)):
                self.learn(candidate.key, side, change, pair[side])
        finalists = np.argsort(-gains.prod(axis=1), kind="stable").tolist()
        trials = int(min(run.tuning.most_finalists, node_work / (8 * relaxation.master.work_of(150))))
        if relaxation.node.enumerated is not None or trials < 2:
            return shortlist[finalists[0]]

        # The LP alone overrates a branch whose columns are merely missing.
        node, best, best_score = relaxation.snapshot(), finalists[0], 0.0
        for at in finalists[:trials]:
            score, branches = gains[at].copy(), shortlist[at].branches()
            for side in np.argsort(score).tolist():
                if score.prod() > best_score:
                    score[side] = np.clip(
                        self._estimate(node.child(branches[side])) - objective, 1e-3 * gap, gap
                    )
            if score.prod() > best_score:
                best, best_score = at, score.prod()
        return shortlist[best]

    def _probe(self, relaxation: Relaxation, shortlist: list[Candidate], gap: float) -> np.ndarray | None:
        """What each branch would add to the objective if no column could be priced."""
        rows, solution, columns = relaxation.rows, relaxation.solution, relaxation.columns
        if rows.is_sparse_for(columns):
            return None
        basic, slack = relaxation.master.basis()
        matrix = rows.coefficients(columns)
        optimum = Optimum(
            matrix, columns.costs, rows.lower, rows.upper, solution.values, solution.duals, (basic, slack)
        )
        trials = RowSet([candidate.make_row() for candidate in shortlist], relaxation.graph).coefficients(
            columns
        )
        gains = probing.gains(optimum, trials, gap, relaxation.run.tuning.probe_pivots)
        relaxation.run.ledger.work += len(shortlist) * (2e-4 + 1e-6 * sum(matrix.shape))
        return None if gains is None else np.clip(np.nan_to_num(gains), 1e-3 * gap, gap)

    def _shortlist(self, families: list[list[Candidate]], size: int) -> list[Candidate]:
        """Half by pseudo-costs, and the rest from each family in turn, the most fractional first."""

        def promise(candidate: Candidate) -> float:
            sums = self._gains[candidate.key]
            return (
                float((sums[:, 0] / np.maximum(sums[:, 1], 1)).prod())
                * candidate.balance
                * (1 - candidate.balance)
            )

        known = [candidate for family in families for candidate in family if candidate.key in self._gains]
        chosen = {
            candidate.key: candidate for candidate in sorted(known, key=promise, reverse=True)[: size // 2]
        }
        ranked = [
            (rank, candidate)
            for family in families
            for rank, candidate in enumerate(
                sorted(family, key=lambda each: 0.15 * (each.key in self._gains) - each.balance)
            )
            if candidate.balance > 0.1 or rank == 0
        ]
        for _, candidate in sorted(ranked, key=lambda entry: entry[0]):
            if len(chosen) < size:
                chosen.setdefault(candidate.key, candidate)
        return list(chosen.values())
