"""Random, feasible instances, and the flags of ``gpu-pricing generate split_rebalancing``."""

import argparse
import math

import numpy as np

from bpc.io.fields import Number, fault
from bpc.problems.geometry import MAX_PLACES
from bpc.problems.split_rebalancing.data import Depot, SplitRebalancingProblem, Station, Vehicle

_HALF_SIDE = 500


def generate(
    stations: int = 12,
    capacity: int = 10,
    largest_surplus: int = 12,
    max_duration: float = 3600,
    seed: int = 0,
) -> SplitRebalancingProblem:
    """Stations scattered over a square around the depot, with whole surpluses that sum to 0.

    The fleet has no limit, so the instance is feasible if a route can serve any two stations.
    """
    Number(2, MAX_PLACES - 1, whole=True).read(stations, "stations")
    Number(1, 1e9, whole=True).read(capacity, "capacity")
    Number(1, 1e9, whole=True).read(largest_surplus, "largest_surplus")
    random = np.random.default_rng(int(Number(whole=True).read(seed, "seed")))
    points = random.integers(-_HALF_SIDE, _HALF_SIDE + 1, (stations, 2))
    # No leg between stations is longer than the way through the depot, but for rounding.
    needed = 4 * math.ceil(np.hypot(*points.T).max()) + 2
    if not max_duration >= needed:
        raise fault("max_duration", f"must be at least {needed} to be sure of a plan, not {max_duration:g}")
    surplus = random.integers(-largest_surplus, largest_surplus + 1, stations)
    for at in random.permutation(stations):
        surplus[at] = np.clip(surplus[at] - surplus.sum(), -largest_surplus, largest_surplus)
    return SplitRebalancingProblem(
        Depot("depot", 0, 0),
        [Station(f"s{at + 1}", x, y, int(surplus[at])) for at, (x, y) in enumerate(points.tolist())],
        [Vehicle("truck", capacity, max_duration=max_duration)],
        rounding="nearest",
        name=f"rebalancing_{stations}_seed{seed}",
    )


def add_generator_arguments(parser: argparse.ArgumentParser) -> None:
    """Add a flag for each parameter of the generator."""
    add = parser.add_argument
    add("--stations", type=int, default=12, metavar="N", help="default: %(default)s")
    add("--capacity", type=int, default=10, metavar="LOAD", help="default: %(default)s")
    add("--largest-surplus", type=int, default=12, metavar="LOAD", help="or deficit (default: %(default)s)")
    add("--max-duration", type=float, default=3600, metavar="TIME", help="of a route (default: %(default)s)")
    add("--seed", type=int, default=0, metavar="N", help="default: %(default)s")


def generate_from_arguments(arguments: argparse.Namespace) -> SplitRebalancingProblem:
    """The instance that the flags ask for."""
    return generate(
        arguments.stations,
        arguments.capacity,
        arguments.largest_surplus,
        arguments.max_duration,
        arguments.seed,
    )
