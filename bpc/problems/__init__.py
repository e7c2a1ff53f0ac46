"""The problems that can be solved: one package each, imported when first needed.

A package offers

- ``FORMAT``, the `bpc.io.fields.Record` that reads and writes its JSON instance and gives its schema;
- ``add_generator_arguments(parser)`` and ``generate_from_arguments(arguments)``, for ``generate``.
"""

import importlib
from types import ModuleType
from typing import TYPE_CHECKING, Any, Protocol

if TYPE_CHECKING:
    from bpc.plan import Plan
    from bpc.problems.geometry import Matrix

PACKAGES = {
    "routing": "bpc.problems.routing",
    "store_fulfilment": "bpc.problems.store_fulfilment",
    "express_backhaul": "bpc.problems.express_backhaul",
    "crowd_delivery": "bpc.problems.crowd_delivery",
    "split_rebalancing": "bpc.problems.split_rebalancing",
}


class Problem(Protocol):
    """What the search, the files and the command line need of any problem."""

    @property
    def kind(self) -> str:
        """The value of ``"problem"`` in its JSON form."""

    @property
    def name(self) -> str:
        """The name of the instance, which may be empty."""

    @property
    def rounding(self) -> str:
        """How Euclidean distances are rounded."""

    @property
    def matrix(self) -> "Matrix | None":
        """The distances that take the place of Euclidean ones, if any."""

    def check(self, plan: "Plan") -> list[str]:
        """The faults of a plan, a sentence each. A plan that passes has none."""

    def to_json(self) -> dict[str, Any]:
        """The instance as a JSON object."""

    def formulate(self, options: Any) -> Any:
        """The pricing graphs and master rows that the search works on."""


def package_of(kind: str) -> ModuleType:
    """The package of the problem that JSON files call `kind`."""
    return importlib.import_module(PACKAGES[kind])
