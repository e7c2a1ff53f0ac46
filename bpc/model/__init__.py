"""The model that the search solves: graphs, items, variables and rows. See docs/modelling.md.

`bpc` exports `Model` and `Solution`. The other names here are the types of what their methods return, and of
what extension points are given; users need them for annotations alone.
"""

from bpc.model.expressions import Constraint, Expression, Variable
from bpc.model.model import Model
from bpc.model.paths import Path, PathSet
from bpc.model.solution import Solution

__all__ = ["Constraint", "Expression", "Model", "Path", "PathSet", "Solution", "Variable"]
