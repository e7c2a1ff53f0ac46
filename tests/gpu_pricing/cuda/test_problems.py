"""Whole solves of every problem, priced by the CUDA back end."""

import argparse

import pytest

import bpc
from bpc.cli.generate import add_flags, generated
from tests.effort import slow
from tests.gpu_pricing.test_further_resources import assert_matches_brute_force, level, pairs, timetable
from tests.oracles.rich_routing import optimum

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


@pytest.mark.parametrize("kind", ["routing", *slow(*list(FLAGS)[1:])])
def test_the_kernels_find_the_optimum(kind):
    add_flags(parser := argparse.ArgumentParser(), kind)
    problem = generated(kind, parser.parse_args(FLAGS[kind].split()))
    expected = bpc.solve(problem, backend="cpu", threads=1, lp="highs")
    found = bpc.solve(problem, backend="cuda", threads=1, lp="highs", without=WITHOUT)
    assert (found.status, found.cost) == ("optimal", pytest.approx(expected.cost))
    assert found.statistics["labels"] > 0


@pytest.mark.slow
def test_the_further_rules_of_routing():
    ends = bpc.ShipmentStop("p", 2, 6, close=40), bpc.ShipmentStop("q", 9, 1, open=30)
    stops = [
        bpc.Stop("a", 5, 5, {"kg": 4}, windows=[(0, 9), (50, 60)], group="either"),
        bpc.Stop("b", 7, 2, {"kg": 3}, close=20, group="either"),
        bpc.Stop("c", 1, 8, {"kg": 5}, open=45, close=70, penalty=30),
    ]
    van = bpc.Vehicle("van", {"kg": 9}, 2, 5, max_duration=55, close=80, cost_per_time=0.3)
    shipments = [bpc.Shipment("j", *ends, {"kg": 3})]
    problem = bpc.RoutingProblem([bpc.Depot("d", 0, 0)], stops, [van], shipments=shipments)
    found = bpc.solve(problem, backend="cuda", threads=1, lp="highs", without=WITHOUT)
    assert (found.status, found.cost) == ("optimal", pytest.approx(optimum(problem)))


@pytest.mark.slow
def test_levels_timetables_and_pairs():
    for seed in range(8):
        assert_matches_brute_force([level, timetable, pairs], seed, backend="cuda")
