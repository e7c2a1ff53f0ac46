"""Checks a solution against a model as it was stated.

It shares nothing with the search: paths are walked through the resources' forward rules in plain Python, and
constraints are summed from their expressions, not from the master's rows.
"""

import math
from collections.abc import Iterable, Iterator
from contextlib import suppress

from bpc.core.errors import InputError
from bpc.model.expressions import Constraint, Expression, expression
from bpc.model.model import Model
from bpc.model.paths import PathSet, checked_paths
from bpc.model.solution import Solution

_TOLERANCE = 1e-6


def check_solution(model: Model, solution: Solution) -> list[str]:
    """The faults of a solution, a sentence each. Lazy constraints count too."""
    if solution.objective is None:
        return [f"there is no solution (the status is {solution.status})"]
    faults = [*_path_faults(model, solution), *_variable_faults(model, solution)]
    if faults:
        return faults
    counts: dict[PathSet, float] = dict.fromkeys(model.path_sets, 0)
    for path in solution.paths:
        counts[path.path_set] += path.uses
    for paths, count in counts.items():
        faults += _outside(f"the number of paths of {paths.name}", count, paths.least, paths.most)
    for item, (least, most) in model._visit_limits().items():
        faults += _outside(
            f"the number of visits to {item!r}", solution.value(model.visits(item)), least, most
        )
    for name, row in model._rows:
        faults += violations(solution, row, name) if isinstance(row, Constraint) else []
    if not faults and model.lazy_constraints is not None:
        lazy = model.lazy_constraints(solution)
        for row in lazy if isinstance(lazy, Iterable) else [] if lazy is None else [lazy]:
            if not isinstance(row, Constraint):
                raise InputError(f"expected a comparison such as x + y <= 1, not {row!r}")
            faults += violations(solution, row, "a lazy constraint")
    terms = [path.uses * path.cost for path in solution.paths]
    terms += [variable.cost * solution.value(variable) for variable in model.variables]
    if not _agrees(solution.objective, math.fsum(terms), math.fsum(map(abs, terms))):
        faults.append(f"the objective is stated as {solution.objective:.10g}, but is {math.fsum(terms):.10g}")
    return faults


def violations(solution: Solution, constraint: Constraint, name: str) -> list[str]:
    value = solution.value(constraint.expression)
    margin = _TOLERANCE * _smallest_weight(constraint.expression)
    margin += 1e-9 * math.fsum(
        abs(solution.value(expression((term,)))) for term in constraint.expression._terms
    )
    return _outside(name, value, constraint.lower, constraint.upper, margin)


def _smallest_weight(linear: Expression) -> float:
    """So that a row of tiny numbers is held as strictly as any other."""
    largest = [
        abs(weights) if arcs is None else max(abs(weights), default=0.0) for _, arcs, weights in linear._terms
    ]
    return min(1.0, max(largest, default=0.0) or 1.0)


def _outside(subject: str, value: float, lower: float, upper: float, margin: float = 0.0) -> list[str]:
    if value < lower - margin:
        return [f"{subject} is {value:.10g}, below {lower:.10g}"]
    return [f"{subject} is {value:.10g}, above {upper:.10g}"] if value > upper + margin else []


def _agrees(stated: float, true: float, scale: float) -> bool:
    return math.isclose(stated, true, rel_tol=_TOLERANCE, abs_tol=1e-9 * scale)


def _path_faults(model: Model, solution: Solution) -> Iterator[str]:
    own, sound = set(model.path_sets), None
    with suppress(InputError):  # each path then gets a check of its own, which names its fault
        sound = checked_paths([(path.path_set, path.arcs) for path in solution.paths])
    for at, path in enumerate(solution.paths):
        name = f"the path {list(path.vertices)} of {path.path_set.name}"
        if path.path_set not in own:
            yield f"{name} belongs to another model"
            continue
        try:
            true = sound[at] if sound else path.path_set.path(arcs=path.arcs)
        except InputError as error:
            yield str(error)
            continue
        scale = float(abs(path.path_set.graph.costs[list(path.arcs)]).sum())
        if true.vertices != path.vertices:
            yield f"{name} has the arcs of {list(true.vertices)}"
        if not _agrees(path.cost, true.cost, scale):
            yield f"{name} states a cost of {path.cost:.10g}, but its arcs cost {true.cost:.10g}"
        if path.uses < 0 or path.uses % 1:
            yield f"{name} is used {path.uses:.10g} times"


def _variable_faults(model: Model, solution: Solution) -> Iterator[str]:
    for variable in model.variables:
        if variable not in solution._variables:
            yield f"{variable.name} has no value"
            continue
        value = solution._variables[variable]
        yield from _outside(
            variable.name, value, variable.lower, variable.upper, _TOLERANCE + 1e-9 * abs(value)
        )
        if variable.integer and value % 1:
            yield f"{variable.name} is {value:.10g}, which is not whole"
