"""Tables as dispatchers type them: each guess is right, or is said, or is refused."""

import csv
import datetime
import io
import math
import zipfile

import openpyxl
import pytest

import bpc
from bpc import InputError, read
from bpc.cli.main import main
from tests.bpc.io.samples import workbook, write

GLOBE = "id,lat,lon,delivery\ndepot,53.78,-1.55,\nshop,53.88,-1.55,4\n"
ORDERS = """Order No,Customer,Address,Lat,Lon,Weight (kg),Pallets,Time window,Unload (min),Notes
DEPOT,Our yard,1 Yard Road,53.78,-1.55,,,06:00-18:00,,
=A1,Bakery,2 High Street,53.80,-1.55,400,3,08:00 - 09:00; 14:00-15:00,20,a;=1+1;
B,Deli,3 Low Street,53.81,-1.55,100,2,10:00-12:00,10,
"""
VANS = """Van,Payload (t),Pallets,Shift,Cost per mile,Cost per hour,Day rate,Driver
Small 1,0.9,4,06:00-14:00,1.609344,6,90,A
Small 2,0.9,4,06:00-14:00,1.609344,6,90,B
"""
ONE_STOP = """TYPE : CVRP
DIMENSION : 2
EDGE_WEIGHT_TYPE : EUC_2D
CAPACITY : 9
NODE_COORD_SECTION
1 0 0
2 1 1
DEMAND_SECTION
1 0
2 5
DEPOT_SECTION
1
-1
EOF
"""


@pytest.fixture
def day(tmp_path):
    return read(write(tmp_path, ORDERS), fleet=write(tmp_path, VANS, "vans.csv"), speed=30)


def test_headings_units_windows_and_single_vans(day):
    van, bakery = day.vehicles[0], day.stops[0]
    assert (bakery.delivery, bakery.windows) == ({"kg": 400, "pallets": 3}, ((480, 540), (840, 900)))
    assert bakery.details == {"Customer": "Bakery", "Address": "2 High Street", "Notes": "a;=1+1;"}
    assert (van.capacity, van.count, van.open, van.close) == ({"kg": 900, "pallets": 4}, 1, 360, 840)
    assert (van.cost_per_distance, van.cost_per_time, van.fixed_cost) == pytest.approx((1, 0.1, 90))
    assert (day.speed, day.distance_unit, day.straight_lines) == (0.5, "km", True)


def test_route_sheets_have_clock_times_and_keep_text_as_text(day, tmp_path):
    plan = bpc.solve(day, lp="highs", threads=1)
    assert sorted(route.vehicle for route in plan.routes) == ["Small 1", "Small 2"]
    for name in ("plan.csv", "plan.xlsx"):
        plan.write(tmp_path / name)
    text = (tmp_path / "plan.csv").read_text("utf-8-sig")
    row = list(csv.DictReader(io.StringIO(text)))[1]
    assert (row["start"], row["leave"], row["Address"], row["Driver"]) == (
        "08:00",
        "08:20",
        "2 High Street",
        "A",
    )
    assert float(row["straight-line distance (km)"]) == pytest.approx(2.224, abs=1e-3)
    for separator in ",;\t|":
        assert not any(
            cell.startswith("=") for row in csv.reader(io.StringIO(text), delimiter=separator) for cell in row
        )
    book = openpyxl.load_workbook(tmp_path / "plan.xlsx")
    assert book.sheetnames == ["Plan", "1 Small 1", "2 Small 2"]
    cells = {cell.value: cell.data_type for row in book["1 Small 1"] for cell in row}
    assert (cells["=A1"], datetime.timedelta(hours=8) in cells) == ("s", True)
    assert "Timeline" in [axes.get_title("left") for axes in plan.plot().axes]


def test_a_checkpoint_ignores_texts_and_resumes_with_or_without_pooling(day, tmp_path):
    renamed = read(write(tmp_path, ORDERS.replace("Deli", "Shop")), fleet=tmp_path / "vans.csv", speed=30)
    for name, without in (("pooled", ()), ("apart", ["pooling"])):
        first = bpc.solve(day, lp="highs", checkpoint=tmp_path / name, without=without)
        assert bpc.solve(renamed, lp="highs", checkpoint=tmp_path / name).cost == pytest.approx(first.cost)


def test_shipments_skills_penalties_groups_and_own_roads(tmp_path):
    stops = "id,kind,x,y,amount,shipment,needs,penalty,group\nW,depot,0,0\n"
    stops += "p,pickup,1,0,5,j,lift\nq,dropoff,2,0,,j,,9\na,,3,0,1,,,4,g"
    fleet = "id,count,skills,speed factor,matrix\nv,1,lift; cold,2,Lanes"
    lanes = "from,to,distance\nW,p,7\np,q,8\nq,W,9"
    problem = read(workbook(tmp_path, stops=stops, vehicles=fleet, Lanes=lanes))
    (shipment,), (stop,), (vehicle,) = problem.shipments, problem.stops, problem.vehicles
    assert (shipment.amount, shipment.needs, shipment.penalty, shipment.dropoff.id) == (5, ("lift",), 9, "q")
    assert (stop.group, stop.penalty, vehicle.skills, vehicle.speed_factor) == ("g", 4, ("lift", "cold"), 2)
    assert vehicle.matrix.distance[0].tolist() == [0, 7, 9, math.inf]


@pytest.mark.parametrize(
    ("opens", "closes", "window"),
    [
        ("2026-03-03 22:00", "2026-03-04T02:00", (1320, 1560)),
        ("31/03/2026 22:00", "01/04/2026 02:00", (1320, 1560)),
        ("3/4/26 10:00 pm", "3/5/26 2:00 am", (1320, 1560)),
        ("4.3.2026 08:00", "4.3.2026 09:00", (480, 540)),
    ],
)
def test_dates_with_times(tmp_path, opens, closes, window):
    stop = read(write(tmp_path, f"id,x,y,from,to\ndepot,0,0\na,1,1,{opens},{closes}\n"), speed=9).stops[0]
    assert (stop.open, stop.close) == window


def test_hours_and_metres_are_converted(tmp_path):
    stops = write(tmp_path, "id,open (h),close (h),service_min\ndepot,6,18\na,8,12.5,10\n")
    roads = write(tmp_path, "from,to,distance (m),time (s)\ndepot,a,1500,90\n", "roads.csv")
    problem = read(stops, distances=roads, fleet=write(tmp_path, "id,count,range (km)\nv,1,40", "fleet.csv"))
    assert (problem.stops[0].close, problem.stops[0].service, problem.time[0, 1]) == (750, 10, 1.5)
    assert (problem.vehicles[0].max_distance, problem.distance[0, 1]) == (40_000, 1500)


def test_one_message_names_all_that_is_unclear_and_columns_settle_it(tmp_path):
    path = write(tmp_path, "id,lat,lon,Kilos shipped,Colour,close\ndepot,1,1,,,18:00\na,1,2,5,red,9:00\n")
    with pytest.raises(InputError) as refusal:
        read(path)
    assert [
        "Kilos" in line or "Colour" in line or "--speed" in line for line in str(refusal.value).split("\n")
    ] == [True] * 3
    stop = read(path, speed=30, columns={"kilos shipped": "delivery", "Colour": "notes"}).stops[0]
    assert (stop.delivery, stop.details) == (5, {"Colour": "red"})


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (GLOBE + "Depot Cafe,53.9,-1.55,\n", "which of 'depot', 'Depot Cafe' are depots"),
        (GLOBE.replace("delivery", "close"), "close 4 is ambiguous: hours or minutes"),
        (GLOBE.replace("delivery", "window"), "a window is written as 08:00-10:00"),
    ],
)
def test_doubtful_guesses_are_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        read(write(tmp_path, text), speed=30)
    assert "input.txt" in str(refusal.value)


@pytest.mark.parametrize(
    ("text", "fleet", "said"),
    [
        (GLOBE.replace("lat,lon", "y,x"), "type,capacity\nv,9", "look like degrees"),
        (GLOBE.replace("depot", "Depot North"), "type,capacity\nv,9", "taken to be 'Depot North'"),
        (GLOBE, "type,capacity,cost \uff08km\uff09\nv,9,", "taken as 1"),
        (GLOBE.replace("delivery", "group"), "type,capacity\nv,9", "only one stop of each group"),
        (GLOBE, "id,capacity\nv,9", "any number of such vehicles"),
        (GLOBE, "type,capacity,max_duration\nv,9,8", "taken as minutes"),
    ],
)
def test_assumptions_are_said(tmp_path, caplog, text, fleet, said):
    read(write(tmp_path, text), fleet=write(tmp_path, fleet, "fleet.csv"), speed=30)
    assert [said in record.message for record in caplog.records] == [True]


def test_a_formula_stored_as_zero_is_refused(tmp_path):
    path, stale = workbook(tmp_path, stops=GLOBE.replace(",4", ",=6*10")), io.BytesIO()
    with zipfile.ZipFile(path) as source, zipfile.ZipFile(stale, "w") as target:
        for name in source.namelist():
            target.writestr(
                name, source.read(name).replace(b"<v />", b"<v>0</v>").replace(b"<v></v>", b"<v>0</v>")
            )
    assert b"<v>0</v>" in stale.getvalue()
    with pytest.raises(InputError, match=r"input\.txt.* row 3: delivery .* formulas have values"):
        read(write(tmp_path, stale.getvalue()))


def cost_of(problem):
    return bpc.solve(problem, lp="highs", threads=1).cost


def test_a_rate_per_mile_is_paid_for_miles(tmp_path):
    fleet = write(tmp_path, "type,capacity,cost per mile\nv,9,1", "fleet.csv")
    assert cost_of(read(write(tmp_path, GLOBE), fleet=fleet)) == pytest.approx(13.82, abs=0.005)


def test_a_mixed_fleet_pays_its_fixed_costs_and_a_scale_keeps_its_digits(tmp_path):
    assert cost_of(read(write(tmp_path, "1\n0 0 0 0\n1 3 4 5\n2\n4 1 1.0 0 1\n9 10 1.0 0 1\n"))) == 20
    assert cost_of(read(write(tmp_path, f"SCALE : 10\n{ONE_STOP}"))) == pytest.approx(2.8)


def test_a_solution_may_state_a_scaled_cost(tmp_path):
    problem = read(write(tmp_path, ONE_STOP.replace("2 1 1", "2 3 4")))
    assert bpc.read_plan(write(tmp_path, "Route #1: 1\nCost 10000\n", "plan.sol"), problem).cost == 10


def test_a_cell_in_the_last_column_is_refused_by_the_files_name(tmp_path):
    rows = [line.split(",") for line in GLOBE.splitlines()]
    path = workbook(tmp_path, stops=[*rows, {"A": "far", "XFD": 1}])
    with pytest.raises(InputError, match=r"input\.xlsx.* row 4"):
        read(path, speed=35)


def test_a_workbook_as_typed_becomes_a_sheet_for_each_van(tmp_path):
    orders = "Tuesday\n" + ORDERS.replace("=A1", "A")
    path, output = workbook(tmp_path, Orders=orders, Vans=VANS), tmp_path / "day.xlsx"
    assert main(["solve", str(path), "--speed", "35", "--penalty", "500", "--output", str(output)]) == 0
    assert openpyxl.load_workbook(output).sheetnames == ["Plan", "1 Small 1", "2 Small 2"]


@pytest.mark.parametrize(
    ("heading", "field"),
    [
        *[("Max km", "max_distance"), ("Max (kg)", "capacity"), ("Max (min)", "max_duration")],
        *[("Rate per day", "fixed_cost"), ("Cost/day", "fixed_cost"), ("Cost per minute", "cost_per_time")],
    ],
)
def test_a_unit_settles_what_a_heading_means(tmp_path, heading, field):
    fleet = write(tmp_path, f"type,{heading}\nv,200", "fleet.csv")
    assert getattr(read(write(tmp_path, GLOBE), fleet=fleet, speed=30).vehicles[0], field) == 200


def test_a_vehicles_own_matrix_is_converted_and_a_title_is_no_unit(tmp_path):
    write(tmp_path, "Lanes in miles\n,depot,shop\ndepot\nshop,10", "lanes.csv")
    fleet = write(tmp_path, "type,matrix\nv,lanes.csv", "fleet.csv")
    vehicle = read(write(tmp_path, GLOBE), fleet=fleet).vehicles[0]
    assert vehicle.matrix.distance[0, 1] == pytest.approx(16.09344)
    times = write(tmp_path, "Times at rush hour\n,depot,shop,Store S\ndepot\nshop,10", "times.csv")
    problem = read(write(tmp_path, GLOBE.replace("delivery", "service (min)")), times=times)
    assert problem.time[0, 1] == 10


def test_times_stay_in_hours_where_all_headings_say_so(tmp_path):
    problem = read(write(tmp_path, GLOBE.replace("delivery", "close (h)")), speed=30, max_duration=8)
    assert (problem.stops[0].close, problem.speed, problem.clock) == (4, 30, False)


@pytest.mark.parametrize(
    ("column", "cell", "cause"),
    [
        ("window", "2:00-4:00 pm", "am or pm at both ends"),
        ("pallets", "4", "in weight, but the loads are in pallets"),
    ],
)
def test_halves_that_do_not_match_are_refused(tmp_path, column, cell, cause):
    stops = write(tmp_path, GLOBE.replace("delivery", column).replace(",4", f",{cell}"))
    with pytest.raises(InputError, match=cause):
        read(stops, fleet=write(tmp_path, "type,payload\nv,1200", "fleet.csv"), speed=30)
