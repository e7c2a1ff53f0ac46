"""What is run, what runs it, and what comes back."""

import hashlib
from pathlib import Path
from typing import Any, NamedTuple

# One run, as it is stored. It has a `status`; and `proved`, `seconds`, `cost`, `bound` and `fault` if known.
Row = dict[str, Any]

FAILURES = ("error", "crashed", "hung")


class Reference(NamedTuple):
    """A known value, which is the optimum if `proved`, and was rounded by at most `tolerance`."""

    value: float
    proved: bool
    tolerance: float


class Case(NamedTuple):
    """One instance under one setting.

    Attributes
    ----------
    kind
        ``"solve"``, ``"model"`` (an example's), ``"price"`` (a pricing file)
        or ``"replay"`` (a recorded call).
    group
        The cases of a group are summarised together.
    source
        A file, or else the flags of ``gpu-pricing generate`` (for pricing: the customers and the seed).
    """

    suite: str
    kind: str
    group: str
    name: str
    source: Path | tuple[str, ...]
    reference: Reference | None = None
    customers: int | None = None
    ng: int | None = None
    rounding: str | None = None

    def digest(self) -> str:
        """Changes with anything that changes the question."""
        content = self.source.read_bytes() if isinstance(self.source, Path) else repr(self.source).encode()
        settings = repr((self.kind, self.customers, self.ng, self.rounding)).encode()
        return hashlib.sha256(content + settings).hexdigest()[:16]


class Ours(NamedTuple):
    """Our solver under one setting."""

    backend: str = "cpu"
    threads: int = 1
    preset: str = "default"
    vectors: bool = True
    lp: str = "highs"

    @property
    def label(self) -> str:
        words = [self.backend, f"{self.threads}t"]
        words += [self.preset] * (self.preset != "default") + [self.lp] * (self.lp != "highs")
        return "-".join(words + ["scalar"] * (not self.vectors))
