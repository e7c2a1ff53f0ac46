"""The problems that can be solved: one package each, whose modules are imported when first needed.

Each package has

- ``data.FORMAT``, the `bpc.io.fields.Record` that reads and writes its JSON instance and gives its schema;
- ``checker.check(problem, plan)``;
- ``formulation.formulate(problem, options)``, which gives the search a `bpc.formulation.Formulation`;
- ``generator.add_generator_arguments(parser)`` and ``generator.generate_from_arguments(arguments)``.
"""

import importlib
from types import ModuleType
from typing import TYPE_CHECKING, Any, ClassVar

from bpc.plan import FORMAT_VERSION, Plan

if TYPE_CHECKING:
    from bpc.formulation import Formulation
    from bpc.options import Options
    from bpc.problems.geometry import Matrix

KINDS = ("routing", "store_fulfilment", "express_backhaul", "crowd_delivery", "split_rebalancing")


class Problem:
    """What all problems share. `kind` is the value of ``"problem"`` in JSON, and the name of the package."""

    kind: ClassVar[str]
    if TYPE_CHECKING:
        name: str
        rounding: str
        matrix: Matrix | None

    def check(self, plan: Plan) -> list[str]:
        """The faults of a plan, a sentence each. A plan that passes has none."""
        return module_of(self.kind, "checker").check(self, plan)

    def to_json(self) -> dict[str, Any]:
        """The instance as a JSON object, with defaults left out."""
        fields = module_of(self.kind, "data").FORMAT.write(self)
        return {"format": FORMAT_VERSION, "problem": self.kind, **fields}

    def _validate_fields(self) -> None:
        """Hold values given in Python to the rules of the JSON format, and keep lists as tuples."""
        for name, value in module_of(self.kind, "data").FORMAT.arguments(self, "").items():
            object.__setattr__(self, name, value)


def module_of(kind: str, name: str) -> ModuleType:
    return importlib.import_module(f"{__name__}.{kind}.{name}")


def formulate(problem: Problem, options: "Options") -> "Formulation":
    return module_of(problem.kind, "formulation").formulate(problem, options)
