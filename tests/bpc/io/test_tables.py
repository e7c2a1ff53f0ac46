import csv
import datetime
import io
from pathlib import Path

import pytest

from bpc import Depot, InputError, Stop, Vehicle, read
from tests.bpc.io.samples import FLEET, GRID, TABLE, workbook, write

EXAMPLE = Path(__file__).parents[3] / "examples" / "stops.csv"
CLOCKED = "id,lat,lon,open,close,service\nDepot,0,0,8:00,26:00,\na,0,1,8:30 am,2:15 PM,0:10\nb,1,0,,9h30,5\n"
IDS = "id,kind\nLager Süd,depot\nCafé,\n7,\n"


def test_a_table_with_a_fleet_from_options(tmp_path):
    problem = read(
        write(tmp_path, TABLE), capacity=9, vehicle_count=2, ends="last_stop", redistribution=False
    )
    assert problem.depots == (Depot("Lager Süd", 0, 0, 0, 2000),)
    assert problem.stops[0] == Stop("Café", 12.5, -3.25, 1200, 0, 5, 10, 1500, 2.5)
    assert problem.vehicles == (Vehicle("vehicle", 9, 2, ends="last_stop"),)
    assert not problem.redistribution


def rewritten(**style):
    output = io.StringIO()
    csv.writer(output, **style).writerows(csv.reader(io.StringIO(TABLE)))
    return output.getvalue()


@pytest.mark.parametrize(
    "text",
    [
        TABLE.replace(",", "\t"),
        TABLE.replace(",", " , "),
        TABLE.replace(",", ";").replace(".", ","),
        TABLE.replace(",", ";").replace(".", ",").replace("1200", "1.200").replace("1500", "1\xa0500,0"),
        TABLE.replace("1200", '"1,200"').replace("-3", "\u22123"),
        "sep=;\n" + TABLE.replace(",", ";"),
        "[Draft] Stops, week 12\n\nExported: today\n" + TABLE.replace("\n", ",\n,,,\n"),
        TABLE.replace("id,kind,x,y,delivery", "Stop ID,TYPE,X,Y,Demand (kg)").replace("depot", "DEPOT"),
        TABLE.replace("é", "e\u0301").replace("r S", "r\xa0S"),
        "".join(f"{n},{line}\n" for n, line in zip(["", 0, 1, 2], TABLE.splitlines(), strict=True)),
        rewritten(quoting=csv.QUOTE_ALL),
    ],
    ids=range(11),
)
def test_untidy_tables_give_the_clean_result(tmp_path, text):
    assert read(write(tmp_path, text)) == read(write(tmp_path, TABLE))


def test_clock_times_and_the_globe(tmp_path):
    problem = read(write(tmp_path, CLOCKED), speed=30, max_duration="7:30")
    assert [(place.open, place.close) for place in problem.places[:2]] == [(480, 1560), (510, 855)]
    assert [(stop.close, stop.service) for stop in problem.stops] == [(855, 10), (570, 5)]
    assert problem.vehicles[0].max_duration == 450
    assert problem.distance[0, 1:] == pytest.approx(111.195, abs=1e-3)  # one degree
    assert problem.time[0, 1] == pytest.approx(2 * 111.195, abs=1e-2)


def test_a_degree_of_longitude_shrinks_and_wraps(tmp_path):
    problem = read(write(tmp_path, "id,latitude,longitude\ndepot,60,179.5\na,60,-179.5\n"))
    assert problem.distance[0, 1] == pytest.approx(111.195 / 2, abs=0.01)
    assert problem.stops[0].x == pytest.approx(111.195 / 2, abs=0.01)


def test_the_example_reads():
    assert len(read(EXAMPLE, capacity=40, speed=25).stops) == 12


@pytest.mark.parametrize(
    "text",
    [
        GRID,
        "Kilometres\n" + GRID.replace(",", ";").replace(".", ",").upper(),
        GRID[1:],
        "to,7,other,Café,Lager Süd\nCafé,4,9,-,3\nother,9,0,9,9\n7,,9,6,5\nLager Süd,2.5,9,1,0\n",
        "7,Café,Lager Süd,id\n2.5,1,0,Lager Süd\n4,0,3,Café\n0,6,5,7\n",
        "from,to,distance\nLager Süd,Café,1\nLager Süd,7,2.5\n"
        "Café,Lager Süd,3\nCafé,7,4\n7,Lager Süd,5\n7,Café,6",
    ],
    ids=["plain", "semicolons", "no corner", "shuffled", "labels last", "pairs"],
)
def test_distance_tables(tmp_path, text):
    problem = read(write(tmp_path, IDS), distances=write(tmp_path, text, "distances.csv"))
    assert problem.distance.tolist() == [[0, 1, 2.5], [3, 0, 4], [5, 6, 0]]


def test_half_a_grid_is_mirrored_but_a_gap_is_no_road(tmp_path, caplog):
    half = write(tmp_path, ",Lager Süd,Café,7\nLager Süd\nCafé,0:03\n7,1:05,6\n", "half.csv")
    assert read(write(tmp_path, TABLE), times=half).time.tolist() == [[0, 3, 65], [3, 0, 6], [65, 6, 0]]
    for gap in (",", ",inf"):
        problem = read(write(tmp_path, IDS), distances=write(tmp_path, GRID.replace(",4", gap), "gap.csv"))
        assert problem.distance[1].tolist() == [3, 0, float("inf")]
    assert caplog.text.count("no road is assumed") == 1


def test_a_workbook_equals_its_csv_files(tmp_path):
    files = {"fleet": write(tmp_path, FLEET, "fleet.csv"), "distances": write(tmp_path, GRID, "grid.csv")}
    problem = read(workbook(tmp_path, Notes="As of 2020", Sheet1=TABLE, Sheet2=FLEET, Distances=GRID))
    assert problem == read(write(tmp_path, TABLE), **files)
    assert problem.vehicles == (
        Vehicle("van", 3500, 2, 10.5, max_duration=480, depots=("Lager Süd",)),
        Vehicle("bike", 400, ends="last_stop"),
    )


def test_a_workbook_with_a_depot_sheet_and_time_cells(tmp_path):
    stops = [["id", "x", "y", "open", "close"], [1, 3, 4, datetime.time(8, 30), datetime.timedelta(hours=25)]]
    problem = read(workbook(tmp_path, depots="id,x,y\nW,0,0", stops=stops), speed=60)
    assert problem.places == (Depot("W", 0, 0), Stop("1", 3, 4, open=510, close=1500))


def test_workbook_refusals(tmp_path):
    with pytest.raises(InputError, match=r"sheet 'stops', row 3: delivery .* formulas have values"):
        read(workbook(tmp_path, stops=TABLE.replace("1200", "=2*600")))
    path = workbook(tmp_path, stops=TABLE, breaks="after,minutes\n270,45")
    with pytest.raises(InputError, match="sheet 'breaks': this sheet is not supported"):
        read(path)
    assert len(read(path, ignore=["Breaks"]).stops) == 2
    with pytest.raises(InputError, match=r"not a readable \.xlsx"):
        read(write(tmp_path, path.read_bytes()[:300]))


def test_options_settle_what_a_table_leaves_open(tmp_path):
    path = write(tmp_path, "id;x;y;delivery;driver\nW;0;0;;\na;1;1;1.200;x\n")
    assert read(path, depots=["W"], ignore=["Driver"], decimal=",").stops[0].delivery == 1200
    assert read(path, depots="W", ignore="driver", decimal=".").stops[0].delivery == 1.2


def test_loads_without_a_capacity_are_remarked_on(tmp_path, caplog):
    read(write(tmp_path, TABLE))
    assert "no capacity is given" in caplog.text


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (TABLE.replace("returns", "priority"), "line 1: the column 'priority' is not supported"),
        (TABLE.replace("delivery", "delivry"), "did you mean 'delivery'"),
        (TABLE.replace("returns", "demand"), "'delivery' and 'demand' both give delivery"),
        (TABLE.replace("delivery,pickup", "delivery (kg),pickup (m3)"), "is 'returns' in weight or volume"),
        (TABLE.replace("350.5", '"350,5"'), "line 4: .* disagree on the decimal mark"),
        (TABLE.replace("350.5", "350,5"), "line 4: .* column 11, which has no heading"),
        ("id;x;y\ndepot;0;0\na;1,200;3\n", "line 3: x '1,200' is ambiguous"),
        (TABLE.replace("1200", "n/a"), "line 3: delivery must be a number"),
        (TABLE.replace("1200", "-1"), "line 3: delivery must not be negative"),
        (TABLE.replace("Café", '"Café'), "line 3: a quotation mark is never closed"),
        (TABLE.replace("Café", "7"), "line 4: the id '7' is already used"),
        (TABLE + "Total,,19.6,4.75,1550.5\n", "line 5: 'Total' looks like a row of totals"),
        (TABLE.replace("depot", "stop"), "no row is a depot"),
        (TABLE.replace(",10,1500", ",08.30,1500"), "line 3: open '08.30' is ambiguous"),
        (IDS, "'Lager Süd' has no position"),
        (CLOCKED, "give a speed in distance per hour"),
        (CLOCKED.replace("9h30", "9"), "line 4: close '9' is ambiguous beside clock times"),
        (CLOCKED.replace("26:00", "2:00"), "line 2: .* write 26:00"),
        (CLOCKED.replace("b,1,0", "b,91,0"), "line 4: latitude must be between"),
        (CLOCKED.replace("service", "service (moons)"), "time is in min here, but in moons"),
        ("id,x,y\n" + "a,1,1\n" * 12_000, "more places than the limit"),
    ],
    ids=lambda value: value if "\n" not in value else "",
)
def test_refusals_name_the_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=f"input.txt.*{cause}"):
        read(write(tmp_path, text))


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        (FLEET + "Prices as of May\n", {}, "line 4: .* is this row a vehicle"),
        (FLEET.replace("Süd", "Sud"), {}, "line 2: 'Lager Sud' is not a depot; did you mean"),
        (FLEET.replace(",2,", ",2.5,"), {}, "line 2: count must be a whole number"),
        (FLEET, {"capacity": 5}, "capacity cannot be given too"),
    ],
    ids=["footnote", "depot", "count", "twice"],
)
def test_fleet_refusals(tmp_path, text, options, cause):
    with pytest.raises(InputError, match=f"fleet.csv.*{cause}"):
        read(write(tmp_path, TABLE), fleet=write(tmp_path, text, "fleet.csv"), **options)
