"""The search tree: which node comes next, and what has been proved so far."""

import heapq
from math import inf

from bpc.search.node import Node
from bpc.search.node_solver import NodeSolver
from bpc.search.run import Run


class Tree:
    """Every plan below the line lies in an open node, or costs at least `_closed_bound`."""

    def __init__(self, run: Run, solver: NodeSolver) -> None:
        self._run, self._solver = run, solver
        self._open: list[tuple[float, int, Node]] = []
        self._closed_bound, self._serial = inf, 0

    def add(self, node: Node) -> None:
        self._serial += 1
        priority = node.bound if self._run.options.uses("best_bound") else 0.0
        heapq.heappush(self._open, (priority, -self._serial, node))

    def _waiting_bound(self) -> float:
        nodes = self._open[:1] if self._run.options.uses("best_bound") else self._open
        return min([self._closed_bound, *(node.bound for _, _, node in nodes)])

    def explore(self) -> None:
        """Solve nodes until none is left. However it ends, the run's lower bound is up to date."""
        run, solver = self._run, self._solver
        while self._open:
            node = heapq.heappop(self._open)[2]
            if run.rounded(node.bound) >= run.line:
                self._closed_bound = min(self._closed_bound, node.bound)
                continue
            solver.others_bound, run.open_nodes = self._waiting_bound(), len(self._open) + 1
            try:
                children = solver.solve(node)
            finally:
                self._raise_bound(min(solver.bound, solver.others_bound))
            run.counts["nodes"] += 1
            for child in children:
                self.add(child)
            if not children:
                self._closed_bound = min(self._closed_bound, solver.bound)
        run.open_nodes = 0
        self._raise_bound(self._closed_bound)

    def _raise_bound(self, bound: float) -> None:
        # Fixing and enumeration discard the plans at or above the line, so nothing is known beyond it.
        self._run.lower_bound = max(self._run.lower_bound, min(bound, self._run.line))
