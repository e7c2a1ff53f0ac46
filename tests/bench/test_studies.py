import csv

from bench.cli import main
from bench.studies.echelons import three_echelons
from bpc.problems.routing.generator import Recipe, generate


def test_a_study_gives_a_table_and_a_plot(tmp_path):
    assert main(["study", "half-open", "--rows", "2", "--time-limit", "0.3", "--out", str(tmp_path)]) == 0
    half_open, closed = csv.DictReader((tmp_path / "study-half-open.csv").read_text().splitlines())
    assert float(half_open["half_open_percent"]) > float(closed["half_open_percent"]) == 0
    assert (tmp_path / "study-half-open.png").read_bytes().startswith(b"\x89PNG")


def test_three_echelons_move_all_the_goods():
    problem = generate(Recipe(stops=15, capacity=100))
    (first, _), (second, plan), (third, _) = three_echelons(problem, 5)
    assert not second.check(plan)

    def total(field, *problems):
        return round(sum(getattr(stop, field) for part in problems for stop in part.stops), 6)

    for field in ("delivery", "pickup", "returns"):
        assert total(field, first, third) == total(field, problem)
    assert total("delivery", third) == 0 < total("returns", third) == total("returns", second)
