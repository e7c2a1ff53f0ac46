"""Linear expressions in the uses of arcs, the visits to items and the variables, and constraints on them."""

from collections.abc import Hashable
from dataclasses import dataclass
from math import inf, isfinite, isnan
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from bpc.core.errors import InputError


class Visits(NamedTuple):
    """Stands for the arcs into an item, in whichever graphs the model comes to have."""

    item: Hashable


class Term(NamedTuple):
    """`owner` is a `PathSet`, whose `arcs` have these weights; or a `Variable` or `Visits`, with one."""

    owner: Any
    arcs: np.ndarray | None
    weights: Any


def number(value: Any, name: str, *, infinite: bool = False) -> float:
    if not isinstance(value, Real) or isnan(value) or not (infinite or isfinite(value)):
        raise InputError(f"{name} must be a {'' if infinite else 'finite '}number, not {value!r}")
    return float(value)


class Expression:
    """A linear expression. Add and subtract them, scale them by numbers, and compare them for constraints."""

    __slots__ = ("_constant", "_terms")
    __array_ufunc__ = None  # so that a NumPy number on the left leaves the operation to this class

    def __init__(self) -> None:
        self._terms: tuple[Term, ...] = ()
        self._constant = 0.0

    def __add__(self, other: "Expression | float") -> "Expression":
        if isinstance(other, Expression):
            return expression(self._terms + other._terms, self._constant + other._constant)
        return expression(self._terms, self._constant + number(other, "a term of an expression"))

    def __mul__(self, factor: float) -> "Expression":
        if isinstance(factor, Expression):
            raise InputError("expressions are linear, so two of them cannot be multiplied")
        factor = number(factor, "a coefficient")
        terms = tuple(term._replace(weights=term.weights * factor) for term in self._terms)
        return expression(terms, self._constant * factor)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Expression":
        return self * -1

    def __sub__(self, other: "Expression | float") -> "Expression":
        return -(-self + other)

    def __rsub__(self, other: float) -> "Expression":
        return -self + other

    def __truediv__(self, divisor: float) -> "Expression":
        return self * (1 / number(divisor, "a divisor"))

    def __le__(self, other: "Expression | float") -> "Constraint":
        return self._compared(other, False, True)

    def __ge__(self, other: "Expression | float") -> "Constraint":
        return self._compared(other, True, False)

    def __eq__(self, other: "Expression | float") -> "Constraint":  # type: ignore[override]
        if not isinstance(other, Expression | Real):
            return NotImplemented
        return self._compared(other, True, True)

    __hash__ = object.__hash__

    def _compared(self, other: Any, below: bool, above: bool) -> "Constraint":
        left, side = (self - other, 0.0) if isinstance(other, Expression) else (self, other)
        side = number(side, "the side of a constraint", infinite=True) - left._constant
        lower, upper = side if below else -inf, side if above else inf
        if lower == inf or upper == -inf:
            raise InputError(f"no expression can be {'at least' if lower == inf else 'at most'} {side}")
        return Constraint(expression(left._terms), lower, upper)


def expression(terms: tuple[Term, ...], constant: float = 0.0) -> Expression:
    made = Expression()
    made._terms, made._constant = terms, constant
    return made


class Variable(Expression):
    """A variable beside the paths, from `Model.add_variable`. Its attributes are that method's arguments.

    Attributes
    ----------
    cost, lower, upper, integer, name
        As `Model.add_variable` took them.
    """

    __slots__ = ("cost", "integer", "lower", "name", "upper")

    def __init__(self, cost: float, lower: float, upper: float, integer: bool, name: str) -> None:
        self._terms, self._constant = (Term(self, None, 1.0),), 0.0
        self.cost, self.lower, self.upper, self.integer, self.name = cost, lower, upper, integer, name

    def __repr__(self) -> str:
        return f"<variable {self.name}>"


@dataclass(frozen=True, eq=False)
class Constraint:
    """``lower <= expression <= upper``, as comparing an `Expression` gives it. One side may be infinite.

    Attributes
    ----------
    expression, lower, upper
        It holds if the first lies between the others.
    """

    expression: Expression
    lower: float
    upper: float

    def __bool__(self) -> bool:
        raise InputError("a constraint is neither true nor false; write a <= x <= b as two constraints")
