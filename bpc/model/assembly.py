"""From a model to its network."""

from collections.abc import Hashable, Sequence
from functools import partial
from math import inf
from typing import Any

import numpy as np

from bpc.core.deadline import checking
from bpc.core.errors import InputError
from bpc.core.numbers import spread
from bpc.model.columns import Columns
from bpc.model.expressions import Constraint, Variable
from bpc.model.inference import structure_of
from bpc.model.model import Model
from bpc.model.network import Network, Part, Structure, Variables
from bpc.model.paths import PathSet
from bpc.model.precision import outsize_cost
from bpc.model.rows import ItemRow, WeightedRow
from gpu_pricing import Elementary, Graph, NgMemory

# A stated ng memory is a flag for each pair of items.
MOST_NG_ITEMS = 30_000
MOST_ROWS = 500_000


def assemble(model: Model, structure: Structure | None = None, *, as_stated: bool = False) -> Network:
    """Raises InputError if the model is malformed. By default the structure is inferred.

    Unless `as_stated`, an outsize constant is taken out of the objective.
    """
    _refuse_too_large(model)
    sense, limits = -1.0 if model.maximise else 1.0, model._visit_limits()
    packed: Sequence[Hashable] = [item for item, (_, most) in limits.items() if most <= 1]
    if structure is not None and structure.all_packed:
        packed = range(model.path_sets[0].graph.item_count)
    numbers = {item: number for number, item in enumerate(packed)}
    parts: list[Part] = []
    for paths in checking(model.path_sets, 1):
        first = (parts[-1].vertices.stop, parts[-1].arcs.stop) if parts else (0, 0)
        parts.append(_part(paths, numbers, sense, *first))
    outsize = inf
    if model.variables and not as_stated:
        of_arcs = spread(np.concatenate([[], *(part.graph.costs for part in parts)]))
        outsize = outsize_cost(len(limits), min(of_arcs, spread([each.cost for each in model.variables])))
    variables, fixed = _variables(model.variables, sense, parts[-1].arcs.stop if parts else 0, outsize)
    graph = _whole(parts, variables.columns.costs)
    required = all(limits.get(item) == (1, 1) for item in packed)
    structure = structure or structure_of(graph, parts, required)
    network = Network(graph, tuple(parts), variables, packed, structure, sense, limits)

    for item, (least, most) in checking(limits.items()):
        if item in numbers:
            network.rows.append(ItemRow(numbers[item], lower=least or -inf, upper=most))
        else:
            network.rows.extend(network.rows_of([Constraint(model.visits(item), least or -inf, most)]))
    of_visits = len(network.rows)
    for paths in checking(model.path_sets, 1):
        if paths.least or paths.most < inf:
            network.rows.extend(network.rows_of([Constraint(paths.count, paths.least or -inf, paths.most)]))
    for at in checking(np.flatnonzero(variables.most < inf).tolist()):
        arc, most = variables.columns.arcs[[at]].astype(np.int64), float(variables.most[at])
        network.rows.append(WeightedRow(arc, np.ones(1), lower=most if at in fixed else -inf, upper=most))
    for name, row in checking(model._rows, 16):
        try:
            network.rows.extend(network.rows_of([row]))
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
    network.side_rows.extend(network.rows[of_visits:])
    return network


def _refuse_too_large(model: Model) -> None:
    items = len(model._rules)
    if model._default_rule is not None:
        items = max([items, *(len(paths._items) for paths in model.path_sets)])
    if (size := items + len(model._rows) + len(model.variables)) > MOST_ROWS:
        raise InputError(
            f"the model has {size:,} or more items with limits, constraints and variables together, and the "
            f"limit is {MOST_ROWS:,}"
        )


def _part(paths: PathSet, numbers: dict[Hashable, int], sense: float, vertex: int, arc: int) -> Part:
    graph, is_memory = paths.graph, [isinstance(each, Elementary | NgMemory) for each in paths.resources]
    if sum(is_memory) > 1:
        raise InputError(f"{paths.name}: give one NgMemory or Elementary, not several")
    kept, names = paths._items, paths._item_names()
    items = np.array([numbers.get(names[item], -1) for item in kept.tolist()], np.int64)
    memory = paths.resources[is_memory.index(True)] if any(is_memory) else None
    if memory is None:
        # The pricer need not know the other items, and would not let a path stay at one.
        kept, items = kept[items >= 0], items[items >= 0]
    elif isinstance(memory, NgMemory):
        if len(kept) > MOST_NG_ITEMS:
            raise InputError(
                f"{paths.name}: NgMemory serves up to {MOST_NG_ITEMS:,} items, not {len(kept):,}; "
                "use Elementary, or limit each item to one visit"
            )
        memory = NgMemory(paths._checked(partial(memory.matrix, graph), kept, "the memory"))
    own_items = np.where(np.isin(graph.items, kept), np.searchsorted(kept, graph.items), -1)
    if sense < 0 or not np.array_equal(own_items, graph.items) or graph.item_count != len(items):
        graph = graph.replace(costs=sense * graph.costs + 0.0, items=own_items)
    resources = tuple(each for each, flag in zip(paths.resources, is_memory, strict=True) if not flag)
    spans = slice(vertex, vertex + graph.vertex_count), slice(arc, arc + graph.arc_count)
    return Part(paths, graph, resources, *spans, items, memory, paths.pricing)


def _variables(
    variables: Sequence[Variable], sense: float, first_arc: int, outsize: float
) -> tuple[Variables, list[int]]:
    """Also returns which of the columns must be used to the full: one carries the objective's constant."""
    columns: list[tuple[float, bool, float]] = []
    parts: dict[Variable, tuple[float, list[int], list[float]]] = {}
    for each in checking(variables):
        # Counted from its upper bound, an outsize gain is a constant and a prohibitive cost.
        if each.lower > -inf and not (-sense * each.cost > outsize and each.upper < inf):
            base, signs = each.lower, [1.0]
        else:
            base, signs = (each.upper, [-1.0]) if each.upper < inf else (0.0, [1.0, -1.0])
        parts[each] = base, [first_arc + len(columns) + at for at in range(len(signs))], signs
        columns += [(sense * sign * each.cost, each.integer, each.upper - each.lower) for sign in signs]
    constant = sense * sum(each.cost * parts[each][0] for each in variables)
    fixed = [len(columns)] if 0 < abs(constant) <= outsize else []
    columns += [(constant, True, 1.0)] * len(fixed)
    costs, integer, most = np.array(columns, np.float64).reshape(-1, 3).T.copy()
    arcs = np.arange(first_arc, first_arc + len(columns), dtype=np.int32)
    paths = Columns(np.arange(len(columns) + 1), arcs, costs)
    return Variables(paths, integer != 0, most, parts, 0.0 if fixed else constant + 0.0), fixed


def _whole(parts: list[Part], variable_costs: np.ndarray) -> Graph:
    """The parts side by side, and last a source and a sink with an arc between them for each variable."""
    if (
        len(parts) == 1
        and not len(variable_costs)
        and np.array_equal(parts[0].items, range(len(parts[0].items)))
        # Checkpoints know a graph with a memory, and gaps between its items' numbers, by the joined form.
        and (parts[0].memory is None or parts[0].path_set.graph.item_count == len(parts[0].items))
    ):
        return parts[0].graph
    last, same = parts[-1].vertices.stop if parts else 0, np.zeros(len(variable_costs), np.int64)

    def joined(field: str, extra: Any) -> np.ndarray:
        return np.concatenate([*(getattr(part.graph, field) + part.vertices.start for part in parts), extra])

    return Graph(
        joined("tails", same + last),
        joined("heads", same + last + 1),
        np.concatenate([*(part.graph.costs for part in parts), variable_costs]),
        sources=joined("sources", [last]),
        sinks=joined("sinks", [last + 1]),
        vertex_count=last + 2,
        items=np.concatenate([*(np.append(part.items, -1)[part.graph.items] for part in parts), [-1, -1]]),
    )
