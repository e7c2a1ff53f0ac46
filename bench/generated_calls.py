"""Pricing calls of realistic size, with duals near those of a master problem."""

from collections.abc import Callable
from typing import Any

import numpy as np

import gpu_pricing as gp


def routing_call(
    seed: int,
    customers: int = 100,
    window: float = 120.0,
    cut_count: int = 50,
    prize: float = 0.75,
    rich: bool = False,
) -> tuple[Callable[..., gp.Pricer], gp.Duals]:
    """Time windows of this width, a load, ng memory and subset-row cuts.

    Returns a function from `Pricer`'s options to a pricer, and the duals. Memory is fixed unless they say
    otherwise. If `rich`, the load is redistributed and duration is limited.
    """
    random = np.random.default_rng(seed)
    places = np.vstack([[35.0, 35.0], random.uniform(0, 70, (customers, 2))])
    distance = np.linalg.norm(places[:, None] - places, axis=2)
    is_stop = np.arange(customers + 1) > 0
    opens = random.uniform(distance[0], np.maximum(distance[0], 490 - window - distance[0])) * is_stop
    windows = gp.TimeWindows(distance, opens, np.where(is_stop, opens + window, 500.0), 10.0 * is_stop)
    delivery, pickup, returns = (random.integers(1, top, customers + 1) * is_stop for top in (30, 15, 6))
    nearest = np.argsort(distance[:, 1:], axis=1)[:, :12] + 1
    resources: list[Any] = [windows, gp.Capacity(300, delivery), gp.NgMemory(nearest[:, :8])]
    if rich:
        resources += [gp.Duration(windows, 400), gp.Redistribution(120, delivery, pickup, returns)]
    cuts = []
    for centre in random.integers(1, customers + 1, cut_count):
        cuts.append(gp.Cut(random.permutation(nearest[centre, :6])[:3].tolist(), memory=nearest[centre]))
    vertices = prize * is_stop * random.uniform(0.7, 1.3, customers + 1) * (7.0 + 0.1 * distance[0])
    duals = gp.Duals(vertices, cuts=-random.uniform(0.2, 4.0, cut_count))
    graph = gp.Graph.from_matrix(distance, sources=0, sinks=0)

    def pricer(**options: Any) -> gp.Pricer:
        made = gp.Pricer(graph, resources, **dict[str, Any](decremental=False) | options)
        made.set_cuts(cuts)
        return made

    return pricer, duals
