"""Reading a problem or a plan from a file, whose format is recognised from its content."""

import os
import re
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any, Unpack, cast

from bpc.core.documents import plan_from_json
from bpc.core.errors import InputError
from bpc.core.fields import Number, shown, suggestion
from bpc.core.plan import Plan
from bpc.io import bike_sharing, cordeau, solomon
from bpc.io.lines import lines_of, to_number
from bpc.io.mixed_fleet import read_mixed_fleet
from bpc.io.pickup_and_delivery import read_li_lim, read_ropke_cordeau
from bpc.io.solution_file import ROUTE_LINE, read_solution
from bpc.io.tables.options import TableOptions
from bpc.io.tables.places import PLACE_HEADINGS
from bpc.io.tables.problem import read_table_problem
from bpc.io.tables.reading import Reading
from bpc.io.tables.sheets import delimited_sheet, find_delimiter, is_workbook, workbook_sheets
from bpc.io.text import decode, read_bytes, read_text
from bpc.io.vrplib_format import read_vrplib
from bpc.problems import Problem, problem_from_json
from bpc.problems.routing.data import RoutingProblem

# A title in brackets above a table is not a JSON list.
_JSON = re.compile(r'\s*(?:\{|\[\s*[\[\]{"])')
_VRPLIB = re.compile(
    r"^[ \t]*(?:DIMENSION[ \t:]+\d|[A-Z_]{1,40}_SECTION[ \t:]*$)", re.IGNORECASE | re.MULTILINE
)
_START_CHARACTERS = 2**16
# By the counts of numbers on the first three lines.
_BY_SHAPE = {(5, 7, 7): read_ropke_cordeau, (3, 9, 9): read_li_lim, (1, 4, 4): read_mixed_fleet}


def read(
    path: str | os.PathLike[str],
    *,
    customers: int | None = None,
    rounding: str | None = None,
    encoding: str | None = None,
    penalty: float | None = None,
    **table: Unpack[TableOptions],
) -> Problem:
    """Read a problem from JSON, a CSV or Excel table, or one of the benchmark formats of docs/formats.md.

    Parameters
    ----------
    path
        The file. Its format is recognised from its content.
    customers
        Keep only this many stops, the first ones.
    rounding
        Of Euclidean distances, in place of the format's own: ``"none"``, ``"nearest"`` or ``"truncate1"``.
    encoding
        Of a text file without a byte-order mark. By default UTF-8, or else the likeliest Windows code page.
    penalty
        For a partial plan: every stop and shipment that has no penalty may be left out at this cost.
    **table
        For tables. One vehicle type: ``capacity``, ``vehicle_count``, ``fixed_cost``,
        ``cost_per_distance``, ``max_distance``, ``max_duration`` and ``ends``. Further files: ``fleet``,
        ``distances`` and ``times``. And ``speed``, ``redistribution``, ``depots`` (their ids), ``ignore``
        (columns and sheets), ``columns`` (a dictionary from your headings to fields)
        and ``decimal`` (``"."`` or ``","``). Bike-sharing files take ``capacity``,
        ``vehicle_count`` and ``max_duration``.

    Raises
    ------
    InputError
        If the file cannot be used. The message names the place and the cause.
    """
    source = str(path)
    problem: Any = _parse(read_bytes(path), source, Reading(_given(table), encoding))
    changes: dict[str, Any] = {} if problem.name else {"name": Path(path).stem}
    if rounding is not None:
        if problem.matrix is not None and rounding != "none":
            raise InputError(
                f"{source}: rounding applies to Euclidean distances, and this problem has others"
            )
        changes["rounding"] = rounding
    if customers is not None:
        if not isinstance(problem, RoutingProblem):
            raise InputError(f"{source}: customers applies to routing problems, not to {problem.kind}")
        if Number(minimum=1, whole=True).read(customers, "customers") > len(problem.stops):
            raise InputError(f"{source}: cannot keep {customers} customers, as it has {len(problem.stops)}")
        changes["stops"] = problem.stops[: int(customers)]
    if penalty is not None:
        if not isinstance(problem, RoutingProblem):
            raise InputError(f"{source}: penalty applies to routing problems, not to {problem.kind}")
        penalty = Number().read(penalty, "penalty")
        for key in ("stops", "shipments"):
            entries = changes.get(key, getattr(problem, key))
            changes[key] = [
                replace(each, penalty=penalty) if each.penalty is None else each for each in entries
            ]
    return replace(problem, **changes) if changes else problem


def read_plan(path: str | os.PathLike[str], problem: Problem | None = None) -> Plan:
    """Read a plan from JSON or from a VRPLIB ``.sol`` file, ours or another solver's.

    Parameters
    ----------
    path
        The file. Its format is recognised from its content.
    problem
        The problem that the plan is for. A ``.sol`` file holds only numbers, and cannot be read without it.

    Raises
    ------
    InputError
        If the file cannot be used. Whether the plan keeps the rules is for ``problem.check`` to say.
    """
    text, source = read_text(path), str(path)
    if _JSON.match(text):
        return replace(plan_from_json(text, source), problem=problem)
    if not any(
        ROUTE_LINE.match(line.text) or line.text.startswith("Cost") for line in lines_of(text, source)
    ):
        raise InputError(f"{source}: not a plan; expected JSON, or .sol lines such as 'Route #1: 4 2 7'")
    if not isinstance(problem, RoutingProblem):
        raise InputError(f"{source}: a .sol file can only be read together with its routing problem")
    return read_solution(text, source, problem)


def _given(table: TableOptions) -> TableOptions:
    for name in table:
        if name not in TableOptions.__annotations__:
            raise TypeError(
                f"read() has no option {name!r}; {suggestion(name, TableOptions.__annotations__)}"
            )
    given: dict[str, Any] = {name: value for name, value in table.items() if value is not None}
    for name in ("depots", "ignore"):
        if name in given:
            names = given.pop(name)
            if names := [names] if isinstance(names, str) else [str(item) for item in names]:
                given[name] = names
    if not given.get("columns", True):
        del given["columns"]
    return cast(TableOptions, given)


def _shape(start: str) -> tuple[int, ...]:
    lines = [line.words for line in islice(lines_of(start, ""), 3)]
    # A bike-sharing file with four places begins like a mixed fleet's, but its third line starts a matrix.
    if len(lines) < 3 or [lines[1][0], lines[2][0]] != ["0", "1"] or to_number(lines[0][0]) is None:
        return ()
    return tuple(map(len, lines))


def _parse(content: bytes, source: str, reading: Reading) -> Problem:
    if is_workbook(content):
        return read_table_problem(workbook_sheets(content, source, reading.ignores), source, reading)
    text = decode(content, source, reading.encoding)
    start = text[:_START_CHARACTERS]
    first = next((line.text for line in lines_of(start, source)), "")
    parser: Any
    if _JSON.match(text):
        parser = problem_from_json
    elif _VRPLIB.search(start):
        parser = read_vrplib
    elif solomon.FLEET_HEADER.search(start):
        parser = solomon.read_solomon
    elif cordeau.FIRST_LINE.fullmatch(first):
        parser = cordeau.read_cordeau
    elif (shape := _shape(start)) in _BY_SHAPE:
        parser = _BY_SHAPE[shape]
    elif bike_sharing.is_bike_sharing(start):
        return bike_sharing.read_bike_sharing(text, source, reading.options)
    elif find_delimiter(text, headings := PLACE_HEADINGS.under(reading))[1]:
        return read_table_problem([delimited_sheet(text, source, headings)], source, reading)
    elif ROUTE_LINE.match(first):
        raise InputError(f"{source}: this is a plan, where an instance was expected")
    else:
        raise InputError(
            f"{source}: not JSON, a benchmark format such as Solomon or VRPLIB, or a table with a header "
            f"such as 'id,kind,x,y,delivery'; it starts with {shown(first)}"
        )
    if reading.options:
        raise InputError(f"{source}: {', '.join(reading.options)} can only be given for a CSV or Excel table")
    return parser(text, source)
