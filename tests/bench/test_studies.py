import csv
import json
from pathlib import Path

import pytest

from bench.cli import main
from bench.studies import STUDIES
from bench.studies.echelons import three_echelons
from bpc.problems.routing.generator import Recipe, generate


@pytest.mark.slow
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


@pytest.mark.parametrize(
    ("study", "problem"),
    [
        ("max-wait", "express_backhaul"),
        ("separate-fleets", "store_fulfilment"),
        ("dispatch-rule", "crowd_delivery"),
    ],
)
def test_studies_read_the_same_data_folder_as_the_suites(study, problem, tmp_path):
    folder = tmp_path / "data" / problem
    folder.mkdir(parents=True)
    instance = json.loads((Path(__file__).parents[2] / "examples" / f"{problem}.json").read_text())
    (folder / "mine.json").write_text(json.dumps(instance | {"name": "mine"}))
    assert next(STUDIES[study].rows(tmp_path, 0.0))["instance"] == "mine"
