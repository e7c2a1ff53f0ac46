"""Pricing by inspection, once a node's paths are enumerated."""

from math import inf

import numpy as np

from bpc.model.columns import Columns
from bpc.model.rows import RowSet
from bpc.search.run import Run
from gpu_pricing_jit import kernel
from gpu_pricing_jit.arrays import Bytes2, Floats, Singles2


class Inspector:
    """Keeps the coefficients, in the rows that arcs cannot carry, of the last columns asked about."""

    def __init__(self, run: Run) -> None:
        self._run, self._graph = run, run.network.graph
        self._inspected: tuple[Columns, RowSet, list[tuple[np.ndarray, np.ndarray]]] | None = None

    def reduced_costs(
        self,
        enumerated: Columns,
        rows: RowSet,
        duals: np.ndarray,
        below: float = inf,
        phase_one: bool = False,
    ) -> np.ndarray:
        """Exact where they are below `below`."""
        if self._inspected is None or self._inspected[0] is not enumerated or self._inspected[1] is not rows:
            dense = [
                (positions, _compact(block.coefficients(enumerated)))
                for positions, block in rows.blocks
                if not block.robust
            ]
            self._inspected = enumerated, rows, dense
            self._run.ledger.work += 2e-9 * sum(coefficients.size for _, coefficients in dense)
        prices = rows.robust_prices(duals)
        reduced = -enumerated.sums(prices.arcs + prices.vertices[self._graph.heads]) + (
            0.0 if phase_one else enumerated.costs
        )
        only_raises = all((duals[positions] <= 0).all() for positions, _ in self._inspected[2])
        for positions, coefficients in self._inspected[2]:
            subtract = _subtract_bytes if coefficients.dtype == np.uint8 else _subtract_singles
            subtract(reduced, coefficients, duals[positions], below if only_raises else inf)
        self._run.ledger.work += 1e-4 + 4e-8 * enumerated.size
        return reduced


def _compact(coefficients: np.ndarray) -> np.ndarray:
    """Rows that pricing cannot put on arcs count whole numbers, which float32 holds exactly."""
    return np.ascontiguousarray(coefficients, np.uint8 if coefficients.dtype == np.uint8 else np.float32)


def _subtract(reduced: np.ndarray, coefficients: np.ndarray, duals: np.ndarray, below: float) -> None:
    for column in range(len(reduced)):
        if reduced[column] < below:
            total = 0.0
            for row in range(len(duals)):
                total += coefficients[column, row] * duals[row]
            reduced[column] -= total


@kernel("pricing by inspection", reorders=True)
def _subtract_bytes(reduced: Floats, coefficients: Bytes2, duals: Floats, below: float) -> None:
    _subtract(reduced, coefficients, duals, below)


@kernel("pricing by inspection", reorders=True)
def _subtract_singles(reduced: Floats, coefficients: Singles2, duals: Floats, below: float) -> None:
    _subtract(reduced, coefficients, duals, below)
