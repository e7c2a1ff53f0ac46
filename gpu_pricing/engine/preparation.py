"""Turning a resource into a rule that is safe to compile."""

import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any

import numpy as np

from gpu_pricing.graph import Graph
from gpu_pricing.resources.declaring import RULE_METHODS, has_integer_state, is_two_way, ordered_fields
from gpu_pricing.resources.duration import DurationRule
from gpu_pricing.resources.redistribution import RedistributionRule
from gpu_pricing.resources.two_cycles import TwoCycleRule
from gpu_pricing.resources.windows import Window
from gpu_pricing_jit.marks import declared_kinds

_CLASS_NAMES: dict[str, type] = {
    kind.__name__: kind for kind in (DurationRule, RedistributionRule, TwoCycleRule, Window)
}


def is_shipped(kind: type) -> bool:
    return kind.__module__.startswith("gpu_pricing.")


def state_width(rule: Any) -> int:
    return int(rule.width()) if hasattr(rule, "width") else ordered_fields(type(rule))


def blank_state(rule: Any) -> np.ndarray:
    return np.zeros(state_width(rule), dtype=np.int64 if has_integer_state(type(rule)) else np.float64)


def prepared(resource: Any, graph: Graph) -> Any:
    """The resource as a rule: plain arrays of its own, which fit the graph."""
    rule = _distinct(checked(resource, graph))
    if not is_shipped(type(rule)) and type(rule) not in declared_kinds and graph.arc_count:
        _rehearse(rule, type(resource).__name__, graph)
    return rule


def checked(resource: Any, graph: Graph) -> Any:
    """As `prepared`, but without running the rule."""
    if isinstance(resource, type):
        raise TypeError(f"{resource.__name__} is a class; give an instance, {resource.__name__}(...)")
    rule: Any = resource.prepare(graph) if hasattr(resource, "prepare") else resource
    kind, name = type(rule), type(rule).__name__
    if not all(hasattr(kind, part) for part in ("_fields", "start", "extend")):
        raise TypeError(f"{name} is not a resource: a NamedTuple with the methods start and extend")
    if is_shipped(kind):
        return rule
    backward = [hasattr(kind, method) for method in ("start_back", "extend_back", "join")]
    if any(backward) and not all(backward):
        raise TypeError(f"{name} needs all of start_back, extend_back and join, or none of them")
    for setting in {"ordered", "integer", "width"}.intersection(rule._fields):
        raise TypeError(f"{name}.{setting} must not be a field: define it without a type annotation")
    if state_width(rule) < ordered_fields(kind):
        raise TypeError(f"{name}.width() is less than {name}.ordered")
    if state_width(rule) > ordered_fields(kind) and not (hasattr(kind, "dominate") or hasattr(kind, "cover")):
        raise TypeError(f"{name} has fields that are not ordered, so it needs the method dominate")
    return kind(*(_compilable(f"{name}.{field}", value) for field, value in rule._asdict().items()))


def _distinct(rule: Any) -> Any:
    kind = _distinctly_named(type(rule))  # type: ignore[arg-type]
    return rule if kind is type(rule) else kind(*rule)


@cache
def _distinctly_named(kind: type) -> type:
    """Numba tells named tuples apart by name, so a class that was redefined would run its old code."""
    if _CLASS_NAMES.setdefault(kind.__name__, kind) is kind:
        return kind
    members = {"__slots__": (), "__module__": kind.__module__, "__qualname__": kind.__qualname__}
    return type(f"{kind.__name__}_{id(kind)}", (kind,), members)


def _compilable(name: str, value: Any) -> Any:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    try:
        array = np.array(value, order="C")
    except ValueError:
        raise ValueError(f"{name} must have rows of equal length") from None
    if array.dtype.kind not in "biuf":
        raise ValueError(f"{name} must be a number or an array of numbers")
    if array.dtype.kind == "f" and np.isnan(array).any():
        raise ValueError(
            f"{name} holds a NaN" + (f", at {np.argwhere(np.isnan(array))[0]}" if array.ndim else "")
        )
    return array if array.ndim else array.item()


def _rehearse(rule: Any, name: str, graph: Graph) -> None:
    """Run the rule as Python on the outermost arcs: compiled, it would read past a short array unnoticed."""
    first, last, reached = (blank_state(rule) for _ in range(3))
    source, sink = int(graph.sources[-1]), int(graph.sinks[-1])
    for arc in {0, graph.arc_count - 1, int(graph.tails.argmax()), int(graph.heads.argmax())}:
        ends = arc, int(graph.tails[arc]), int(graph.heads[arc])
        calls: dict[str, tuple[Any, ...]] = {"start": (first, source), "extend": (first, reached, *ends)}
        if is_two_way(type(rule)):
            calls |= {"start_back": (last, sink), "extend_back": (last, reached, *ends)}
            calls["join"] = (first, last, *ends)
        calls |= {"dominate": (first, reached, ends[2]), "cover": (first, reached, ends[2], 0.0)}
        for method in filter(lambda method: hasattr(rule, method), calls):
            try:
                with np.errstate(all="ignore"), one_line_errors(rule, name, method):
                    cost = getattr(rule, method)(*calls[method])
            except IndexError as error:
                raise ValueError(
                    f"{name} does not fit the graph's {graph.vertex_count} vertices and {graph.arc_count} "
                    f"arcs, or its own {len(first)} state fields: {error}"
                ) from error
            # True would count as a cost of 1, and False as a feasible step.
            if method != "cover" and (cost is None or isinstance(cost, bool | np.bool_)):
                raise TypeError(f"{name}.{method} must return a cost, or inf to refuse, not {cost}")
            if method.startswith("start") and not cost >= 0:
                raise ValueError(f"{name}.{method} returned {cost}; return 0 or more, or inf")
    if not has_integer_state(type(rule)):
        _require_all_fields_written(rule, name, graph)


def _require_all_fields_written(rule: Any, name: str, graph: Graph) -> None:
    """Compiled, a field that `extend` leaves alone would hold whatever some other label left there."""
    arcs = np.flatnonzero(np.isin(graph.tails, graph.sources))
    for arc in arcs[:: 1 + len(arcs) // 8].tolist():
        old, new, tail = blank_state(rule), blank_state(rule) + np.nan, int(graph.tails[arc])
        with np.errstate(all="ignore"), suppress(ArithmeticError, IndexError):
            is_open = (
                rule.start(old, tail) < np.inf
                and rule.extend(old, new, arc, tail, int(graph.heads[arc])) < np.inf
            )
            if is_open and np.isnan(new).any():
                raise ValueError(
                    f"{name}.extend leaves new[{np.isnan(new).argmax()}] unset, or NaN, on arc {arc}"
                )


@contextmanager
def one_line_errors(rule: Any, name: str, method: str | None = None) -> Iterator[None]:
    """Name the method of a resource, and the line, at which it fails when run as Python."""
    try:
        yield
    except (NameError, AttributeError, TypeError) as error:
        frames = list(traceback.walk_tb(error.__traceback__))
        methods = {getattr(getattr(type(rule), each, None), "__code__", None): each for each in RULE_METHODS}
        inside = [methods[frame.f_code] for frame, _ in frames if frame.f_code in methods]
        if not (inside or method):
            raise
        place = f" ({frames[-1][0].f_code.co_filename}, line {frames[-1][1]})" if inside else ""
        raise TypeError(f"{name}.{method or inside[0]} failed: {error}{place}") from None
