"""Plans as CSV for spreadsheets, and as VRPLIB solutions for other solvers' tools."""

import csv
import io
import re
from numbers import Real
from typing import Any

from bpc.core.clock import clock_time
from bpc.core.errors import InputError
from bpc.core.plan import FIGURES, Plan
from bpc.io.route_sheets import ClockTime, RouteSheets
from bpc.problems.routing.data import RoutingProblem
from bpc.problems.routing.schedule import tours_of

_SIGNS = r"=+\-@\uff1d\uff0b\uff0d\uff20"
# Where a formula could begin: at the start, or after whatever a spreadsheet may take for a separator.
_FORMULA = re.compile(rf"^(?=[\t\r\n'])|(?:^|(?<=[;|\t\r\n]))(?=[\s\"]{{0,200}}[{_SIGNS}]|[\s\"]{{200}})")


def plan_to_csv(plan: Plan) -> str:
    """Return one row for each visit, after a byte-order mark that tells Excel that the text is UTF-8."""
    sheets, output = RouteSheets(plan), io.StringIO()
    figures = [name for name in FIGURES if getattr(plan, name) is not None]
    totals = [f"route_{name}" for name in ("cost", *figures)]
    rows: list[list[Any]] = [
        ["route", "vehicle", "visit", "id", *sheets.details, *totals, *sheets.remarks, *sheets.crew]
    ]
    for number, route in enumerate(plan.routes, start=1):
        for position, visit in enumerate(route.visits):
            # A route's figures are on its first row only, so that each column sums to the plan's.
            own = [None if position else getattr(route, name) for name in ("cost", *figures)]
            row: list[Any] = [number, route.vehicle, position, visit.id, *sheets.details_of(visit), *own]
            rows.append([*row, *sheets.remarks_on(visit.id), *sheets.crew_of(route)])
    for name, penalty in sheets.skipped():
        row = ["skipped", None, None, name, *[None] * len(sheets.details), penalty, *[None] * len(figures)]
        rows.append([*row, *sheets.remarks_on(name), *[None] * len(sheets.crew)])
    csv.writer(output).writerows(map(_cell, row) for row in rows)
    return "\ufeff" + output.getvalue()


def _cell(value: Any) -> str:
    if isinstance(value, ClockTime):
        return clock_time(value)
    if isinstance(value, Real):
        return f"{float(value):.12g}"
    # Quotes do not stop a spreadsheet from running a formula, but a leading apostrophe does.
    return "" if value is None else _FORMULA.sub("'", value)


def plan_to_sol(plan: Plan) -> str:
    """Return a VRPLIB solution, in which places are numbered from 0, depots first."""
    problem = plan.problem
    if not isinstance(problem, RoutingProblem):
        raise InputError("only a plan that has its routing problem can be written as .sol; use .json or .csv")
    if plan.cost is None and not plan.routes:
        raise InputError(f"a plan that is {plan.status} has no routes to write as .sol; use .json")
    tours, depots = tours_of(problem, plan), len(problem.depots)
    lines = [
        f"Route #{number}: " + " ".join(str(place) for place in tour.places if place >= depots)
        for number, tour in enumerate(tours, start=1)
    ]
    if plan.cost is not None:
        lines.append(f"Cost {plan.cost:.12g}")
    # The format has no word for these. Other readers take them as remarks.
    if len(problem.vehicles) > 1:
        lines.append("Types: " + " ".join(str(tour.vehicle) for tour in tours))
    if depots > 1:
        lines.append("Starts: " + " ".join(str(tour.places[0]) for tour in tours))
        lines.append("Ends: " + " ".join(str(tour.places[-1]) for tour in tours))
    return "\n".join(lines) + "\n"
