"""The search tree: which node comes next, and what has been proved so far."""

import heapq
from math import inf
from typing import NamedTuple

from bpc.heuristics.improver import Improver
from bpc.search.node import Node
from bpc.search.run import Run
from bpc.tree.node_solver import NodeSolver


class Frontier(NamedTuple):
    """What is left of a tree. Its best plan lies in one of `nodes`, or reaches `closed_bound` or `cutoff`.

    Fixing and enumeration discard the plans at or above the cutoff, so the nodes say nothing about those.
    """

    nodes: list[Node]
    closed_bound: float
    cutoff: float


class Tree:
    """Each open node waits, is in the solver's hand, or is lent to a worker.

    Attributes
    ----------
    graph_cutoff
        The cutoff under which the graphs were built. They can be built again only under the same one.
    """

    def __init__(self, run: Run, improver: Improver, graph_cutoff: float) -> None:
        self.run, self.solver, self.graph_cutoff = run, NodeSolver(run, improver), graph_cutoff
        self._waiting: list[tuple[float, int, Node]] = []
        self._lent: dict[int, Node] = {}
        self._closed_bound, self._cutoff, self._serial = inf, graph_cutoff, 0
        self._solving = False

    @property
    def size(self) -> int:
        """The number of open nodes."""
        return len(self._waiting) + len(self._lent) + self._solving

    def add(self, node: Node) -> None:
        self._serial += 1
        priority = node.bound if self.run.options.uses("best_bound") else 0.0
        heapq.heappush(self._waiting, (priority, -self._serial, node))

    def graft(self, frontier: Frontier) -> None:
        """Take over the work that another tree has left."""
        self._closed_bound = min(self._closed_bound, frontier.closed_bound)
        self._cutoff = min(self._cutoff, frontier.cutoff)
        for node in frontier.nodes:
            self.add(node)

    def frontier(self) -> Frontier:
        """Valid whenever the run polls, even in the middle of a node."""
        nodes = [node for _, _, node in sorted(self._waiting, key=lambda entry: -entry[1])]
        nodes += [*self._lent.values(), *([self.solver.in_hand()] if self._solving else [])]
        return Frontier(nodes, self._closed_bound, min(self._cutoff, self.run.incumbent.cutoff))

    def clear(self) -> None:
        """Forget every node, to start on another subtree."""
        self._waiting, self._closed_bound = [], inf

    def peek(self) -> Node | None:
        """The next node to solve, once those that have reached the cutoff are closed."""
        while (
            self._waiting
            and self.run.incumbent.rounded(self._waiting[0][2].bound) >= self.run.incumbent.cutoff
        ):
            self._closed_bound = min(self._closed_bound, heapq.heappop(self._waiting)[2].bound)
        return self._waiting[0][2] if self._waiting else None

    def solve_next(self) -> None:
        """Solve the node that `peek` gave. If that fails, it waits again, with its cuts and its bound."""
        run, solver = self.run, self.solver
        node = heapq.heappop(self._waiting)[2]
        self._solving = True
        solver.others_bound, run.reporter.open_nodes = self._others_bound(), self.size
        try:
            children = solver.solve(node)
        except BaseException:
            self.add(solver.in_hand())
            raise
        else:
            run.ledger.counts["nodes"] += 1
            self.graft(Frontier(children, inf if children else solver.bound, inf))
        finally:
            self._solving = False
        self.update_bound()

    def explore(self) -> None:
        """Solve nodes until none is left."""
        while self.peek():
            self.solve_next()

    def lend(self, most: int) -> list[Node]:
        """The next nodes. They stay open, with their bounds, until `settle` is told of them."""
        nodes: list[Node] = []
        while len(nodes) < most and self.peek():
            nodes.append(heapq.heappop(self._waiting)[2])
        self._lent |= {id(node): node for node in nodes}
        return nodes

    def settle(self, nodes: list[Node], left: Frontier | None) -> None:
        """Replace lent nodes by what is left of them. With None they wait again, as they were."""
        self.graft(Frontier(nodes, inf, inf) if left is None else left)
        for node in nodes:
            del self._lent[id(node)]

    def update_bound(self) -> None:
        """Tell the run what is proved. No node may be in hand."""
        run = self.run
        run.lower_bound = max(run.lower_bound, min(self._others_bound(), run.incumbent.cutoff))
        run.reporter.open_nodes = self.size

    def _others_bound(self) -> float:
        waiting = self._waiting[:1] if self.run.options.uses("best_bound") else self._waiting
        nodes = [*(node for _, _, node in waiting), *self._lent.values()]
        return min([self._closed_bound, self._cutoff, *(node.bound for node in nodes)])
