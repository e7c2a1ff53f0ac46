"""Plans as CSV for spreadsheets, and as VRPLIB solutions for other solvers' tools."""

import csv
import io
import json
import re
from numbers import Real
from typing import Any

from bpc.core.errors import InputError
from bpc.core.plan import Plan
from bpc.problems.routing.data import RoutingProblem
from bpc.problems.routing.schedule import tours_of

_DETAILS_IN_ORDER = ("arrive", "start", "leave", "load")
_FORMULA = re.compile(r"\s*[=+\-@\uff1d\uff0b\uff0d\uff20]|[\t\r\n']")


def plan_to_csv(plan: Plan) -> str:
    """Return one row for each visit, after a byte-order mark that tells Excel that the text is UTF-8."""
    used = dict.fromkeys(key for route in plan.routes for visit in route.visits for key in visit.details)
    details = list(dict.fromkeys(key for key in _DETAILS_IN_ORDER if key in used) | used)
    output = io.StringIO()
    writer = csv.writer(output)
    writer.writerow(map(_cell, ("route", "vehicle", "visit", "id", *details, "route_cost")))
    for number, route in enumerate(plan.routes, start=1):
        for position, visit in enumerate(route.visits):
            # The cost is on a route's first row only, so that the column sums to the plan's cost.
            cost = None if position else route.cost
            row = (number, route.vehicle, position, visit.id, *map(visit.details.get, details), cost)
            writer.writerow(map(_cell, row))
    return "\ufeff" + output.getvalue()


def _cell(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, Real):
        return f"{float(value):.12g}"
    text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, default=str)
    # Quotes do not stop a spreadsheet from running a formula, but a leading apostrophe does.
    return "'" + text if _FORMULA.match(text) else text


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
