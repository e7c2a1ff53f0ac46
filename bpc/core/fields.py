"""Declarations of what a field may hold.

One declaration validates JSON values and Python arguments alike, writes the value back as JSON, and gives
its JSON Schema. Errors start with the path of the value, such as ``stops[3].close``.
"""

import dataclasses
import difflib
import math
import reprlib
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from numbers import Real
from types import UnionType
from typing import Any, get_args, get_origin

import numpy as np

from bpc.core.errors import InputError

# Whole numbers are exact in float64 up to about here, and no sum or product of such values overflows.
LARGEST = 1e15

_BRIEF = reprlib.Repr()
_BRIEF.maxstring = 80


class RepeatedKey(dict[str, Any]):
    """A JSON object that gave `key` twice. The parser only marks it, so that the error can give its path."""

    key: str


def fault(path: str, cause: str) -> InputError:
    """The error for the value at `path`."""
    return InputError(f"{path}: {cause}" if path else cause)


def shown(value: object) -> str:
    """A short, printable rendering of a value for a message."""
    if isinstance(value, Mapping):
        return "an object"
    if isinstance(value, list | tuple):
        return "a list"
    return "null" if value is None else _BRIEF.repr(value.item() if isinstance(value, np.generic) else value)


def suggestion(word: object, known: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest known one, or else the choices."""
    choices = list(known)
    nearest = difflib.get_close_matches(str(word)[:80].lower(), choices, n=1, cutoff=0.5)
    if nearest:
        return f"did you mean {shown(nearest[0])}?"
    return "expected one of " + ", ".join(map(shown, choices[:15])) + (", ..." if len(choices) > 15 else "")


def require_unique(ids: Iterable[tuple[str, str]]) -> None:
    """Refuse a repeat among (path, id) pairs."""
    first_use: dict[str, str] = {}
    for path, name in ids:
        if first_use.setdefault(name, path) != path:
            raise fault(path, f"the id {shown(name)} is already used by {first_use[name]}")


class Field(ABC):
    """The values that one field may hold."""

    @abstractmethod
    def read(self, value: Any, path: str) -> Any:
        """The value in its normal form. Raises `InputError` if it is not allowed."""

    @abstractmethod
    def schema(self) -> dict[str, Any]:
        """The JSON Schema of the field."""

    def write(self, value: Any) -> Any:
        """The JSON form of a value that `read` returned."""
        return value


@dataclass(frozen=True)
class Text(Field):
    """A string."""

    may_be_empty: bool = False

    def read(self, value: Any, path: str) -> str:
        if not isinstance(value, str):
            raise fault(path, f"must be text in quotes, not {shown(value)}")
        if not value and not self.may_be_empty:
            raise fault(path, "must not be empty")
        try:
            value.encode()
        except UnicodeEncodeError:
            raise fault(path, f"{shown(value)} is not valid Unicode") from None
        return str(value)

    def schema(self) -> dict[str, Any]:
        return {"type": "string"} if self.may_be_empty else {"type": "string", "minLength": 1}


@dataclass(frozen=True)
class Choice(Field):
    """One of a few words."""

    words: tuple[str, ...]

    def read(self, value: Any, path: str) -> str:
        if not isinstance(value, str) or value not in self.words:
            raise fault(path, f"{shown(value)} is not known; {suggestion(value, self.words)}")
        return str(value)

    def schema(self) -> dict[str, Any]:
        return {"enum": list(self.words)}


class Flag(Field):
    """True or false."""

    def read(self, value: Any, path: str) -> bool:
        if not isinstance(value, bool | np.bool_):
            raise fault(path, f"must be true or false, not {shown(value)}")
        return bool(value)

    def schema(self) -> dict[str, Any]:
        return {"type": "boolean"}


@dataclass(frozen=True)
class Number(Field):
    """A number in a closed range, read as a float, or as an int if it must be `whole`."""

    minimum: float = 0
    maximum: float = LARGEST
    whole: bool = False

    def read(self, value: Any, path: str) -> float:
        if isinstance(value, bool) or not isinstance(value, Real):
            raise fault(path, f"must be a number, not {shown(value)}")
        try:
            number = float(value)
        except OverflowError:
            raise fault(path, "is too large a number") from None
        if math.isnan(number):
            raise fault(path, "must be a finite number (for no limit, leave it out)")
        if number < self.minimum:
            raise fault(path, f"must be at least {self.minimum:g}, not {number:g}")
        if number > self.maximum:
            raise fault(path, f"must be at most {self.maximum:g}, not {number:g}")
        if self.whole and not number.is_integer():
            raise fault(path, f"must be a whole number, not {number}")
        return int(number) if self.whole else number

    def write(self, value: float) -> float:
        return int(value) if float(value).is_integer() and abs(value) <= LARGEST else float(value)

    def schema(self) -> dict[str, Any]:
        bounds = {"minimum": self.minimum, "maximum": self.maximum}
        finite = {name: self.write(bound) for name, bound in bounds.items() if math.isfinite(bound)}
        return {"type": "integer" if self.whole else "number", **finite}


@dataclass(frozen=True)
class ListOf(Field):
    """A list of like values, read as a tuple."""

    item: Field
    may_be_empty: bool = True
    longest: int = 1_000_000

    def read(self, value: Any, path: str) -> tuple[Any, ...]:
        if isinstance(value, str | bytes | Mapping) or not isinstance(value, Iterable):
            raise fault(path, f"must be a list, not {shown(value)}")
        items = list(value)
        if not items and not self.may_be_empty:
            raise fault(path, "must not be empty")
        if len(items) > self.longest:
            raise fault(path, f"has {len(items):,} entries, and the limit is {self.longest:,}")
        return tuple(self.item.read(item, f"{path}[{index}]") for index, item in enumerate(items))

    def write(self, value: Iterable[Any]) -> list[Any]:
        return [self.item.write(item) for item in value]

    def schema(self) -> dict[str, Any]:
        least = {} if self.may_be_empty else {"minItems": 1}
        return {"type": "array", "items": self.item.schema(), **least, "maxItems": self.longest}


class Named(dict[str, Any]):
    """Values by name, in a record that must stay hashable."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))


@dataclass(frozen=True)
class ByName(Field):
    """An object of like values, under names of the user's own. If `or_one`, a bare value will do too."""

    item: Field
    or_one: bool = False

    def read(self, value: Any, path: str) -> Any:
        if self.or_one and not isinstance(value, Mapping):
            return self.item.read(value, path)
        pairs = read_object(value, path).items()
        return Named({ID.read(key, path): self.item.read(each, f"{path}.{key}") for key, each in pairs})

    def write(self, value: Any) -> Any:
        if not isinstance(value, Mapping):
            return self.item.write(value)
        return {key: self.item.write(each) for key, each in value.items() if each != math.inf}

    def schema(self) -> dict[str, Any]:
        item = self.item.schema()
        own = {"type": "object", "additionalProperties": item}
        return {**item, **own, "type": [item["type"], "object"]} if self.or_one else own


def read_object(value: Any, path: str) -> Mapping[str, Any]:
    """The value, if it is an object that gives no key twice."""
    if not isinstance(value, Mapping):
        raise fault(path, f"must be an object, not {shown(value)}")
    if isinstance(value, RepeatedKey):
        raise fault(path, f"the key {shown(value.key)} is given twice")
    return value


class Record(Field):
    """An object whose keys are the fields of the dataclass `build`.

    Fields with no default are required. For the others, null is the same as leaving the key out.
    """

    def __init__(self, build: type, /, **fields: Field) -> None:
        self.build = build
        self.fields = fields
        self.defaults = {
            field.name: field.default
            if field.default_factory is dataclasses.MISSING
            else field.default_factory()
            for field in dataclasses.fields(build)
        }
        self.required = [name for name in fields if self.defaults[name] is dataclasses.MISSING]

    def read(self, value: Any, path: str) -> Any:
        return self.build(**self.arguments(value, path))

    def arguments(self, value: Any, path: str) -> dict[str, Any]:
        """The validated fields of a mapping, or of an instance of the dataclass, defaults included."""
        if isinstance(value, self.build):
            value = {name: getattr(value, name) for name in self.fields}
        given = read_object(value, path)
        try:
            return self._read_fields(given, path)
        except InputError as error:
            if isinstance(given.get("id"), str):
                raise InputError(f"{error} (id {shown(given['id'])})") from None
            raise

    def _read_fields(self, given: Mapping[str, Any], path: str) -> dict[str, Any]:
        for key in given:
            if key not in self.fields:
                raise fault(path, f"unknown key {shown(key)}; {suggestion(key, self.fields)}")
        found = {}
        for name, field in self.fields.items():
            if given.get(name) is not None:
                found[name] = field.read(given[name], f"{path}.{name}" if path else name)
            elif name in self.required:
                raise fault(path, f"the key {name!r} is missing")
            else:
                found[name] = self.defaults[name]
        return found

    def write(self, value: Any) -> dict[str, Any]:
        written = {}
        for name, field in self.fields.items():
            item, default = getattr(value, name), self.defaults[name]
            if item is not None and (default is None or name in self.required or item != default):
                written[name] = field.write(item)
        return written

    def schema(self) -> dict[str, Any]:
        properties = {
            name: field.schema() if name in self.required else or_null(field.schema())
            for name, field in self.fields.items()
        }
        return {
            "type": "object",
            "properties": properties,
            "required": list(self.required),
            "additionalProperties": False,
        }


def or_null(schema: dict[str, Any]) -> dict[str, Any]:
    """The schema, widened to allow null."""
    if "enum" in schema:
        return {**schema, "enum": [*schema["enum"], None]}
    kinds = schema["type"]
    return {**schema, "type": [*([kinds] if isinstance(kinds, str) else kinds), "null"]}


ID = Text()
AMOUNT = Number()
LIMIT = Number(maximum=math.inf)
SIGNED = Number(minimum=-LARGEST)
COUNT = Number(whole=True)

NOT_EMPTY = object()  # in `_RULES`: the list that the annotation implies, with at least one entry
MOST_ENTRIES = 10_000


@cache
def record_of(build: type) -> Record:
    """The record that a dataclass's annotations imply, unless a ``_RULES`` of its classes says otherwise.

    A float is an amount, or a limit if its default is infinite. An int is a count, and a str an id.
    """
    stated = {
        name: rule for kind in reversed(build.__mro__) for name, rule in vars(kind).get("_RULES", {}).items()
    }
    found = {}
    for field in dataclasses.fields(build):
        rule = stated.get(field.name)
        found[field.name] = (
            rule if isinstance(rule, Field) else _implied(field.type, field.default, rule is NOT_EMPTY)
        )
    # A file reads best with its settings and its fleet at the top, and a matrix at the end.
    order = sorted(
        found,
        key=lambda name: (name == "matrix", isinstance(found[name], ListOf | Record), name != "vehicles"),
    )
    return Record(build, **{name: found[name] for name in order})


def _implied(kind: Any, default: Any, not_empty: bool) -> Field:
    if isinstance(kind, UnionType):
        return _implied(get_args(kind)[0], default, True)
    if get_origin(kind) is Sequence:
        return ListOf(_implied(get_args(kind)[0], None, False), not not_empty, MOST_ENTRIES)
    if dataclasses.is_dataclass(kind):
        return record_of(kind)  # type: ignore[arg-type]
    return {
        float: LIMIT if default == math.inf else AMOUNT,
        int: COUNT,
        str: Text(default == ""),
        bool: Flag(),
    }[kind]


def require_among(references: Iterable[tuple[str, str]], known: Iterable[str], noun: str) -> None:
    """Refuse (path, id) pairs whose id is not known."""
    names = dict.fromkeys(known)
    for path, name in references:
        if name not in names:
            raise fault(
                path, f"{shown(name)} is not {noun}; {suggestion(name, names) if names else 'there are none'}"
            )
