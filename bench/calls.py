"""A pricing call with all that it depends on, and its ``.npz`` file, which holds no pickle."""

import importlib
import io
import json
import zipfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import gpu_pricing as gp
from bpc import InputError
from bpc.core.atomic import write_atomically

_FORMAT = 1
_GRAPH_FIELDS = ("tails", "heads", "costs", "sources", "sinks", "vertex_count", "items")


class RecordedCall(NamedTuple):
    """`options` are those of the pricer that shape the search; `memory` replaces any among `resources`."""

    graph: gp.Graph
    resources: list[Any]
    options: dict[Any, Any]
    memory: Any = None
    cuts: Any = ()
    active: np.ndarray | None = None
    duals: gp.Duals = gp.Duals()
    threshold: float = 0.0
    max_paths: int = 1

    @property
    def active_cuts(self) -> int:
        return 0 if self.duals.cuts is None else int(np.count_nonzero(self.duals.cuts))

    def pricer(self, **options: Any) -> gp.Pricer:
        """A new pricer in the recorded state, but for what the old one had learnt from earlier calls."""
        pricer = gp.Pricer(self.graph, self.resources, **self.options, **options)
        if self.memory is not None:
            pricer.set_memory(self.memory)
        pricer.set_cuts(self.cuts)
        pricer.set_active_arcs(self.active)
        return pricer


def save(call: RecordedCall, path: Path) -> None:
    arrays: dict[str, Any] = {}

    def encode(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            arrays[name := f"array{len(arrays)}"] = value
            return {"array": name}
        if isinstance(value, dict):
            return {"fields": {name: encode(part) for name, part in value.items()}}
        if hasattr(value, "_asdict"):
            return {"class": [type(value).__module__, type(value).__name__], **encode(value._asdict())}
        if isinstance(value, list | tuple):
            return [encode(part) for part in value]
        return value.item() if isinstance(value, np.generic) else value

    graph = {name: getattr(call.graph, name) for name in _GRAPH_FIELDS}
    outline = json.dumps({"format": _FORMAT, **encode({**call._asdict(), "graph": graph})})
    content = io.BytesIO()
    np.savez_compressed(content, outline=np.array(outline), **arrays)
    write_atomically(path, content.getvalue())


def load(path: Path) -> RecordedCall:
    """Raises `InputError` if the file is not a recorded call."""

    def decode(value: Any) -> Any:
        if isinstance(value, list):
            return [decode(part) for part in value]
        if not isinstance(value, dict):
            return value
        if "array" in value:
            return arrays[value["array"]]
        fields = {name: decode(part) for name, part in value["fields"].items()}
        return _named_tuple(*value["class"])(**fields) if "class" in value else fields

    try:
        with np.load(path, allow_pickle=False) as arrays:
            outline = json.loads(str(arrays["outline"]))
            if outline["format"] != _FORMAT:
                raise ValueError(f"its format is {outline['format']}, not {_FORMAT}")
            fields = decode(outline)
        return RecordedCall(**{**fields, "graph": gp.Graph(**fields["graph"])})
    except (OSError, EOFError, ValueError, KeyError, TypeError, ImportError, zipfile.BadZipFile) as error:
        raise InputError(f"{path}: cannot be read as a recorded call: {error}") from error


def _named_tuple(module: str, name: str) -> Any:
    """A file can name only the product's own named tuples, so that loading one runs nothing else."""
    ours = module.startswith(("gpu_pricing.", "bpc.problems."))
    kind = getattr(importlib.import_module(module), name, None) if ours else None
    if not (isinstance(kind, type) and issubclass(kind, tuple)):
        raise ValueError(f"{module}.{name} is not one of the product's resources")
    return kind
