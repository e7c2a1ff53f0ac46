"""The cost of a small call on a pricer that is used again and again, as in column generation."""

import time

import numpy as np

from bench.cases import Ours, Row
from bench.instances import random_pricing_instance
from bench.judging import path_fault
from bpc.cli.pricing_instance import pricer_for

_CUSTOMERS, _NG, _WARM_UP_CALLS = 25, 8, 5


def small_calls(ours: Ours, effort: str, count: int) -> Row:
    """Time `count` calls, each with slightly different duals."""
    instance, random = random_pricing_instance(_CUSTOMERS, 0), np.random.RandomState(0)
    pricer = pricer_for(instance, _NG, backend=ours.backend, threads=ours.threads)
    seconds, labels, fault = [], [], ""
    for _ in range(_WARM_UP_CALLS + count):
        duals = -instance.weight * random.uniform(0.95, 1.05, len(instance.weight))
        began = time.perf_counter()
        result = pricer.price(duals, max_paths=10, effort=effort)
        seconds.append(time.perf_counter() - began)
        labels.append(result.statistics.labels)
        for path in result.paths[:1]:
            # The neighbours came from the first weights, so the tour is checked at those.
            cost = path.reduced_cost + float((duals + instance.weight)[list(path.vertices[1:])].sum())
            fault = fault or path_fault(instance, _NG, path.vertices, cost)
    median, slow = 1000 * np.percentile(seconds[_WARM_UP_CALLS:], (50, 95))
    return {
        "solver": ours.label,
        "effort": effort,
        "calls": count,
        "median_ms": float(median),
        "95th_percentile_ms": float(slow),
        "median_labels": int(np.median(labels[_WARM_UP_CALLS:])),
        "fault": fault,
    }
