"""Every name and argument that a release offered must stay. `public_api.txt` only ever gains lines."""

import importlib
import inspect
from pathlib import Path

from bpc.core.options import PRESETS, TECHNIQUES
from bpc.problems import KINDS

MODULES = (
    "gpu_pricing",
    "gpu_pricing.testing",
    "master",
    "bpc",
    "bpc.model",
    *(f"bpc.problems.{kind}" for kind in KINDS),
)
PACKAGES = ("gpu_pricing", "master", "bpc")
PRIVATE = {"bpc.solve(_tuning)"}


def arguments(name, function):
    """A line for each argument, with its position if it has one."""
    parameters = [each for each in inspect.signature(function).parameters.values() if each.name != "self"]
    for at, parameter in enumerate(parameters):
        position = "" if parameter.kind > parameter.POSITIONAL_OR_KEYWORD else f" @{at}"
        yield f"{name}({parameter.name}{position})"


def members(name, kind):
    for base in kind.__mro__:
        if base.__module__.partition(".")[0] in PACKAGES:
            for member, value in vars(base).items():
                if not member.startswith("_") and (
                    inspect.isfunction(value) or isinstance(value, classmethod)
                ):
                    yield f"{name}.{member}"
                    yield from arguments(f"{name}.{member}", getattr(kind, member))


def offered():
    for module in map(importlib.import_module, MODULES):
        for export in getattr(module, "__all__", ()):
            name, value = f"{module.__name__}.{export}", getattr(module, export)
            yield name
            if not (inspect.isclass(value) and issubclass(value, Exception)):
                yield from arguments(name, value)
                yield from members(name, value) if inspect.isclass(value) else ()
    yield from (f"without={name}" for name in TECHNIQUES)
    yield from (f"preset={name}" for name in PRESETS)


def test_the_public_api_is_the_one_on_record():
    recorded = set(Path(__file__).with_name("public_api.txt").read_text().splitlines())
    assert recorded - set(offered()) == set(), "these were promised"
    assert set(offered()) - recorded == PRIVATE, "add these to the record, if they are to be kept for good"
