"""``gpu-pricing compile``: fill the cache with all the code that a solve on the CPU can need."""

import argparse
import importlib
import logging
import pkgutil
from functools import partial

from bpc.cli.arguments import Subparsers
from bpc.cli.terminal import logging_to, printable, tell

_WITHOUT_KERNELS = "gpu_pricing.cuda", "bpc.cli", "bpc.tree", "bpc.io", "bpc.plotting"


def add_parser(subparsers: Subparsers) -> argparse.ArgumentParser:
    """Declare the subcommand."""
    return subparsers.add_parser(
        "compile",
        help="compile everything ahead, for a container or a shared installation",
        description="Compile the engine and all problems for this processor, into NUMBA_CACHE_DIR if set.",
    )


def run(arguments: argparse.Namespace) -> int:
    """Return 1 if any of the code could not be kept."""
    import bpc
    import gpu_pricing
    from gpu_pricing_jit import cache, choice, prefetch, workshop
    from gpu_pricing_jit.kernels import RESOURCES, declared_units

    prefetch(gpu_pricing.__name__)
    for package in (gpu_pricing, bpc):
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            if not module.name.startswith(_WITHOUT_KERNELS):
                importlib.import_module(module.name)
    units = declared_units(("gpu_pricing", "bpc", RESOURCES))
    if choice.reason_for_njit():
        units = [unit for unit in units if unit.is_kept_plainly]
    choice.order(units)
    with logging_to(tell, logging.INFO):
        for unit in units:
            choice.compiled(unit, partial(workshop.obtain, unit))
    kept = sum(map(choice.is_kept, units))
    print(printable(f"{kept} of {len(units)} kernels are in {cache.describe_folders()}"))
    return int(kept < len(units))
