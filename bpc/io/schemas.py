"""The JSON Schemas of instances and plans."""

from typing import Any

from bpc.core.plan import FORMAT_VERSION
from bpc.core.plan_fields import PLAN
from bpc.problems import KINDS, format_of

_DIALECT = "https://json-schema.org/draft/2020-12/schema"


def instance_schema() -> dict[str, Any]:
    """The content of ``instance.schema.json``."""
    problems = []
    for kind in KINDS:
        schema = _versioned(format_of(kind).schema(), problem={"const": kind})
        problems.append({"title": kind, **schema, "required": ["format", "problem", *schema["required"]]})
    return {"$schema": _DIALECT, "title": "gpu-pricing instance", "oneOf": problems}


def plan_schema() -> dict[str, Any]:
    """The content of ``plan.schema.json``."""
    return {"$schema": _DIALECT, "title": "gpu-pricing plan", **_versioned(PLAN.schema())}


def _versioned(schema: dict[str, Any], **more: Any) -> dict[str, Any]:
    return {**schema, "properties": {"format": {"const": FORMAT_VERSION}, **more, **schema["properties"]}}
