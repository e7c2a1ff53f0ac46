"""Whole solves of every problem, priced by the CUDA back end."""

import argparse

import pytest

import bpc
from bpc.cli.generate import add_flags, generated

pytestmark = pytest.mark.usefixtures("gpu")

FLAGS = {
    "routing": "--stops 8",
    "store_fulfilment": "--stores 2 --orders 5 --returns 2 --stock tight --capacity 90",
    "crowd_delivery": "--customers 7 --tasks 3 --depots 2 --drivers 2",
    "express_backhaul": "--hubs 3 --waves 2 --gateway-docks 1",
    "split_rebalancing": "--stations 6",
}
# The answer must then come from pricing.
WITHOUT = ("greedy", "local_search", "flow_bound", "lazy_loads")


@pytest.mark.parametrize("kind", FLAGS)
def test_the_kernels_find_the_optimum(kind):
    add_flags(parser := argparse.ArgumentParser(), kind)
    problem = generated(kind, parser.parse_args(FLAGS[kind].split()))
    expected = bpc.solve(problem, backend="cpu", threads=1, lp="highs")
    found = bpc.solve(problem, backend="cuda", threads=1, lp="highs", without=WITHOUT)
    assert (found.status, found.cost) == ("optimal", pytest.approx(expected.cost))
    assert found.statistics["labels"] > 0
