"""A user's model as a task, whose solutions are `Solution` objects."""

import json
import logging
import math
from collections.abc import Iterable, Sequence
from functools import cached_property, partial
from types import FunctionType
from typing import Any, Literal

import numpy as np

from bpc.core.errors import InputError
from bpc.core.numbers import spread
from bpc.model.assembly import MOST_NG_ITEMS, assemble
from bpc.model.checker import check_solution
from bpc.model.columns import Columns, columns_of
from bpc.model.digests import digest
from bpc.model.expressions import Variable
from bpc.model.extensions import NodeSolution, Search
from bpc.model.inference import traits_of
from bpc.model.model import EXTENSION_POINTS, Model
from bpc.model.network import Network, Part
from bpc.model.paths import Path, checked_paths
from bpc.model.rows import RowSet
from bpc.model.solution import Solution
from bpc.model.task import Sketch, Task
from gpu_pricing import Elementary, Graph, Lazy, NgMemory, Pairs, PickupAndDelivery
from master.mip import solve_mip

logger = logging.getLogger("bpc")

_MOST_SPELT_OUT = 2000  # items, of a memory that is digested as a matrix


def task_of(model: Model) -> Task:
    """Raises InputError if the model is malformed."""
    if not model.path_sets and not model.variables:
        raise InputError("the model is empty: call add_paths or add_variable")
    for name in EXTENSION_POINTS:
        if getattr(model, name) is not None and not callable(getattr(model, name)):
            raise InputError(f"Model.{name} must be a function, not {getattr(model, name)!r}")
    model = model._copy()
    network = assemble(model)
    traits = traits_of(network, model.lazy_constraints is not None)
    translator = ModelTranslator(model, network)
    sketch = Sketch(network, lambda paths: translator.columns(paths).walks(network.graph), translator.tours)
    return Task(
        model, traits, translator, lambda: sketch, network=network, first_bound=partial(_first_bound, network)
    )


def _first_bound(network: Network, search: Search) -> float:
    from bpc.model.walks.fleets import model_bound  # only now do its kernels compile

    return model_bound(network, search) if network.graph.item_count else -math.inf


def _rule_of(resource: Any, graph: Graph) -> Any:
    """With the values for which a name may stand."""
    resource = resource.resource if isinstance(resource, Lazy) else resource
    try:
        return resource.prepare(graph) if hasattr(resource, "prepare") else resource
    except (TypeError, ValueError):
        return None  # the search is about to say what is wrong with it


def _memory_and_items(part: Part, most_spelt_out: int) -> tuple[Any, np.ndarray]:
    graph = part.path_set.graph
    if part.memory is None or graph.item_count > most_spelt_out:
        return part.memory, graph.items
    stated = next(each for each in part.path_set.resources if isinstance(each, NgMemory | Elementary))
    return stated.matrix(graph), graph.items


def _names_renumbered_items(part: Part) -> bool:
    names_items = any(isinstance(each, Pairs | PickupAndDelivery) for each in part.resources)
    return names_items and not np.array_equal(part.graph.items, part.path_set.graph.items)


class ModelTranslator:
    """Implements `bpc.model.task.Translator`. Presolve only adds rows, so one numbering serves throughout."""

    def __init__(self, model: Model, network: Network) -> None:
        self._model, self.network = model, network
        self._warned: set[str] = set()

    def cost(self, solution: Solution) -> float:
        network = self.network
        if not network.variables.constant:
            return network.sense * (solution.objective or 0.0) + 0.0
        terms = [each.cost * use for each, use in self._uses(solution)]
        return network.sense * math.fsum([*terms, *(path.uses * path.cost for path in solution.paths)]) + 0.0

    def spread(self, solution: Solution | None) -> float:
        """Only a solution shows what resources charge, and in what amounts variables are used."""
        if solution is None:
            return self._arc_spread
        amounts = [
            each.cost * max(1.0, abs(use)) for each, use in self._uses(solution) if each.lower < each.upper
        ]
        charges = []
        for path in solution.paths:
            costs = path.path_set.graph.costs[list(path.arcs)]
            if abs(charge := path.cost - costs.sum()) > 1e-14 * np.abs(costs).sum():
                charges.append(abs(charge))
        return min(self._arc_spread, spread(amounts), max(charges, default=math.inf))

    @cached_property
    def _arc_spread(self) -> float:
        return spread(self.network.graph.costs[: self.network.path_arcs])

    def _uses(self, solution: Solution) -> list[tuple[Variable, float]]:
        """How far each variable lies from the bound that it is counted from."""
        parts = self.network.variables.parts
        return [(each, solution._variables[each] - base) for each, (base, _, _) in parts.items()]

    def accepts(self, solution: Solution, source: str) -> bool:
        """A heuristic may be wrong, and large coefficients can magnify the LP solver's rounding.

        Local search learns of lazy constraints only from this, so its failures are no news.
        """
        faults = check_solution(self._model, solution)
        if faults and source not in self._warned | {"greedy", "local_search"}:
            self._warned.add(source)
            logger.warning("a solution from the %s was refused: %s", source.replace("_", " "), faults[0])
        return not faults

    def solution_of(self, point: NodeSolution) -> Solution:
        return self._solution(point.paths, point._variables)

    def proposed(self, proposal: Iterable[Path] | Solution, search: Search) -> Solution | None:
        """The paths, with the best values that the variables can have beside them."""
        if isinstance(proposal, Solution):
            return proposal
        if not isinstance(proposal, Iterable) or isinstance(proposal, Path):
            raise InputError(f"expected a Solution or a list of paths, not {proposal!r}")
        paths, variables = list(proposal), self.network.variables
        columns, uses = self.columns(paths), np.zeros(0)
        if variables.columns.size:
            rows = RowSet(self.network.rows, self.network.graph)
            given = np.array([path.uses for path in paths]) @ rows.coefficients(columns)
            found = solve_mip(
                search.options.lp,
                variables.columns.costs,
                rows.coefficients(variables.columns).T,
                rows.lower - given,
                rows.upper - given,
                upper_bounds=variables.most,
                integer=variables.integer,
                seconds=math.inf,
                stop=search.stop,
            )
            if found.values is None:
                return None
            uses = found.values
        return self._solution(paths, self.network.values_of(variables.columns, uses))

    def _solution(self, paths: Iterable[Path], values: dict[Variable, float]) -> Solution:
        order = {each: at for at, each in enumerate(self._model.path_sets)}
        merged: dict[tuple[int, tuple[int, ...]], Path] = {}
        for path in paths:
            key = order[path.path_set], path.arcs
            merged[key] = path._replace(uses=path.uses + (merged[key].uses if key in merged else 0))
        kept = tuple(merged[key] for key in sorted(merged) if merged[key].uses)
        terms = [*(path.uses * path.cost for path in kept), *(each.cost * values[each] for each in values)]
        return Solution(
            status="feasible", objective=math.fsum(terms) + 0.0, bound=None, paths=kept, _variables=values
        )

    def columns(self, tours: Sequence[Path] | Solution) -> Columns:
        paths = tours.paths if isinstance(tours, Solution) else tours
        arcs = [self.network.arcs_of(path) for path in paths]
        return columns_of(arcs, [self.network.sense * path.cost + 0.0 for path in paths])

    def tours(self, columns: Columns) -> list[Path]:
        return list(self.network.paths_of(columns, np.ones(columns.size, int)))

    def identity(self, most_spelt_out: int = _MOST_SPELT_OUT) -> str:
        """Of the extension points only lazy constraints count: the others cannot change an optimum."""
        network = self._as_stated
        graph = network.graph
        shape = graph.tails, graph.heads, graph.costs, graph.sources, graph.sinks, graph.items
        resources = [
            [_rule_of(each, part.path_set.graph) for each in part.resources] for part in network.parts
        ]
        own = [resources, [_memory_and_items(part, most_spelt_out) for part in network.parts]]
        variables = network.variables.integer, list(network.variables.parts.values())
        data = [shape, list(map(vars, network.rows)), own, variables, network.sense]
        kinds = [type(each) for listed in resources for each in listed]
        rules = [member for kind in kinds for member in vars(kind).values()]
        code: list[Any] = [
            rule
            for rule in rules
            if isinstance(rule, FunctionType) and not rule.__module__.startswith("gpu_pricing.")
        ]
        # Earlier releases misread such models, so the bounds that they saved do not hold.
        code += ["own item numbers"] * any(map(_names_renumbered_items, network.parts))
        return json.dumps({"model": digest(data), "code": digest([*code, self._model.lazy_constraints])})

    @cached_property
    def _as_stated(self) -> Network:
        network = self.network
        is_same = not network.variables.constant and all(
            base == each.lower or each.lower == -math.inf
            for each, (base, _, _) in network.variables.parts.items()
        )
        return network if is_same else assemble(self._model, network.structure, as_stated=True)

    def likeness(self, identity: str, source: str) -> Literal["same", "edited", "other"]:
        stated, own = json.loads(identity), json.loads(self.identity())
        if stated.get("model") != own["model"]:
            own = json.loads(self.identity(MOST_NG_ITEMS))  # earlier releases spelt out every memory
        return "same" if stated == own else "edited" if stated.get("model") == own["model"] else "other"

    def write(self, solution: Solution) -> str:
        sets = {each: at for at, each in enumerate(self._model.path_sets)}
        paths = [
            {"graph": sets[path.path_set], "arcs": path.arcs, "uses": path.uses} for path in solution.paths
        ]
        return json.dumps(
            {"paths": paths, "variables": [solution.value(each) for each in self._model.variables]}
        )

    def read(self, text: str, source: str) -> Solution:
        try:
            stated, sets = json.loads(text), self._model.path_sets
            found = checked_paths([(sets[each["graph"]], each["arcs"]) for each in stated["paths"]])
            paths = [
                path._replace(uses=each["uses"]) for path, each in zip(found, stated["paths"], strict=True)
            ]
            solution = self._solution(
                paths, dict(zip(self._model.variables, stated["variables"], strict=True))
            )
        except (LookupError, TypeError, ValueError) as error:
            raise InputError(f"{source}: this is no solution of the model: {error}") from None
        if faults := check_solution(self._model, solution):
            raise InputError(f"{source} fails the check: {faults[0]}")
        return solution
