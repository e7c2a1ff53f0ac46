"""Count a GPU's work and time its host, without a GPU, and print a Markdown table.

    python -m tests.gpu_pricing.cuda.gpu_profile [FILE ...]

A file is a call from `python -m bench record`. The first column is a generated call.
"""

import argparse
import time
from math import inf
from pathlib import Path
from unittest import mock

import gpu_pricing as gp
from bench.calls import load
from bench.generated_calls import routing_call
from gpu_pricing.cuda.backend import CudaBackend
from tests.gpu_pricing.cuda import stand_in
from tests.gpu_pricing.cuda.stand_in.strict_cupy import MemoryPool


def measure(make_pricer, duals, threshold):
    """Seconds are the thread's own, so that a busy machine adds little to them."""
    driver, advance, host_seconds = stand_in.install(), CudaBackend.advance, []
    driver.machine.preempts, MemoryPool.peak = False, 0

    def timed(*arguments):
        began = time.thread_time() - driver.machine.seconds
        outcome = advance(*arguments)
        host_seconds.append(time.thread_time() - driver.machine.seconds - began)
        return outcome

    on_cpu = make_pricer(backend="cpu", threads=1).price(duals, threshold=threshold)
    pricer = make_pricer(backend="cuda", threads=1)
    pricer.price(duals, threshold=threshold, budget=gp.Budget(labels=20_000))  # loads the kernels
    with mock.patch.object(CudaBackend, "advance", timed):
        result = pricer.price(duals, threshold=threshold)
    assert result.exact and abs(result.lower_bound - on_cpu.lower_bound) < 1e-6
    work, cpu = result.statistics, on_cpu.statistics
    return {
        "CPU back end: seconds on one thread": f"{cpu.seconds:.2f}",
        "Labels": f"{work.labels:,}",
        "Waves": f"{work.waves:,}",
        "Launches": f"{work.launches:,}",
        "Synchronisations": f"{work.synchronisations:,}",
        "Host's microseconds for a wave": f"{1e6 * sum(host_seconds) / work.waves:,.0f}",
        "Megabytes moved": f"{work.bytes_moved / 1e6:.1f}",
        "Peak megabytes on the device": f"{MemoryPool.peak / 1e6:.0f}",
        "Dominance tests, millions": f"{work.dominance_tests / 1e6:,.1f}",
        "Dominance tests, against the CPU's": f"{work.dominance_tests / cpu.dominance_tests:.2f}",
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path, help="calls from `bench record`")
    calls = {"generated": (*routing_call(7, customers=100, cut_count=50), inf)}
    for path in parser.parse_args().files:
        call = load(path)
        calls[path.stem] = call.pricer, call.duals, -1e-6
    columns = [measure(*call) for call in calls.values()]
    print("| |", " | ".join(calls), "|")
    print("|---|" + "--:|" * len(calls))
    for row in columns[0]:
        print("|", row, "|", " | ".join(column[row] for column in columns), "|")


if __name__ == "__main__":
    main()
