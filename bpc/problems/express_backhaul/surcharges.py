"""Charging the duals of dock rows in pricing.

A trip's coefficient in a dock row depends on the whole trip, so no arc can carry it. The pricer charges the
trips that it has been told of, exactly, and all others nothing. That only lowers reduced costs, so its bounds
hold; a trip that it undercharges is added to those known, and pricing is repeated if need be.
"""

import numpy as np

from bpc.model.columns import NO_COLUMNS, Columns
from bpc.model.extensions import Priced, PricingRequest
from bpc.model.path_rows import Prefixes, PrefixTree
from bpc.model.prices import Prices
from bpc.problems.express_backhaul.dock_rows import DockRow
from gpu_pricing import Graph


class KnownTrips:
    """The trips that have been found to owe a charge, and their nodes in a tree of prefixes."""

    def __init__(self, graph: Graph) -> None:
        self._graph, self._tree, self._trips = graph, PrefixTree(graph), NO_COLUMNS
        self._nodes: dict[bytes, int] = {}

    def resource(self, prices: Prices) -> Prefixes:
        return self._tree.resource(
            np.fromiter(self._nodes.values(), np.int64), self._owed(self._trips, prices)
        )[0]

    def price(self, request: PricingRequest) -> Priced:
        work = 0.0
        while True:
            priced = request.label(request.prices, [self.resource(request.prices)])
            columns, work = (
                priced.columns._replace(costs=priced.columns.sums(self._graph.costs)),
                work + priced.work,
            )
            unpaid = np.zeros(0) if request.exhaustive else self._learn(columns, request.prices)
            if not unpaid.any() or (priced.reduced_costs + unpaid < request.threshold).any():
                return priced._replace(columns=columns, work=work)

    def _learn(self, columns: Columns, prices: Prices) -> np.ndarray:
        """What `resource` has left unpaid of each column's charge. It will not do so again."""
        unpaid, keys = self._owed(columns, prices), columns.keys()
        unpaid *= [key not in self._nodes for key in keys]
        for column in np.flatnonzero(unpaid).tolist():
            self._nodes[keys[column]] = self._tree.node_of(columns.path(column).tolist())
        self._trips = self._trips.plus(columns.take(unpaid != 0))
        return unpaid

    def _owed(self, columns: Columns, prices: Prices) -> np.ndarray:
        owed = np.zeros(columns.size)
        for kind, (rows, duals) in prices.other.items():
            if issubclass(kind, DockRow) and columns.size:
                owed -= kind.coefficients(rows, self._graph, columns) @ duals
        return owed
