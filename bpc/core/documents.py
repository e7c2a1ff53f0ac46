"""Reading instances and plans from JSON."""

import json
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from bpc.core import fields
from bpc.core.errors import InputError
from bpc.core.fields import Record, fault
from bpc.core.plan import FORMAT_VERSION, Plan
from bpc.core.plan_fields import PLAN

MAX_NESTING = 32

# The closing quote is optional and nothing backtracks, so that a cut-off string is scanned only once.
_STRING = re.compile(r'"[^"\\]*+(?:\\.[^"\\]*+)*+"?', re.DOTALL)
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))


def instance_from_json(
    text: str, source: str, kinds: tuple[str, ...], format_of: Callable[[str], Record]
) -> Any:
    """The problem in a JSON text. Errors name `source` and the path of the value at fault."""
    with _errors_naming(source):
        document = _parse(text)
        if "problem" not in document and "routes" in document:
            raise fault("", "this is a plan, where an instance was expected")
        for key, example in (("format", FORMAT_VERSION), ("problem", "routing")):
            if key not in document:
                raise fault(
                    "", f"the key {key!r} is missing; an instance has {json.dumps({key: example})[1:-1]}"
                )
        _require_known_version(document.pop("format"))
        kind = fields.Choice(kinds).read(document.pop("problem"), "problem")
        return format_of(kind).read(document, "")


def plan_from_json(text: str, source: str) -> Plan:
    """The plan in a JSON text. Only the vehicles and the ids of the visits have to be stated."""
    with _errors_naming(source):
        document = _parse(text)
        if "problem" in document and "routes" not in document:
            raise fault("", "this is an instance, where a plan was expected")
        _require_known_version(document.pop("format", FORMAT_VERSION))
        return PLAN.read(document, "")


@contextmanager
def _errors_naming(source: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def _parse(text: str) -> dict[str, Any]:
    _require_shallow(text)
    try:
        # NaN and Infinity are not JSON. Both become NaN, which every field refuses with its path.
        document = json.loads(text, object_pairs_hook=_object, parse_constant=lambda _: float("nan"))
    except json.JSONDecodeError as error:
        cause = error.msg.removesuffix(" at")
        raise fault(f"line {error.lineno}, column {error.colno}", f"not valid JSON: {cause}") from None
    except ValueError:
        raise fault("", "a number has too many digits") from None
    return dict(fields.read_object(document, ""))


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key in found:
            marked = fields.RepeatedKey(pairs)
            marked.key = key
            return marked
        found[key] = value
    return found


def _require_shallow(text: str) -> None:
    """Measured before parsing, because the parser recurses."""
    outside_strings = _STRING.sub("", text).encode("ascii", "ignore")
    brackets = np.frombuffer(outside_strings.translate(None, _NOT_BRACKETS), dtype=np.uint8)
    opens = (brackets == ord("[")) | (brackets == ord("{"))
    if np.cumsum(2 * opens.astype(np.int8) - 1, dtype=np.int32).max(initial=0) > MAX_NESTING:
        raise fault("", f"lists and objects are nested more than {MAX_NESTING} deep")


def _require_known_version(value: Any) -> None:
    version = fields.Number(minimum=1, whole=True).read(value, "format")
    if version > FORMAT_VERSION:
        cause = (
            f"{version} is newer than this program, which reads format {FORMAT_VERSION}; upgrade gpu-pricing"
        )
        raise fault("format", cause)
