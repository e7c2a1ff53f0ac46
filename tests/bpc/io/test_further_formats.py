"""Pickup and delivery files, mixed fleets, and VRPLIB's further sections."""

import pytest

from bpc import InputError, Shipment, ShipmentStop, Vehicle, read
from tests.bpc.io.samples import write

ROPKE = "3 1 100 15 100\n0 0 0 0 0 0 100\n1 3 4 2 7 10 20\n2 6 8 1 -7 30 40\n3 0 0 0 0 0 100\n"
LI_LIM = "25 15 1\n0 0 0 0 0 100 0 0 0\n1 3 4 7 10 20 2 0 2\n2 6 8 -7 30 40 1 1 0\n"
GOLDEN = "2\n0 0 0 0\n1 3 4 5\n2 6 8 5\n2\n10 20 1.0 0 2\n20 35 1.5 0 1\n"
HEAD = "DIMENSION: 3\nVEHICLES: 2\nCAPACITY: 9\nNODE_COORD_SECTION\n1 0 0\n2 3 4\n3 6 8\n"
VRP = HEAD + "DEMAND_SECTION\n1 0\n2 1\n3 1\n"
PAIRED = (
    "TYPE: PDPTW\n"
    + HEAD
    + "PICKUP_AND_DELIVERY_SECTION\n1 0 0 99 0 0 0\n2 7 10 20 2 0 3\n3 -7 30 40 1 2 0\n"
)


@pytest.mark.parametrize(("text", "first", "count"), [(ROPKE, 1, None), (LI_LIM, 1, 25), (PAIRED, 2, 2)])
def test_paired_nodes(tmp_path, text, first, count):
    problem = read(write(tmp_path, text))
    ends = ShipmentStop(str(first), 3, 4, 10, 20, 2), ShipmentStop(str(first + 1), 6, 8, 30, 40, 1)
    assert problem.shipments == (Shipment(f"{first}-{first + 1}", *ends, 7),)
    assert problem.vehicles[0].count == count


def test_a_mixed_fleet(tmp_path):
    assert read(write(tmp_path, GOLDEN)).vehicles[1] == Vehicle("vehicle_2", 20, 1, 35, 1.5)


def test_prizes_groups_and_allowed_clients(tmp_path):
    def stops(section):
        return read(write(tmp_path, VRP + section)).stops

    assert [stop.penalty for stop in stops("PRIZE_SECTION\n1 0\n2 5\n3 0\n")] == [5, None]
    assert [stop.group for stop in stops("MUTUALLY_EXCLUSIVE_GROUP_SECTION\n1 2 3\n")] == ["group 1"] * 2
    problem = read(write(tmp_path, VRP + "VEHICLES_ALLOWED_CLIENTS_SECTION\n1 2 3\n2 2\n"))
    assert [stop.needs for stop in problem.stops] == [(), ("site 1",)]
    assert [vehicle.skills for vehicle in problem.vehicles] == [("site 1",), ()]


def test_geographical_distances_are_tsplibs(tmp_path):
    text = "TYPE: TSP\nDIMENSION: 3\nEDGE_WEIGHT_TYPE: GEO\nNODE_COORD_SECTION\n"
    text += "1 16.47 96.10\n2 16.47 94.44\n3 20.09 92.54\n"
    assert read(write(tmp_path, text)).distance[0].tolist() == [0, 153, 510]  # the start of burma14


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (ROPKE.replace("-7", "-6"), "line 3: 7 is picked up, but 6 dropped off"),
        (ROPKE.replace("15 100", "15 30"), "line 1: .*dial-a-ride"),
        (LI_LIM.replace("1 1 0", "1 2 0"), "line 3: a node must name"),
        (GOLDEN.replace("1.5 0", "1.5 1"), "line 7: a least number"),
        (GOLDEN[:-14], "line 5: expected 2 lines"),
    ],
    ids=range(5),
)
def test_refusals(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(write(tmp_path, text))
