"""``gpu-pricing doctor``: say what this installation can use, and test its back ends against each other."""

import argparse
import platform
from itertools import pairwise, permutations
from math import inf, isclose
from typing import TYPE_CHECKING

import numpy as np

from bpc.cli.arguments import Subparsers, at_least
from bpc.cli.terminal import printable, stdout_reserved

if TYPE_CHECKING:
    from bpc.io.pricing_file import PricingInstance

_PACKAGES = ("gpu-pricing", "numba", "llvmlite", "numpy", "highspy", "gurobipy")
_GPU_PACKAGES = ("numba-cuda", "cupy-cuda12x", "cupy-cuda13x", "cupy")
# Customers in the self-test: few enough to list every tour, and enough to fill a GPU's blocks.
_FEW, _MANY = 5, 40


def add_parser(subparsers: Subparsers) -> argparse.ArgumentParser:
    """Declare the subcommand."""
    parser = subparsers.add_parser(
        "doctor",
        help="report the back ends and the Gurobi licence, and run a self-test",
        description="Report the back ends, the GPU and the Gurobi licence, and test the GPU against the CPU.",
    )
    parser.add_argument(
        "--device", type=at_least(0, int), default=0, metavar="N", help="the GPU (default: 0)"
    )
    return parser


def run(arguments: argparse.Namespace) -> int:
    """Print the report, and return 1 if a self-test fails. To have no GPU is no failure."""
    from numba import config

    from gpu_pricing import BackendError, describe_gpu
    from gpu_pricing_jit import cache, choice
    from master.lp import describe_gurobi_licence

    _say("Python", f"{platform.python_version()} on {platform.system()} {platform.machine()}")
    _say("Packages", _versions())
    with stdout_reserved():
        licence = describe_gurobi_licence()
    _say("Gurobi licence", licence)
    _say("cpu back end", "available")
    passed = _judge("CPU against brute force", _cheapest_by_brute_force(), _price(_FEW, backend="cpu")[:1])
    _say("Compiler", choice.describe_compiler())  # after the test, which may have met a failure
    _say("Compiled code", f"in {cache.describe_folders()}")
    try:
        name = describe_gpu(arguments.device)
    except BackendError as error:
        _say("cuda back end", f"unavailable: {error}")
        _say("GPU against CPU", "skipped")
        return 0 if passed else 1
    _say("cuda back end", name)
    customers = _FEW if config.ENABLE_CUDASIM else _MANY
    try:
        on_gpu = _price(customers, backend="cuda", device=arguments.device)
    except BackendError as error:
        _say("GPU against CPU", f"FAILED: {error}")
        return 1
    return 0 if _judge("GPU against CPU", _price(customers, backend="cpu"), on_gpu) and passed else 1


def _say(subject: str, text: str) -> None:
    print(f"{subject + ':':25}{printable(text)}", flush=True)


def _versions() -> str:
    from importlib.metadata import PackageNotFoundError, version

    found = []
    for package in (*_PACKAGES, *_GPU_PACKAGES):
        try:
            found.append(f"{package} {version(package)}")
        except PackageNotFoundError:
            found += [f"no {package}"] if package in _PACKAGES else []
    return ", ".join(found)


def _judge(subject: str, expected: list[float], found: list[float]) -> bool:
    passed = len(found) == len(expected) and all(
        isclose(one, other, abs_tol=1e-6) for one, other in zip(found, expected, strict=True)
    )
    _say(subject, "passed" if passed else f"FAILED: the best tours cost {found}, not {expected}")
    return passed


def _instance(customers: int) -> "PricingInstance":
    from bpc.io.pricing_file import PricingInstance

    random = np.random.default_rng(0)
    is_customer = np.arange(customers + 1) > 0
    distance = random.uniform(5, 40, (customers + 1, customers + 1))
    weight, demand = random.uniform((-35, 2), (-5, 6), (customers + 1, 2)).T * is_customer
    return PricingInstance("self-test", distance, weight, demand, 10.0 + customers / 2)


def _price(customers: int, **options: object) -> list[float]:
    """The costs of the best few tours, which takes every kernel."""
    from bpc.cli.pricing_instance import pricer_for

    instance = _instance(customers)
    result = pricer_for(instance, None, **options).best_paths(-instance.weight, 3)
    return result.paths.reduced_costs.tolist() if result.exact else []


def _cheapest_by_brute_force() -> list[float]:
    instance, best = _instance(_FEW), inf
    for length in range(1, _FEW + 1):
        for tour in permutations(range(1, _FEW + 1), length):
            if instance.demand[list(tour)].sum() <= instance.capacity:
                legs = pairwise((0, *tour, 0))
                best = min(best, sum(instance.distance[leg] + instance.weight[leg[1]] for leg in legs))
    return [float(best)]
