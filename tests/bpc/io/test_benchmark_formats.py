import math

import numpy as np
import pytest

from bpc import Depot, InputError, Stop, Vehicle, read
from bpc.io.pricing_file import read_pricing
from tests.bpc.io.samples import CORDEAU, SOLOMON, SPPCC, VRPLIB, write


def extended(extra, kind="CVRP"):
    return VRPLIB.replace("EOF", extra).replace("TYPE : CVRP", f"TYPE : {kind}")


def test_solomon(tmp_path):
    problem = read(write(tmp_path, SOLOMON))
    assert problem.name == "tiny"
    assert problem.depots == (Depot("0", 0, 0, 0, 200),)
    assert problem.stops[1] == Stop("2", 6, 8, delivery=20, open=20, close=90, service=4)
    assert problem.vehicles == (Vehicle("vehicle", 30, count=2),)
    assert problem.distance[0, 1] == 1.4


def test_customers_and_rounding(tmp_path):
    problem = read(write(tmp_path, SOLOMON), customers=2, rounding="none")
    assert [stop.id for stop in problem.stops] == ["1", "2"]
    assert problem.distance[0, 1] == pytest.approx(math.sqrt(2))
    with pytest.raises(InputError, match="cannot keep 4 customers"):
        read(write(tmp_path, SOLOMON), customers=4)


def test_table_options_are_not_ignored_by_other_formats(tmp_path):
    assert read(write(tmp_path, SOLOMON), capacity=None, ignore=[]).name == "tiny"
    with pytest.raises(InputError, match="capacity can only be given for a CSV"):
        read(write(tmp_path, SOLOMON), capacity=5)
    with pytest.raises(TypeError, match="did you mean 'capacity'"):
        read(write(tmp_path, SOLOMON), capcity=5)


def test_cordeau(tmp_path):
    problem = read(write(tmp_path, CORDEAU))
    assert problem.stops[0] == Stop("1", 1, 1, delivery=10, service=2)
    assert problem.vehicles == (
        Vehicle("vehicle_4", 30, 1, depots=("4",)),
        Vehicle("vehicle_5", 40, 1, max_duration=90, depots=("5",)),
    )
    timed = read(write(tmp_path, "6 1 1 1\n0 9\n1 1 1 2 3 1 1 1 40 50\n2 0 0 0 0 0 0 0 99\n"))
    assert (timed.stops[0].open, timed.stops[0].close, timed.depots[0].close) == (40, 50, 99)


def test_vrplib_has_a_free_fleet_and_rounds(tmp_path):
    problem = read(write(tmp_path, VRPLIB))
    assert problem.vehicles == (Vehicle("vehicle", 30),)
    assert problem.stops[2] == Stop("4", -3, 4, delivery=15)
    assert problem.distance[0].tolist() == [0, 1, 10, 5]


def test_vrplib_in_any_order_and_case(tmp_path):
    shuffled = (
        "depot_section\n1 -1\ndemand_section:\n4 15\n2 10\n1 0\n3 20\ncapacity 30\n"
        "Node_Coord_Section\n3\t6\t8\n1 0 0\n2 1 1\n4 -3 4\ndimension: 4\nname: tiny\n"
    )
    assert read(write(tmp_path, shuffled)) == read(write(tmp_path, VRPLIB))


@pytest.mark.parametrize(
    ("layout", "numbers"),
    [
        ("FULL_MATRIX", "9999 1 2 3 1 9999\n4 5 2 4 9999 6 3 5 6 9999"),
        ("UPPER_ROW", "1 2 3\n4 5\n6"),
        ("LOWER_ROW", "1\n2 4\n3 5 6"),
        ("UPPER_COL", "1 2 4 3 5 6"),
        ("LOWER_COL", "1 2 3 4 5 6"),
        ("UPPER_DIAG_ROW", "0 1 2 3 0 4 5 0 6 0"),
        ("LOWER_DIAG_ROW", "0 1 0 2 4 0 3 5 6 0"),
        ("UPPER_DIAG_COL", "0 1 0 2 4 0 3 5 6 0"),
        ("LOWER_DIAG_COL", "0 1 2 3 0 4 5 0 6 0"),
    ],
)
def test_vrplib_matrix_layouts(tmp_path, layout, numbers):
    text = extended(f"EDGE_WEIGHT_FORMAT: {layout}\nEDGE_WEIGHT_SECTION\n{numbers}").replace(
        "EUC_2D", "EXPLICIT"
    )
    expected = [[0, 1, 2, 3], [1, 0, 4, 5], [2, 4, 0, 6], [3, 5, 6, 0]]
    assert read(write(tmp_path, text)).distance.tolist() == expected


def test_vrplib_matrix_follows_a_depot_that_is_not_first(tmp_path):
    text = "DIMENSION: 3\nEDGE_WEIGHT_SECTION\n0 1 2\n3 0 4\n5 6 0\nDEPOT_SECTION\n3\n"
    assert read(write(tmp_path, text)).distance.tolist() == [[0, 5, 6], [2, 0, 1], [4, 3, 0]]


def test_vrplib_windows_service_and_pickups(tmp_path):
    extra = "SERVICE_TIME: 7\nTIME_WINDOW_SECTION\n1 0 99\n2 5 6\n3 0 50\n4 0 50\n"
    extra += "BACKHAUL_SECTION\n1 0\n2 8\n3 0\n4 0"
    problem = read(write(tmp_path, extended(extra, "VRPSPDTW")))
    assert problem.stops[0] == Stop("2", 1, 1, delivery=10, pickup=8, open=5, close=6, service=7)
    assert problem.depots[0].close == 99
    assert not problem.redistribution


def test_vrplib_distance_counts_service_time(tmp_path):
    assert read(write(tmp_path, extended("DISTANCE: 50"))).vehicles[0].max_distance == 50
    (vehicle,) = read(write(tmp_path, extended("DISTANCE: 50\nSERVICE_TIME: 1\nVEHICLES: 2"))).vehicles
    assert vehicle == Vehicle("vehicle", 30, count=2, max_duration=50)


def test_vrplib_groups_the_vehicles_of_several_depots(tmp_path):
    text = extended("VEHICLES: 3\nVEHICLES_DEPOT_SECTION\n1 1\n2 2\n3 1", "MDVRP")
    problem = read(write(tmp_path, text.replace("2 10", "2 0").replace("1\n-1", "1\n2\n-1")))
    assert [depot.id for depot in problem.depots] == ["1", "2"]
    assert [(vehicle.depots, vehicle.count) for vehicle in problem.vehicles] == [(("1",), 2), (("2",), 1)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (extended("RELEASE_TIME_SECTION\n1 0"), "line 20: RELEASE_TIME_SECTION is not supported"),
        (extended("", "VRPB"), "TYPE 'VRPB' is not supported"),
        (extended("", "VRPTW"), "TIME_WINDOW_SECTION is missing"),
        (extended("PROFIT_SECTION\n1 0"), "gpu-pricing price"),
        (extended("CAPACITY: 3"), "CAPACITY appears twice"),
        (VRPLIB.replace("EUC_2D", "XRAY1"), "'XRAY1' is not supported"),
        (VRPLIB.replace("3 20\n", ""), "DEMAND_SECTION has no row for 3"),
        (VRPLIB.replace("3 20", "2 20"), "line 15: .* second row for 2"),
        (VRPLIB.replace("3 20", "3 2,5"), "line 15: .* decimal point"),
        (VRPLIB.replace("1 0\n2 10", "1 4\n2 10"), "node 1: delivery at a depot"),
        (VRPLIB.replace("CAPACITY : 30\n", ""), "CAPACITY is missing"),
        (VRPLIB.replace("DIMENSION : 4", "DIMENSION : 999999999"), "line 4: more places than the limit"),
        (SOLOMON.replace("20     90", "95     90"), "line 12: close .* is before open"),
        (SOLOMON.replace("100     5", "100 5 1 0"), "line 13: expected 7 numbers"),
        (CORDEAU.replace("2 1 3 2", "1 1 3 2"), "periodic VRP"),
        (CORDEAU.replace("20 1 2 1 2", "20 1 1 2"), "line 5: .* only some depots"),
        (CORDEAU[: CORDEAU.index("5 10 10")], "ends before place 5"),
        ("Dear all,\nhello", "not JSON, a benchmark format"),
    ],
    ids=lambda value: value if "\n" not in value else "",
)
def test_refusals_name_the_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=f"input.txt.*{cause}"):
        read(write(tmp_path, text))


def test_pricing_matrix(tmp_path):
    instance = read_pricing(write(tmp_path, SPPCC))
    assert instance.distance.tolist() == [[0, 4, 5], [6, 0, 7], [8, 9, 0]]
    assert (instance.weight.tolist(), instance.demand.tolist(), instance.capacity) == (
        [2, -10, -20],
        [0, 3, 4],
        9,
    )


def test_pricing_profits_are_negative_weights(tmp_path):
    path = write(tmp_path, extended("PROFIT_SECTION\n1 1.5\n2 2\n3 -3\n4 0"))
    assert read_pricing(path).weight.tolist() == [-1.5, -2, 3, 0]
    assert read_pricing(path).distance[0, 1] == pytest.approx(math.sqrt(2))
    assert read_pricing(path, "nearest").distance[0, 1] == 1
    with pytest.raises(InputError, match="PROFIT_SECTION"):
        read_pricing(write(tmp_path, VRPLIB))


@pytest.mark.slow
def test_published_files_agree_with_the_vrplib_package(shared):
    import vrplib

    for folder, style in (("cvrp", "vrplib"), ("solomon", "solomon")):
        paths = sorted((shared / "data" / folder).iterdir())
        assert paths
        for path in paths:
            ours, theirs = read(path, rounding="none"), vrplib.read_instance(path, instance_format=style)
            assert np.allclose(ours.distance, theirs["edge_weight"])
            assert [stop.delivery for stop in ours.stops] == theirs["demand"][1:].tolist()
            assert ours.vehicles[0].capacity == theirs["capacity"]


@pytest.mark.slow
def test_published_multi_depot_and_pricing_files_read(shared):
    for path in (shared / "data" / "cordeau").iterdir():
        problem = read(path)
        assert len(problem.vehicles) == len(problem.depots) > 1
    for path in (shared / "data" / "pricing").glob("*/*"):
        instance = read_pricing(path)
        assert f"-n{len(instance.weight)}-" in instance.name
        assert instance.weight.min() < 0
