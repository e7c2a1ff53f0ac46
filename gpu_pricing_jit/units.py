"""A unit of compilation: the functions that go into one binary, and the name of that binary."""

import hashlib
import importlib.util
import sys
from abc import ABC, abstractmethod
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np

from gpu_pricing_jit.fingerprints import fingerprint, source_digest
from gpu_pricing_jit.layouts import Group
from gpu_pricing_jit.machine import Binary, llvm, processor
from gpu_pricing_jit.settings import code_settings


class Unit(ABC):
    """Another process can compile it if it pickles.

    Attributes
    ----------
    label
        What it is for, in a user's words.
    """

    is_long = False
    is_kept_plainly = False  # whether the cache takes what `plain` makes

    def __init__(self, name: str, label: str, layout: Group) -> None:
        self.name, self.label, self.layout = name, label, layout

    @abstractmethod
    def sources(self) -> Any:
        """All the functions and constants that the binary depends on."""

    @abstractmethod
    def compile(self) -> Binary:
        """This and `plain` alone import Numba."""

    def plain(self) -> Any:
        """The code as plain Numba compiles it, ready to run."""
        raise NotImplementedError(f"plain Numba cannot compile {self.label}")

    @cached_property
    def file_name(self) -> str | None:
        """None if the sources cannot be told apart from an edit of them, and so must not be cached."""
        sources = fingerprint(self.sources())
        if sources is None:
            return None
        target = processor(), code_settings()
        key = hashlib.sha256(repr((_toolchain(), target, sources, self.layout)).encode()).hexdigest()
        return f"{self.name.encode('ascii', 'ignore').decode()[:60]}-{key[:32]}.o"

    def __getstate__(self) -> dict[str, Any]:
        """Whoever compiles the unit names it by the sources that they see."""
        return {name: value for name, value in vars(self).items() if name != "file_name"}


@cache
def _toolchain() -> tuple[Any, ...]:
    import llvmlite

    numba = Path(importlib.util.find_spec("numba").origin)  # type: ignore[arg-type, union-attr]
    versions = numba.with_name("_version.py").read_text(), llvmlite.__version__, np.__version__
    python = sys.implementation.cache_tag, getattr(sys, "abiflags", ""), object.__basicsize__
    return versions, llvm().llvm_version_info, python, source_digest("gpu_pricing_jit")
