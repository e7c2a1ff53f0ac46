"""``gpu-pricing compile``: fill the cache with all the code that a solve on the CPU can need."""

import argparse
import importlib
import logging
import pkgutil

from bpc.cli.arguments import Subparsers
from bpc.cli.terminal import logging_to, printable, tell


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
    from gpu_pricing.cpu.backend import prefetch_engine
    from gpu_pricing.cpu.methods import declared_unit
    from gpu_pricing.jit import cache, workshop
    from gpu_pricing.jit.kernels import declared_units
    from gpu_pricing.resources.declaring import declared_kinds

    prefetch_engine()
    for module in pkgutil.walk_packages(bpc.__path__, "bpc."):
        if not module.name.startswith(("bpc.cli", "bpc.cluster", "bpc.io", "bpc.plotting")):
            importlib.import_module(module.name)
    units = [*declared_units(("gpu_pricing", "bpc")), *map(declared_unit, declared_kinds)]
    workshop.order(units)
    with logging_to(tell, logging.INFO):
        for unit in units:
            workshop.obtain(unit)
    kept = sum(cache.holds(unit.file_name) for unit in units if unit.file_name)
    print(printable(f"{kept} of {len(units)} kernels are in {' and '.join(map(str, cache.folders()))}"))
    return int(kept < len(units))
