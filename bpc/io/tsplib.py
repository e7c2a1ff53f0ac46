"""The syntax that VRPLIB and pricing files share: `KEY : value` lines and sections of numbers.

The `vrplib` package reads the same syntax, but it drops node numbers (so rows out of order are misread),
knows few matrix layouts and cannot say on which line a fault is.
"""

import re
from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from bpc.core.errors import InputError
from bpc.core.fields import LARGEST, shown
from bpc.io.lines import Line, lines_of, require_few_places

_SECTION = re.compile(r"([A-Z][A-Z0-9_]{0,60}_SECTION)\b\s*:?(.*)", re.IGNORECASE)
_KEY = re.compile(r"([A-Z][A-Z0-9_]{0,60})(?:\s*:|\s|$)(.*)", re.IGNORECASE)

# Layout: the half that it lists row by row, and whether the diagonal is in it.
# A symmetric matrix's upper half by columns is its lower half by rows.
_TRIANGLES = {
    "LOWER_ROW": ("lower", False),
    "UPPER_COL": ("lower", False),
    "LOWER_DIAG_ROW": ("lower", True),
    "UPPER_DIAG_COL": ("lower", True),
    "UPPER_ROW": ("upper", False),
    "LOWER_COL": ("upper", False),
    "UPPER_DIAG_ROW": ("upper", True),
    "LOWER_DIAG_COL": ("upper", True),
}
_REMARKS = ("NAME", "COMMENT")
_MAX_KEYS = 100


@dataclass
class Document:
    """A file's keys and sections, by their names in upper case."""

    source: str
    # Where each key or section starts; a key's line holds its value alone.
    heads: dict[str, Line] = field(default_factory=dict)
    sections: dict[str, list[Line]] = field(default_factory=dict)

    def __contains__(self, name: str) -> bool:
        return name in self.heads

    def head(self, name: str) -> Line:
        if name not in self.heads:
            raise InputError(f"{self.source}: {name} is missing")
        return self.heads[name]

    def text(self, key: str, default: str = "") -> str:
        return self.heads[key].text if key in self else default

    def number(self, key: str, default: float | None = None) -> float:
        if key not in self and default is not None:
            return default
        line = self.head(key)
        return line.number(line.text, key)

    @property
    def dimension(self) -> int:
        line = self.head("DIMENSION")
        return line.whole(line.text, "DIMENSION", least=1)

    def refuse_all_but(self, known: Collection[str]) -> None:
        """Refuse, by name, a key or section that the caller would otherwise ignore."""
        for name, line in self.heads.items():
            if name not in known and name not in _REMARKS:
                raise line.error(f"{name} is not supported, and ignoring it could change the problem")

    def rows(self, section: str, *columns: str, count: int | None = None) -> NDArray[np.float64]:
        """Read a section with one numbered row for each node (or each of `count`), in any order."""
        head, count = self.head(section), count or self.dimension
        table = np.full((count, len(columns)), np.nan)
        for line in self.sections[section]:
            _, *values = line.numbers("its number", *columns)
            row = line.whole(line.words[0], f"the first number in a row of {section}", least=1)
            if row > count:
                raise line.error(f"{section} has a row for {row}, but the numbers run from 1 to {count}")
            if not np.isnan(table[row - 1, 0]):
                raise line.error(f"{section} has a second row for {row}")
            table[row - 1] = values
        missing = np.flatnonzero(np.isnan(table[:, 0]))
        if len(missing):
            raise head.error(f"{section} has no row for {missing[0] + 1} ({len(missing)} of {count} missing)")
        return table

    def values(self, section: str) -> NDArray[np.float64]:
        """Read a section as one run of numbers, wherever its lines break."""
        self.head(section)
        return np.concatenate([np.empty(0)] + [_values(line, section) for line in self.sections[section]])

    def depots(self) -> list[int]:
        """Return the depots' indices, from 0; without a DEPOT_SECTION the first node is the depot."""
        if "DEPOT_SECTION" not in self:
            return [0]
        head, nodes = self.head("DEPOT_SECTION"), self.values("DEPOT_SECTION").tolist()
        if nodes[-1:] == [-1]:
            nodes.pop()
        dimension = self.dimension
        if not nodes or any(node != int(node) or not 1 <= node <= dimension for node in nodes):
            raise head.error(f"DEPOT_SECTION must list nodes between 1 and {dimension}")
        if len(set(nodes)) < len(nodes):
            raise head.error("DEPOT_SECTION lists a node twice")
        return [int(node) - 1 for node in nodes]

    def edge_weight_type(self, *supported: str) -> str:
        """Return how distances are given, which must be one of the `supported` ways."""
        has_matrix = "EDGE_WEIGHT_SECTION" in self
        kind = self.text("EDGE_WEIGHT_TYPE", "EXPLICIT" if has_matrix else "EUC_2D").upper()
        if kind not in supported:
            cause = f"is not supported; these are: {', '.join(supported)}"
        elif has_matrix and kind != "EXPLICIT":
            cause = "must be EXPLICIT in a file with an EDGE_WEIGHT_SECTION"
        else:
            return kind
        raise self.head("EDGE_WEIGHT_TYPE").error(f"EDGE_WEIGHT_TYPE {shown(kind)} {cause}")

    def coordinates(self) -> NDArray[np.float64]:
        return self.rows("NODE_COORD_SECTION", "x", "y")

    def matrix(self) -> NDArray[np.float64]:
        """Read EDGE_WEIGHT_SECTION in the layout that EDGE_WEIGHT_FORMAT names."""
        size, values = self.dimension, self.values("EDGE_WEIGHT_SECTION")
        layout = self.text("EDGE_WEIGHT_FORMAT", "FULL_MATRIX").upper()
        if layout != "FULL_MATRIX" and layout not in _TRIANGLES:
            raise self.head("EDGE_WEIGHT_FORMAT").error(
                f"EDGE_WEIGHT_FORMAT {shown(layout)} is not one of FULL_MATRIX, {', '.join(_TRIANGLES)}"
            )
        listed = np.ones((size, size), dtype=bool)
        if layout in _TRIANGLES:
            half, diagonal = _TRIANGLES[layout]
            listed = np.tri(size, k=0 if diagonal else -1, dtype=bool)
            listed = listed if half == "lower" else listed.T
        if len(values) != listed.sum():
            raise self.head("EDGE_WEIGHT_SECTION").error(
                f"a {layout} of DIMENSION {size} has {listed.sum()} numbers, "
                f"but EDGE_WEIGHT_SECTION has {len(values)}"
            )
        matrix = np.zeros((size, size))
        matrix[listed] = values
        matrix = np.where(listed, matrix, matrix.T)
        # Files mark the unused diagonal with 0, -1 or a huge number.
        np.fill_diagonal(matrix, 0.0)
        return matrix


def parse_document(text: str, source: str) -> Document:
    """Split a file into keys and sections, which may come in any order and letter case."""
    document = Document(source)
    section: list[Line] | None = None
    ended = False
    for line in lines_of(text, source):
        if ended:
            raise line.error("there is more text after EOF")
        match = _SECTION.match(line.text) or _KEY.match(line.text)
        if match is None or match[1].upper() in ("NAN", "INF", "INFINITY"):
            if section is None:
                raise line.error(f"expected 'KEY : value' or a section's name, found {shown(line.text)}")
            section.append(line)
            continue
        name, rest = match[1].upper(), line._replace(text=match[2].strip())
        if name == "EOF":
            ended = True
            continue
        if name in document and name != "COMMENT":
            raise line.error(f"{name} appears twice (first on line {document.heads[name].position})")
        if len(document.heads) >= _MAX_KEYS:
            raise line.error(f"more keys and sections than the limit of {_MAX_KEYS}")
        document.heads[name], section = rest, None
        if name.endswith("_SECTION"):
            section = document.sections[name] = [rest] if rest.text else []
        elif name == "DIMENSION":
            # Checked here, so that an oversized file is refused before its sections are read.
            require_few_places(rest.whole(rest.text, name, least=1), line.where)
    return document


def _values(line: Line, section: str) -> NDArray[np.float64]:
    try:
        values = np.array(line.words, dtype=np.float64)
        if "_" not in line.text and (np.abs(values) <= LARGEST).all():
            return values
    except ValueError:
        pass
    # The slow way names the word at fault.
    return np.array([line.number(word, f"each entry of {section}") for word in line.words])
