"""Rows as CSV and as Markdown."""

import csv
import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from bpc.core.atomic import write_atomically

Table = Sequence[Mapping[str, Any]]


def _columns(rows: Table) -> list[str]:
    return list(dict.fromkeys(name for row in rows for name in row))


def write_csv(rows: Table, path: Path) -> None:
    text = io.StringIO()
    writer = csv.DictWriter(text, _columns(rows), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    write_atomically(path, text.getvalue())


def markdown(rows: Table) -> str:
    """A table without the columns that are empty throughout."""
    columns = [name for name in _columns(rows) if any(_cell(row.get(name)) for row in rows)]
    lines = [[name.replace("_", " ") for name in columns], ["---"] * len(columns)]
    lines += [[_cell(row.get(name)) for name in columns] for row in rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return "" if value != value else f"{value:,.0f}" if abs(value) >= 1e4 else f"{value:.4g}"
    return "" if value is None else " ".join(str(value).split()).replace("|", r"\|")


def document(title: str, facts: Mapping[str, Any], sections: Mapping[str, Table]) -> str:
    """The tables that have rows, and then the conditions that they were measured under."""
    parts = [f"# {title}", *(f"## {name}\n\n{markdown(rows)}" for name, rows in sections.items() if rows)]
    conditions = "\n".join(f"- {name}: {value}" for name, value in facts.items() if value)
    return "\n\n".join([*parts, f"## Conditions\n\n{conditions}\n"])
