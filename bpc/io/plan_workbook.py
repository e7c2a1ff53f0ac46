"""A plan as an Excel workbook: a summary, and a sheet to print for each route."""

import io
import math
import re
from collections.abc import Sequence
from typing import Any

from openpyxl import Workbook
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
from openpyxl.styles import Alignment, Font
from openpyxl.utils import get_column_letter

from bpc.core.plan import Plan, Route
from bpc.io.route_sheets import ClockTime, RouteSheets, distance_name

_WIDEST_COLUMN = 40
_BOLD, _WRAPPED = Font(bold=True), Alignment(wrap_text=True, vertical="top", horizontal="left")


def plan_to_xlsx(plan: Plan) -> bytes:
    book, sheets = Workbook(), RouteSheets(plan)
    names = ["cost", distance_name(plan.problem), "duration", "waiting"]

    def figures(owner: Plan | Route) -> list[Any]:
        times = [
            ClockTime(each) if sheets.is_clocked and each is not None else each
            for each in (owner.duration, owner.waiting)
        ]
        return [owner.cost, owner.distance, *times]

    summary = [
        [at, route.vehicle, *sheets.crew_of(route), *figures(route)]
        for at, route in enumerate(plan.routes, 1)
    ]
    gap = [None] * len(sheets.crew)
    summary += [["skipped", name, *gap, penalty] for name, penalty in sheets.skipped()]
    summary.append(["total", None, *gap, *figures(plan)])
    facts: list[Any] = [["status", plan.status], ["lower bound", plan.lower_bound], ["note", plan.message]]
    book.active.title = "Plan"
    _fill(book.active, facts, ["route", "vehicle", *sheets.crew, *names], summary)
    for number, route in enumerate(plan.routes, start=1):
        title = re.sub(r"[^\w .-]", " ", f"{number} {route.vehicle}")[:31].strip()
        crew = zip(["vehicle", *sheets.crew], [route.vehicle, *sheets.crew_of(route)], strict=True)
        facts = [*map(list, crew), *map(list, zip(names[1:], figures(route)[1:], strict=True))]
        rows = [[visit.id, *sheets.details_of(visit), *sheets.remarks_on(visit.id)] for visit in route.visits]
        _fill(book.create_sheet(title), facts, ["id", *sheets.details, *sheets.remarks], rows)
    book.save(output := io.BytesIO())
    return output.getvalue()


def _fill(
    sheet: Any, facts: Sequence[Sequence[Any]], header: list[str], rows: Sequence[Sequence[Any]]
) -> None:
    facts = [fact for fact in facts if fact[1] not in (None, "")]
    widths: dict[int, int] = {}
    for position, row in enumerate([*facts, [], header, *rows], start=1):
        for column, value in enumerate(row, start=1):
            cell = sheet.cell(position, column)
            if isinstance(value, str):
                cell.value = ILLEGAL_CHARACTERS_RE.sub(" ", value)
                cell.data_type = "s"  # or a text that begins with "=" would be a formula
            elif isinstance(value, ClockTime):
                cell.value, cell.number_format = round(value) / 1440, "[hh]:mm"
            elif value is not None and math.isfinite(value):
                cell.value, cell.number_format = (
                    value,
                    "#,##0.00" if value % 1 and abs(value) >= 0.1 else "General",
                )
            cell.alignment = _WRAPPED
            if row is header or (column == 1 and position <= len(facts)):
                cell.font = _BOLD
            widths[column] = max(widths.get(column, 9), len(value) if isinstance(value, str) else 0)
    for column, width in widths.items():
        sheet.column_dimensions[get_column_letter(column)].width = min(width + 2, _WIDEST_COLUMN)
    sheet.print_title_rows = f"{len(facts) + 2}:{len(facts) + 2}"
    sheet.page_setup.orientation, sheet.page_setup.fitToHeight = "landscape", 0
    sheet.sheet_properties.pageSetUpPr.fitToPage = sheet.print_options.gridLines = True
