"""What the studies share: finding their instances, and solving them."""

from pathlib import Path
from typing import Any, TypeVar

import bpc
from bench.instances import problem_of
from bench.suites import Selection, cases_of
from bpc.problems import Problem

Kind = TypeVar("Kind", bound=Problem)


def problems_in(data: Path, kind: type[Kind]) -> list[Kind]:
    """The instances of the suite for this problem, the smallest files first."""
    cases = sorted(
        cases_of(kind.kind, data, Selection()), key=lambda case: Path(str(case.source)).stat().st_size
    )
    return [problem for problem in map(problem_of, cases) if isinstance(problem, kind)]


def solved(problem: Problem, time_limit: float, **settings: Any) -> bpc.Plan:
    """`bpc.solve`, but Ctrl-C ends the study and not just this solve."""
    plan = bpc.solve(problem, time_limit=time_limit, **settings)
    if plan.message == "interrupted":
        raise KeyboardInterrupt
    return plan
