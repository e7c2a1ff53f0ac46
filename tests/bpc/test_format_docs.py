import argparse
import json
import re
from pathlib import Path

import pytest

import bpc
from bpc.cli.main import build_parser
from bpc.core.documents import plan_from_json
from bpc.problems import problem_from_json
from tests.oracles.rich_routing import optimum
from tests.plans import brute_force_plan

DOCS = Path(__file__).resolve().parents[2] / "docs"


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / "formats.md").read_text(), re.DOTALL)


def test_the_documented_plan_solves_the_documented_instance():
    instance, plan = blocks("json")
    problem = problem_from_json(instance, "formats.md")
    assert problem.check(plan_from_json(plan, "formats.md")) == []
    assert brute_force_plan(problem).to_json()["routes"] == json.loads(plan)["routes"]


def test_the_documented_code_builds_its_problems():
    costs = []
    for code in blocks("python"):
        names = {}
        exec(code, names)
        costs.append(optimum(names["problem"]))
        assert bpc.solve(names["problem"]).cost == pytest.approx(costs[-1])
    assert costs == [52, 45, 13]


def flags(parser):
    for action in parser._actions:
        yield from (flag for flag in action.option_strings if flag.startswith("--"))
        if isinstance(action, argparse._SubParsersAction):
            for subparser in action.choices.values():
                yield from flags(subparser)


def test_the_documented_flags_are_the_real_ones():
    assert set(re.findall(r"--[a-z][a-z-]*", (DOCS / "cli.md").read_text())) == set(flags(build_parser()))
