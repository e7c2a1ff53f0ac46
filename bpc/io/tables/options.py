"""What a table cannot say about itself."""

import os
from collections.abc import Mapping, Sequence
from typing import TypedDict


class TableOptions(TypedDict, total=False):
    """The keywords of `bpc.read` that apply to tables. None is the same as leaving one out."""

    # One vehicle type, for a table that comes without a fleet.
    capacity: float | None
    vehicle_count: int | None
    fixed_cost: float | None
    cost_per_distance: float | None
    max_distance: float | None
    max_duration: float | str | None  # a number, or hours and minutes such as "8:00"
    ends: str | None
    # Further tables, each a CSV file or a workbook.
    fleet: str | os.PathLike[str] | None
    distances: str | os.PathLike[str] | None
    times: str | os.PathLike[str] | None
    speed: float | None  # per hour if the table's times are minutes, else per unit of time
    redistribution: bool | None
    depots: Sequence[str] | None  # the depots' ids, for a table without a "kind" column
    ignore: Sequence[str] | None  # columns and sheets to leave out
    columns: Mapping[str, str] | None  # what headings, and names of sheets, mean
    decimal: str | None  # "." or ","
