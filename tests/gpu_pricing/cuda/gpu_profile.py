"""Count a GPU's work on hard calls, without a GPU, and print it as a Markdown table.

    python -m tests.gpu_pricing.cuda.gpu_profile FILE ...

A pricing file is priced with elementary paths; a call from `python -m bench record` as it was made.
"""

import argparse
import contextlib
import time
from functools import cache, partial
from math import inf
from pathlib import Path

import numpy as np
import pytest
from numba import njit

from bench.calls import load
from bpc.cli.pricing_instance import pricer_for
from bpc.io.pricing_file import read_pricing
from gpu_pricing.cuda.kernels import layout as at
from gpu_pricing.cuda.kernels.dominance import TILE, shares_of, sift
from gpu_pricing.cuda.kernels.extension import extend
from gpu_pricing.cuda.linking import Linker, entry_point
from tests.gpu_pricing.cuda import stand_in

WIDE = 10_000


_FAST = {"_nrt": False, "error_model": "numpy"}
_LINKER = Linker(
    njit(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_FAST), stand_in.SUPPLIED
)


@cache
def _fast(kernel, kinds):
    """Inlined, optimised and without bounds checks, for billions of tests."""
    entry, _ = entry_point(stand_in.template_of(kernel), kernel, kinds, body=_LINKER.body(kernel, kinds))
    return njit(**_FAST)(entry), contextlib.nullcontext


class Profiler(stand_in.StandIn):
    """Notes each launch's dominance tests, and how many of its threads had work: padding does not count."""

    def __init__(self, number, seed):
        super().__init__(number, seed)
        self.launches = []

    def entry(self, kernel, kinds):
        return _fast(kernel, kinds) if kernel in (extend, sift) else super().entry(kernel, kinds)

    def launcher(self, kernel, kinds, arguments):
        launch = super().launcher(kernel, kinds, arguments)

        def counted(count, arguments):
            control = arguments[0].control.held
            threads = count if kernel is extend else _sifting_threads(*arguments)
            before = control[at.TESTS :].sum()
            launch(count, arguments)
            self.launches.append((threads, control[at.TESTS :].sum() - before))

        return counted if kernel in (extend, sift) else launch

    def wide_share(self):
        threads, tests = np.array(self.launches).T
        return tests[threads >= WIDE].sum() / tests.sum()


def _sifting_threads(network, arena, wave, setting, rules, turn):
    alive = wave.marks.held[at.ALIVE, : wave.pairs] == 1
    counts = network.lane_integers.held[at.COUNT]
    peers = np.bincount(
        wave.candidates.reals.held[at.LANE, : wave.pairs][alive].astype(int), None, len(counts)
    )
    settled = np.maximum(0, np.minimum(counts, turn.oldest) - turn.newest)
    tiles = -(-settled // TILE) + -(-peers // TILE) * (turn.peers & (peers > 1))
    return int(peers @ np.minimum(tiles, shares_of(int(peers.sum()), turn)))


def measure(make_pricer, duals, threshold):
    """The figures of one call. Seconds are the process's own, so that a busy machine does not add to them."""
    make_pricer(backend="cpu", threads=1).price(duals, threshold=threshold, effort="quick")  # compiles
    began = time.process_time()
    on_cpu = make_pricer(backend="cpu", threads=1).price(duals, threshold=threshold)
    seconds = time.process_time() - began
    with pytest.MonkeyPatch.context() as patch:
        made = stand_in.install(patch, Profiler)
        result = make_pricer(backend="cuda", threads=1).price(duals, threshold=threshold)
    assert result.exact and result.lower_bound == pytest.approx(on_cpu.lower_bound)
    work = result.statistics
    return {
        "CPU back end: seconds on one thread": f"{seconds:.1f}",
        "CPU back end: labels": f"{on_cpu.statistics.labels:,}",
        "Passes": f"{work.passes:,}",
        "Waves": f"{work.waves:,}",
        "Launches": f"{work.launches:,}",
        "Synchronisations": f"{work.synchronisations:,}",
        "Megabytes moved": f"{work.bytes_moved / 1e6:.1f}",
        "Peak megabytes on the device": f"{made[0].peak_bytes / 1e6:.0f}",
        "Labels": f"{work.labels:,}",
        "Labels per wave": f"{work.labels // work.waves:,}",
        "Extensions per wave": f"{work.extensions // work.waves:,}",
        "Dominance tests, millions": f"{work.dominance_tests / 1e6:,.0f}",
        f"Tests in launches of {WIDE:,} working threads or more": f"{made[0].wide_share():.1%}",
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", type=Path, help="pricing files, or calls from `bench record`")
    calls = {}
    for path in parser.parse_args().files:
        if path.suffix == ".npz":
            call = load(path)
            calls[path.stem] = call.pricer, call.duals, -1e-6
        else:
            instance = read_pricing(path)
            calls[instance.name] = partial(pricer_for, instance, None), -instance.weight, inf
    columns = [measure(*call) for call in calls.values()]
    print("| |", " | ".join(calls), "|")
    print("|---|" + "--:|" * len(calls))
    for row in columns[0]:
        print("|", row, "|", " | ".join(column[row] for column in columns), "|")


if __name__ == "__main__":
    main()
