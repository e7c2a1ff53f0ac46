import pytest

import bpc
from tests.effort import slow

DELL_AMICO = "3\r\n0\t4\t-1\t\r\n10\r\n0\t5\t6\t\r\n7\t1e+009\t8\t\r\n9\t3\t1e+009\t\r\n\r\n"
CASAZZA = (
    "N\n2\nVertex\tDemand\n0\t0\n1\t-2\n2\t2\n3\t0\n"
    "Cost matrix\n1.0E9 1 2 0\n1.0E9 0 3 4\n1.0E9 5 0 6\n1.0E9 1.0E9 1.0E9 0\n"
    "Time matrix\n1.0E9 7 8 0\n1.0E9 0 9 10\n1.0E9 11 0 12\n1.0E9 1.0E9 1.0E9 0\n"
)


def read(tmp_path, text, **options):
    (tmp_path / "bikes.txt").write_bytes(text.encode())
    return bpc.read(tmp_path / "bikes.txt", **options)


def test_dell_amicos_format_gets_a_dummy_and_unit_times(tmp_path):
    problem = read(tmp_path, DELL_AMICO, vehicle_count=8, max_duration="10")
    assert [(each.id, each.surplus) for each in problem.stations] == [("1", 4), ("2", -1), ("dummy", -3)]
    assert problem.matrix.distance.tolist() == [[0, 5, 6, 0], [7, 0, 8, 7], [9, 3, 0, 9], [0, 5, 6, 0]]
    assert problem.matrix.time[0].tolist() == [0, 1, 1, 1]
    assert problem.to_json()["vehicles"] == [{"id": "truck", "capacity": 10, "count": 8, "max_duration": 10}]
    assert read(tmp_path, DELL_AMICO, capacity=3).vehicles[0].capacity == 3


def test_casazzas_two_depots_become_one(tmp_path):
    problem = read(tmp_path, CASAZZA, capacity=5)
    assert [station.surplus for station in problem.stations] == [-2, 2]
    assert problem.matrix.distance.tolist() == [[0, 1, 2], [4, 0, 3], [6, 5, 0]]
    assert problem.matrix.time.tolist() == [[0, 7, 8], [10, 0, 9], [12, 11, 0]]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (CASAZZA, {}, "holds no vehicle capacity"),
        (CASAZZA.replace("2\t2", "5\t2"), {}, "line 6: expected vertex 2, found 5"),
        (CASAZZA.replace("Time", "Tame"), {}, "line 13: expected the line 'Time matrix'"),
        (CASAZZA[:-21], {}, "ends before row 4 of the time matrix"),
        (DELL_AMICO.replace("\t8", ""), {}, "line 5: expected 3 distances, found 2"),
        (DELL_AMICO.replace("\t8", "\t-8"), {}, "line 5: a distance must not be negative"),
        (DELL_AMICO.replace("\t8", "\t8,5"), {}, "line 5: entry 3 must be a number"),
        (DELL_AMICO.replace("0\t4", "2\t4"), {}, "line 2: the first demand is the depot's"),
        (DELL_AMICO + "1 2 3", {}, "line 8: the last matrix is complete"),
        (DELL_AMICO, {"fixed_cost": 3}, "but not fixed_cost"),
        (DELL_AMICO, {"max_duration": "8:00"}, "must be a plain number"),
    ],
)
def test_faults_are_placed(tmp_path, text, options, message):
    with pytest.raises(bpc.InputError, match=f"bikes.txt.*{message}"):
        read(tmp_path, text, **options)


@pytest.mark.parametrize(
    ("name", "duration", "cost"),
    [
        ("1Bari30", 10, 17400),
        ("3Bari10", 10, 20600),
        ("3Bari10", 15, 20600),
        ("10Parma30", 10, 31200),
        *slow(("1Bari30", 15, 15000), ("10Parma30", 15, 30900)),
    ],
)
def test_the_published_files_have_their_known_optima(shared, name, duration, cost):
    problem = bpc.read(shared / f"data/bike_sharing_raw/{name}.txt", vehicle_count=8, max_duration=duration)
    plan = bpc.solve(problem, threads=1, lp="highs")
    assert (plan.status, plan.cost) == ("optimal", cost)
