"""The recovery MIP: the best plan that the columns met so far can make."""

import numpy as np

from bpc.model.columns import Columns, columns_from_keys, elementary
from bpc.model.network import Network
from bpc.model.rows import RowSet
from bpc.search.reduction import best_solution_among, binding_rows, signature_of
from bpc.search.relaxation import Relaxation
from master.pool import ColumnPool


class Recovery:
    def __init__(self, network: Network, by_items: bool, pool_size: int) -> None:
        """With `by_items`, only the cheapest elementary column for a set of items is worth keeping."""
        self._by_items, self._detailed = by_items, False
        self._network, self._graph = network, network.graph
        self._pool: ColumnPool[bytes] = ColumnPool(pool_size)
        random = np.random.default_rng(2)
        codes = np.append(random.integers(2**62, size=self._graph.item_count), 0)
        groups = random.integers(2**62, size=network.structure.groups.max() + 1)[network.structure.groups]
        # Columns that serve the same items from one graph, with the same rows, share the sum of these.
        self._codes = np.where(self._graph.items < 0, groups, codes[self._graph.items])[self._graph.heads]
        self._codes += signature_of(tuple(network.rows), self._graph)

    def remember(self, columns: Columns) -> None:
        columns = columns.take(self._network.is_path(columns))
        if self._by_items:
            columns = columns.take(elementary(columns, self._graph))
        keys = columns.keys()
        self._detailed |= columns.details is not None
        self._pool.offer(
            columns.sums(self._codes).tolist() if self._by_items else keys, columns.costs.tolist(), keys
        )

    def recover(self, relaxation: Relaxation, most_columns: int, node_limit: int) -> None:
        """Solve over the remembered columns with the least reduced costs here, free of its branches."""
        self.remember(relaxation.columns)
        contents = self._pool.contents()
        columns = columns_from_keys(
            [key for _, key in contents], [cost for cost, _ in contents], self._detailed
        )
        reduced = columns.costs - relaxation.rows.coefficients(columns) @ relaxation.solution.duals
        chosen = np.argsort(reduced, kind="stable")[
            : int(min(most_columns, relaxation.master.most_columns - 200))
        ]
        chosen = chosen[reduced[chosen] < relaxation.run.incumbent.cutoff - relaxation.solution.objective]
        columns = columns.take(chosen)
        if relaxation.run.incumbent.best is not None:
            known = relaxation.run.translator.columns(relaxation.run.incumbent.best)
            columns = columns.plus(known.take(np.arange(min(known.size, 200))))
        relaxation.run.ledger.counts["recovery_mips"] += 1
        cuts = [row for row in binding_rows(relaxation).rows if row.is_cut]
        rows = RowSet([*self._network.rows, *cuts], self._graph)
        proving = relaxation.cutoff < np.inf
        best_solution_among(relaxation, rows, columns, node_limit, "recovery", proving)


def recover_as_the_paper(relaxation: Relaxation) -> None:
    """He et al.'s rule (their section 4.5.3): the node's master as a MIP, while the gap is over 2%."""
    run = relaxation.run
    if (
        run.options.uses("recovery")
        and not run.incumbent.cost - relaxation.solution.objective <= 0.02 * abs(run.incumbent.cost) < np.inf
    ):
        run.ledger.counts["recovery_mips"] += 1
        with run.ledger.timing("heuristics"):
            columns = relaxation.columns.take(elementary(relaxation.columns, relaxation.graph))
            best_solution_among(relaxation, relaxation.rows, columns, None, "recovery")
