"""What a suite's rows add up to."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import combinations
from pathlib import Path
from statistics import geometric_mean
from typing import Any

from bench import plots, tables
from bench.cases import Row
from bpc.core.atomic import write_atomically

# By group, then by solver, then by instance.
Grouped = dict[str, dict[str, dict[str, Row]]]

_CLOCK_RESOLUTION = 1e-4  # of the coarsest peer
_CALL_COLUMNS = ("active_cuts", "labels", "labels_per_second", "tests_per_second")


def grouped(rows: Sequence[Row]) -> Grouped:
    groups: Grouped = defaultdict(lambda: defaultdict(dict))
    for row in rows:
        groups[row["group"]][row["solver"]][row["instance"]] = row
    return groups


def _solved(row: Row) -> bool:
    return bool(row["proved"] and not row["fault"] and row["seconds"] <= row["time_limit"])


def _seconds(row: Row) -> float:
    """A run that proved nothing, or was wrong, counts as the cap."""
    return max(row["counted_seconds"], _CLOCK_RESOLUTION) if _solved(row) else row["time_limit"]


def summary(groups: Grouped) -> list[Row]:
    return [
        {
            "group": group,
            "solver": solver,
            "proved": f"{sum(map(_solved, runs.values()))} of {len(runs)}",
            "geometric_mean_s": geometric_mean(map(_seconds, runs.values())),
            "longest_s": max(map(_seconds, runs.values())),
            "worst_gap_%": max((100 * row["gap"] for row in runs.values() if row.get("gap")), default=None),
            "peak_MB": max((row["peak_mb"] for row in runs.values() if row.get("peak_mb")), default=None),
            "with_reference": sum(row["reference"] is not None for row in runs.values()),
            "faults": sum(bool(row["fault"]) for row in runs.values()),
        }
        for group, solvers in groups.items()
        for solver, runs in solvers.items()
    ]


def speed_ups(groups: Grouped) -> list[Row]:
    """Each solver against each later one, on the instances that both ran: their time over its time."""
    table = []
    for group, solvers in groups.items():
        for (solver, runs), (other, rivals) in combinations(solvers.items(), 2):
            ratios = {name: _seconds(rivals[name]) / _seconds(runs[name]) for name in runs if name in rivals}
            if ratios:
                worst = min(ratios, key=ratios.__getitem__)
                names = {"group": group, "solver": solver, "against": other, "instances": len(ratios)}
                spread = {"worst": ratios[worst], "worst_on": worst, "best": max(ratios.values())}
                table.append(names | {"speed-up": geometric_mean(ratios.values())} | spread)
    return table


def time_split(groups: Grouped) -> list[Row]:
    """The share of each activity in all of a solver's time."""
    table = []
    for group, solvers in groups.items():
        for solver, runs in solvers.items():
            totals: dict[str, float] = defaultdict(float)
            for row in runs.values():
                for name, seconds in row.items():
                    if name.endswith("_seconds") and name != "counted_seconds":
                        totals[name.removesuffix("seconds") + "%"] += seconds
            if whole := sum(totals.values()):
                shares = {name: round(100 * totals[name] / whole, 1) for name in sorted(totals)}
                table.append({"group": group, "solver": solver, **shares})
    return table


def _instances(rows: Sequence[Row]) -> list[Row]:
    table: dict[tuple[str, str], Row] = {}
    for row in rows:
        line = table.setdefault(
            (row["group"], row["instance"]),
            {
                "group": row["group"],
                "instance": row["instance"],
                "reference": _value(row["reference"]),
                "best": "",
            },
        )
        if row.get("cost") is not None and not row["fault"]:
            line["best"] = _value(min(row["cost"], float(line["best"] or "inf")))
        gap = f", gap {row['gap']:.2%}" if row.get("gap") else ""
        line[f"{row['solver']} s"] = row["seconds"] if row["proved"] else row["status"] + gap
    return list(table.values())


def _value(value: float | None) -> str:
    return "" if value is None else f"{round(value, 4):.12g}"


def _picked(rows: Sequence[Row], *columns: str) -> list[Row]:
    return [{name: row.get(name) for name in ("group", "instance", "solver", *columns)} for row in rows]


def write(name: str, rows: Sequence[Row], facts: Mapping[str, Any], folder: Path) -> str:
    """Write ``NAME.csv``, ``NAME.md`` and ``NAME.png``. Returns the tables that are worth printing."""
    groups = grouped(rows)
    sections = {
        "Summary": summary(groups),
        "Speed-ups (geometric mean; a run that proves nothing counts as the cap)": speed_ups(groups),
        "Where the time goes": time_split(groups),
        "Calls": _picked([row for row in rows if "active_cuts" in row], "seconds", *_CALL_COLUMNS),
        "Faults": _picked([row for row in rows if row["fault"]], "fault"),
    }
    tables.write_csv(rows, folder / f"{name}.csv")
    write_atomically(
        folder / f"{name}.md", tables.document(name, facts, sections | {"Instances": _instances(rows)})
    )
    times = {
        group: {
            solver: {instance: _seconds(row) if _solved(row) else None for instance, row in runs.items()}
            for solver, runs in solvers.items()
        }
        for group, solvers in groups.items()
    }
    plots.performance_profiles(name, times, folder / f"{name}.png")
    return tables.document(name, facts, sections)
