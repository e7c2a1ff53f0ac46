"""The pricer for a single pricing problem, as ``gpu-pricing price`` and the benchmarks state it."""

from typing import Any

import numpy as np

from bpc.io.pricing_file import PricingInstance
from gpu_pricing import Capacity, Elementary, Graph, NgMemory, Pricer


def pricer_for(instance: PricingInstance, ng: int | None, **options: Any) -> Pricer:
    """The pricer whose duals are ``-instance.weight``. `options` go to `Pricer`.

    Paths are elementary if `ng` is None. Otherwise a customer remembers itself and the ``ng - 1`` customers
    that are cheapest to go to next, weight included, with ties to the lower index.
    """
    graph = Graph.from_matrix(instance.distance, sources=0, sinks=0)
    memory = Elementary() if ng is None else NgMemory(_neighbours(instance, ng))
    return Pricer(graph, [Capacity(instance.capacity, instance.demand), memory], **options)


def _neighbours(instance: PricingInstance, ng: int) -> np.ndarray:
    if ng < 1:
        raise ValueError(f"ng must be at least 1, not {ng}")
    next_cost = instance.distance + instance.weight
    next_cost[:, 0] = np.inf
    np.fill_diagonal(next_cost, -np.inf)
    remembers = np.zeros(next_cost.shape, dtype=bool)
    np.put_along_axis(remembers, np.argsort(next_cost, axis=1, kind="stable")[:, :ng], True, axis=1)
    return remembers
