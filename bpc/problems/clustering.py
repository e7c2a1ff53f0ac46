"""k-means and k-medoids, which generators use to site depots and stores.

Both start from the same seeded choice and draw nothing after it, so an instance depends on its seed alone.
"""

import numpy as np
from numpy.typing import NDArray

_MAX_ROUNDS = 30

Points = NDArray[np.float64]


def centroids(points: Points, count: int, random: np.random.RandomState) -> Points:
    """The centres of `count` clusters, by Lloyd's k-means."""
    centres = points[_spread(points, count, random)]
    for _ in range(_MAX_ROUNDS):
        before = centres.copy()
        cluster = separations(points, centres).argmin(axis=1)
        for index in np.unique(cluster):
            centres[index] = points[cluster == index].mean(axis=0)
        if np.array_equal(before, centres):
            break
    return centres


def medoids(points: Points, count: int, random: np.random.RandomState) -> list[int]:
    """The indices of `count` distinct points, each the most central of its cluster."""
    chosen = _spread(points, count, random)
    for _ in range(_MAX_ROUNDS if count else 0):
        cluster = separations(points, points[chosen]).argmin(axis=1)
        # Medoids at one address would otherwise all fall into the first one's cluster.
        cluster[chosen] = np.arange(count)
        groups = [np.flatnonzero(cluster == index) for index in range(count)]
        moved = [
            int(group[separations(points[group], points[group]).sum(axis=1).argmin()]) for group in groups
        ]
        if moved == chosen:
            break
        chosen = moved
    return chosen


def separations(origins: Points, targets: Points) -> Points:
    """The Euclidean distance from each origin to each target."""
    across, up = origins[:, :1] - targets[:, 0], origins[:, 1:] - targets[:, 1]
    return np.sqrt(across * across + up * up)


def _spread(points: Points, count: int, random: np.random.RandomState) -> list[int]:
    """Distinct points, each drawn in proportion to its squared distance from those before (k-means++)."""
    chosen: list[int] = []
    nearest = np.full(len(points), np.inf)
    for _ in range(count):
        weights = nearest**2 + 1e-12 if chosen else np.ones(len(points))
        weights[chosen] = 0
        chosen.append(int(random.choice(len(points), p=weights / weights.sum())))
        nearest = np.minimum(nearest, separations(points, points[chosen[-1:]])[:, 0])
    return chosen
