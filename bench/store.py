"""Results on disk, a line for each run, so that an interrupted benchmark can go on."""

import hashlib
import json
import threading
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from bench.cases import FAILURES, Row


def key_of(conditions: Mapping[str, Any]) -> str:
    """A name for everything that a result depends on."""
    return hashlib.sha256(json.dumps(conditions, sort_keys=True).encode()).hexdigest()[:20]


class Store:
    """Only ever appended to: results from other conditions stay in the file, and are never found."""

    def __init__(self, path: Path) -> None:
        self._path, self._lock = path, threading.Lock()
        self._rows: dict[str, Row] = {}
        text = path.read_text(encoding="utf-8", errors="replace") if path.exists() else ""
        # An interruption may have left half a line.
        self._separator = "\n" if text and not text.endswith("\n") else ""
        for line in text.splitlines():
            with suppress(ValueError, KeyError, TypeError):
                entry = json.loads(line)
                self._rows[entry["key"]] = entry["row"]

    def find(self, conditions: Mapping[str, Any]) -> Row | None:
        """The stored run, unless it failed and so deserves another try."""
        row = self._rows.get(key_of(conditions))
        return None if row is None or row["status"] in FAILURES else dict(row)

    def add(self, conditions: Mapping[str, Any], row: Row) -> None:
        line = json.dumps({"key": key_of(conditions), "row": row, "conditions": conditions})
        with self._lock, self._path.open("a", encoding="utf-8") as file:
            file.write(f"{self._separator}{line}\n")
            self._separator, self._rows[key_of(conditions)] = "", dict(row)
