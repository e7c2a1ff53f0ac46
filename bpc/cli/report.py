"""Plans and problems as text for people."""

from collections.abc import Iterator, Mapping, Sequence
from numbers import Real

from bpc.cli.terminal import printable
from bpc.core.clock import clock_time
from bpc.core.plan import Plan, Route
from bpc.io.route_sheets import TIMES, distance_name
from bpc.problems import Problem

_ROUNDINGS = {
    "none": "not rounded",
    "nearest": "rounded to the nearest whole number",
    "truncate1": "truncated to one decimal",
}
_VERDICTS = {
    "optimal": "proved",
    "feasible": "not proved optimal",
    "infeasible": "proved to have no plan",
    "unknown": "stopped before a plan was found",
}


def number(value: float | None) -> str:
    """Two decimals, or four digits of a value under 10, with no trailing zeros."""
    if value is None:
        return "-"
    return f"{value + 0.0:.4g}" if abs(value) < 10 else f"{value:.2f}".rstrip("0").rstrip(".")


def percent(share: float | None) -> str:
    """A share as a percentage."""
    return "-" if share is None else f"{share:.2%}"


def distance_rule(problem: Problem) -> str:
    """Where the problem's distances come from."""
    if getattr(problem, "straight_lines", False):
        return "straight lines, which are shorter than roads"
    if problem.matrix is not None:
        return "from the matrix, with no further rounding"
    return f"straight lines (Euclidean), {_ROUNDINGS[problem.rounding]} (rounding: {problem.rounding})"


def plan_report(problem: Problem, plan: Plan) -> str:
    """The routes and then the verdict, which so stays on the screen however long the routes are."""
    facts = {
        "Instance": problem.name,
        "Distances": distance_rule(problem),
        "Status": f"{plan.status} ({_VERDICTS[plan.status]})",
        "Note": plan.message,
        "Unservable": ", ".join(plan.unservable),
        "Skipped": ", ".join(plan.skipped),
        "Totals": _figures(problem, plan).lstrip(", "),
        "Cost": "" if plan.cost is None else number(plan.cost),
        "Lower bound": "" if plan.lower_bound is None else number(plan.lower_bound),
        "Gap": "" if plan.gap is None else percent(plan.gap),
        "Routes": str(len(plan.routes) or ""),
        "Time": f"{plan.seconds:.2f} s",
    }
    summary = [f"{name:<12} {printable(fact)}" for name, fact in facts.items() if fact]
    return "\n".join([*_route_tables(problem, plan), *summary])


def _figures(problem: Problem, owner: Plan | Route) -> str:
    span = _clock_time if getattr(problem, "clock", False) else _cell
    figures = {
        distance_name(problem): _cell(owner.distance),
        "duration": span(owner.duration),
        "waiting": span(owner.waiting),
    }
    return "".join(f", {printable(name)} {text}" for name, text in figures.items() if text)


def _route_tables(problem: Problem, plan: Plan) -> Iterator[str]:
    """A table for each route, with a column for each detail. Nothing is wrapped or cut off."""
    from rich.cells import cell_len

    visits = [visit for route in plan.routes for visit in route.visits]
    # The visit with the most details knows their natural order.
    fullest_first = sorted(visits, key=lambda visit: -len(visit.details))
    keys = list(dict.fromkeys(key for visit in fullest_first for key in visit.details))
    clock = getattr(problem, "clock", False)
    header = ["place", *keys]
    shows = {key: _clock_time if clock and key in TIMES else _cell for key in keys}
    tables = [
        [
            [printable(visit.id), *(shows[key](visit.details.get(key)) for key in keys)]
            for visit in route.visits
        ]
        for route in plan.routes
    ]
    rows = [header, *(row for table in tables for row in table)]
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]

    def line(row: Sequence[str]) -> str:
        pads = [" " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True)]
        values = [pad + cell for pad, cell in zip(pads[1:], row[1:], strict=True)]
        return "  ".join(["", row[0] + pads[0], *values]).rstrip()

    for index, (route, table) in enumerate(zip(plan.routes, tables, strict=True), start=1):
        cost = f"cost {number(route.cost)}"
        yield f"Route {index}: {printable(route.vehicle)}, {cost}{_figures(problem, route)}"
        yield from map(line, [header, *table])
        yield ""


def _clock_time(minutes: object) -> str:
    return clock_time(float(minutes)) if isinstance(minutes, Real) else _cell(minutes)


def _cell(value: object) -> str:
    if isinstance(value, Real):
        return number(float(value))
    if isinstance(value, Mapping):
        return ", ".join(f"{printable(str(key))}: {_cell(part)}" for key, part in value.items())
    return "" if value is None else printable(str(value))
