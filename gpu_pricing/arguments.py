"""What a caller gives to one call: duals and a budget."""

from collections.abc import Callable
from math import inf
from typing import Any, NamedTuple

import numpy as np

from gpu_pricing.engine.job import EXACT, Job
from gpu_pricing.engine.prepared_graph import PreparedGraph
from gpu_pricing.engine.validation import reals
from gpu_pricing_jit.clock import working_time


class Duals(NamedTuple):
    """Dual values, each subtracted from the cost of a path every time that it uses the vertex, arc or cut.

    A vertex that is both a source and a sink counts only at the start. Cut duals are never positive.

    Attributes
    ----------
    vertices, arcs
        In any of the forms that `Graph.vertex_values` and `Graph.arc_values` take.
    cuts
        One for each cut that was given to `Pricer.set_cuts`.
    """

    vertices: Any = 0.0
    arcs: Any = None
    cuts: Any = None


class Budget(NamedTuple):
    """What ends a call early: `seconds`, a number of `labels` in one pass, or `stop` returning true."""

    seconds: float | None = None
    labels: int | None = None
    stop: Callable[[], bool] | None = None


def job_of(
    prepared: PreparedGraph,
    duals: Duals,
    threshold: float,
    switched_off: np.ndarray | None,
    mirrored: tuple[np.ndarray, ...],
) -> Job:
    """An exact pass. It uses the graph's symmetry if the costs and the `mirrored` arc values share it."""
    graph = prepared.graph
    vertex_cost = -reals(graph._values(duals.vertices, "vertex"), graph.vertex_count, "duals", "vertex")
    arc_cost = graph.costs
    if duals.arcs is not None:
        arc_cost = arc_cost - reals(graph._values(duals.arcs, "arc"), graph.arc_count, "Duals.arcs", "arc")
    if switched_off is not None:
        arc_cost = arc_cost + switched_off
    start_cost = np.full((2, graph.vertex_count), inf)
    start_cost[1, graph.sinks] = vertex_cost[graph.sinks]
    start_cost[1, graph.sources] *= np.where(start_cost[1, graph.sources] < inf, 0.0, 1.0)
    ends = start_cost[0, graph.sources] = vertex_cost[graph.sources]
    twin = prepared.topology.twin
    symmetric = prepared.symmetric and bool(ends.min() == ends.max())
    symmetric = symmetric and all(np.array_equal(values, values[twin]) for values in (arc_cost, *mirrored))
    if symmetric:
        start_cost[:, graph.sources] = ends / 2
    tolerance = _tolerance(float(np.abs(vertex_cost).max()) + prepared.least_cost, threshold)
    return Job(arc_cost, vertex_cost, start_cost.ravel(), tolerance, EXACT, 0, symmetric, False)


def _tolerance(size: float, threshold: float) -> float:
    """Well above the rounding of sums of this size, unless the threshold shows that less matters.

    A negative threshold is the caller's own tolerance, and a positive one a gap.
    """
    matters = -threshold / 64 if threshold < 0 else 1e-7 * threshold or inf
    return min(1e-13 * size, max(5e-16 * size, matters))


def started(budget: Budget | None) -> Budget:
    """The budget with its clock running, so that several calls can share it."""
    if budget is None or budget.seconds is None:
        return budget or Budget()
    if not budget.seconds >= 0:
        raise ValueError(f"Budget.seconds must not be negative, but is {budget.seconds}")
    deadline, stop = working_time() + budget.seconds, budget.stop or bool
    return Budget(None, budget.labels, lambda: working_time() >= deadline or stop())
