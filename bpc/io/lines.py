"""Lines of words and numbers, as the benchmark formats have them, which know where they came from."""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

from bpc.core.errors import InputError
from bpc.core.fields import LARGEST, shown
from bpc.core.geometry import MAX_PLACES

_LINE = re.compile(r"^.*$", re.MULTILINE)


def to_number(word: str) -> float | None:
    """Return the finite number that a word spells, with a decimal point, or None."""
    try:
        value = float(word)
    except ValueError:
        return None
    return value if math.isfinite(value) and "_" not in word else None


class Line(NamedTuple):
    """A line that is not blank."""

    source: str
    position: int
    text: str

    @property
    def words(self) -> list[str]:
        return self.text.split()

    @property
    def where(self) -> str:
        return f"{self.source}, line {self.position}"

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.where}: {cause}")

    def number(self, word: str, what: str) -> float:
        value = to_number(word)
        if value is None:
            hint = " (this format uses a decimal point)" if "," in word else ""
            raise self.error(f"{what} must be a number, not {shown(word)}{hint}")
        if abs(value) > LARGEST:
            raise self.error(f"{what} is {shown(word)}, beyond the limit of {LARGEST:g}")
        return value

    def whole(self, word: str, what: str, least: int = 0) -> int:
        value = self.number(word, what)
        if value != int(value) or value < least:
            raise self.error(f"{what} must be a whole number of at least {least}, not {shown(word)}")
        return int(value)

    def numbers(self, *names: str) -> list[float]:
        """Read the line as exactly one number for each name."""
        words = self.words
        if len(words) != len(names):
            raise self.error(f"expected {len(names)} numbers ({', '.join(names)}), found {len(words)}")
        return [self.number(word, name) for word, name in zip(words, names, strict=True)]


def lines_of(text: str, source: str) -> Iterator[Line]:
    """Yield the lines that are neither blank nor `#` comments, lazily, so that a refusal comes early."""
    for position, match in enumerate(_LINE.finditer(text), start=1):
        line = match.group().strip()
        if line and not line.startswith("#"):
            yield Line(source, position, line)


def require_few_places(count: int, where: str) -> None:
    """Refuse a problem with more than `MAX_PLACES` depots and stops."""
    if count > MAX_PLACES:
        raise InputError(f"{where}: more places than the limit of {MAX_PLACES:,}")
