"""A problem as a client of `bpc.Model`: its model, and the way between plans and that model's columns."""

import json
import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from bpc.core.documents import plan_from_json
from bpc.core.errors import InputError
from bpc.core.numbers import common_step, spread
from bpc.core.options import Options
from bpc.core.plan import Plan, Route
from bpc.model import Model
from bpc.model.assembly import assemble
from bpc.model.columns import Columns, columns_of
from bpc.model.extensions import NodeSolution, Presolved, Search
from bpc.model.network import Structure
from bpc.model.task import LocalSearch, Sketch, Task, Tour
from bpc.model.traits import Traits
from bpc.problems import Problem, module_of, problem_from_json
from gpu_pricing import Graph

POOLED = "pooled vehicles"
_LABELS = ("name", "distance_unit", "straight_lines")


class Obstacle(NamedTuple):
    """Why there is no plan, for people to read, and the ids of the items that no route can serve."""

    reason: str
    unservable: Sequence[str] = ()


class Client(ABC):
    """Implements `bpc.model.task.Translator`. `scarce` is blamed if each item can be served, but not all.

    `forfeits` are the outsize penalties that every plan pays, by id. Their sum is the traits' constant.
    """

    problem: Any
    item_ids: Sequence[str]
    traits: Traits
    scarce, pools_vehicles = "the fleet", False
    forfeits: Mapping[str, float] = {}
    _described: tuple[tuple[Tour, ...], Plan] | None = None

    @abstractmethod
    def build(self, model: Model, search: Search) -> Presolved:
        """The model's presolve. It adds the graph only now, since the first plans need none."""

    def sketch(self) -> Sketch | None:
        """A model for local search, all of whose solutions are plans."""
        return None

    def moves(self, seed: int) -> LocalSearch | None:
        """A search of the problem's own, where a plan is more than its paths."""
        return None

    @abstractmethod
    def cost_spread(self) -> float:
        """The least `bpc.core.numbers.spread` of any of the problem's kinds of cost."""

    @abstractmethod
    def find_obstacle(self) -> Obstacle | None:
        """A proof that there is no plan, if the data alone give one."""

    @abstractmethod
    def columns(self, tours: Sequence[Tour]) -> Columns: ...

    @abstractmethod
    def tours(self, columns: Columns) -> list[Tour]: ...

    @abstractmethod
    def describe(self, tours: Sequence[Tour]) -> tuple[Route, ...]: ...

    @abstractmethod
    def tours_of(self, plan: Plan) -> list[Tour] | None:
        """The inverse of `describe`, for a plan that has passed the checker."""

    def penalties(self, tours: Sequence[Tour]) -> dict[str, float]:
        """Of what the tours leave out, by id. A forfeit counts as 0."""
        return {}

    def first_bound(self, search: Search) -> float:
        """A bound that needs no pricing graph."""
        return -math.inf

    def obstacle(self) -> Obstacle | None:
        if self.traits.most_paths:
            return self.find_obstacle()
        return (
            (self.find_obstacle() or Obstacle("", self.item_ids))
            if self.problem.check(self.plan_of([]))
            else None
        )

    def plan_of(self, tours: Sequence[Tour]) -> Plan:
        """The search asks for a solution's cost and then for its check, and describing may take a flow."""
        last = self._described
        if last is None or last[0] != tuple(tours):
            routes, skipped = self.describe(tours), {**self.penalties(tours), **self.forfeits}
            cost = math.fsum([*(route.cost or 0.0 for route in routes), *skipped.values()])
            last = self._described = (
                tuple(tours),
                Plan("feasible", cost, None, routes, skipped=tuple(skipped)),
            )
        return last[1]

    def cost(self, solution: list[Tour]) -> float:
        plan = self.plan_of(solution)
        if not self.forfeits:
            return plan.cost or 0.0
        return math.fsum([*(route.cost or 0.0 for route in plan.routes), *self.penalties(solution).values()])

    def spread(self, solution: list[Tour] | None) -> float:
        return self._spread

    @cached_property
    def _spread(self) -> float:
        return self.cost_spread()

    def accepts(self, solution: list[Tour], source: str) -> bool:
        if faults := self.problem.check(self.plan_of(solution)):
            raise RuntimeError(f"internal error: the checker refused a plan from {source}: {faults[0]}")
        return True

    def solution_of(self, point: NodeSolution) -> list[Tour]:
        return self.tours(point.columns.repeated(point.uses))

    def proposed(self, proposal: list[Tour], search: Search) -> list[Tour]:
        return proposal

    def identity(self) -> str:
        return json.dumps(_essence(self.problem) | ({POOLED: True} if self.pools_vehicles else {}))

    def likeness(self, identity: str, source: str) -> Literal["same", "other"]:
        """Another release may spell the same instance otherwise, so a differing text is read and respelt."""
        text = identity.replace(f', "{POOLED}": true}}', "}")
        same = identity == self.identity() or (
            '"problem"' in identity and _essence(problem_from_json(text, source)) == _essence(self.problem)
        )
        return "same" if same else "other"

    def write(self, solution: list[Tour]) -> str:
        return json.dumps(self.plan_of(solution).to_json())

    def read(self, text: str, source: str) -> list[Tour] | None:
        if faults := self.problem.check(plan := plan_from_json(text, source)):
            raise InputError(f"{source} fails the check: {faults[0]}")
        return self.tours_of(plan)


def _essence(problem: Problem) -> dict[str, Any]:
    """Without what only people read. The name may come from the name of a file."""

    def bare(value: Any) -> Any:
        if isinstance(value, list) and value and isinstance(value[0], dict):
            return list(map(bare, value))
        if isinstance(value, dict) and "id" in value:
            return {key: bare(each) for key, each in value.items() if key != "details"}
        return value

    return {key: bare(value) for key, value in problem.to_json().items() if key not in _LABELS}


def client_of(problem: Problem, options: Options) -> Client:
    return module_of(problem.kind, "model").Client(problem, options)


def task_for(problem: Problem, options: Options) -> Task:
    client, model = client_of(problem, options), Model()
    if not client.traits.most_paths:
        return Task(model, replace(client.traits, size=0, least_cost=0.0), client, lambda: None)
    model.presolve = client.build
    return Task(
        model,
        client.traits,
        client,
        client.sketch,
        client.moves,
        f"{__package__}.{problem.kind}",
        None,
        client.first_bound,
    )


def sketch_of(model: Model, walks: Any, tours: Any) -> Sketch:
    return Sketch(assemble(model, Structure(np.zeros(0, np.int64), None)), walks, tours)


def cost_step_of(distance: np.ndarray, fleet: Sequence[Any]) -> float:
    """For routes that cost a fixed amount and a rate for distance."""
    step, rates = (
        common_step(distance[0]) and common_step(distance),
        np.array([v.cost_per_distance for v in fleet]),
    )
    return (
        common_step(np.append(rates * step, [v.fixed_cost for v in fleet]))
        if step or not rates.any()
        else 0.0
    )


def cost_spread_of(distance: np.ndarray, fleet: Sequence[Any]) -> float:
    """For such routes too."""
    of_travel = spread(distance) * spread([vehicle.cost_per_distance for vehicle in fleet])
    return min(of_travel, spread([vehicle.fixed_cost for vehicle in fleet]))


def columns_through(graph: Graph, walks: Iterable[Sequence[int]]) -> Columns:
    """The columns of those sequences of vertices that the graph has. Its arcs are sorted by tail and head."""
    codes, paths = np.append(graph.tails * graph.vertex_count + graph.heads, graph.vertex_count**2), []
    for vertices in map(np.array, walks):
        wanted = vertices[:-1] * graph.vertex_count + vertices[1:]
        if np.array_equal(codes[arcs := np.searchsorted(codes, wanted)], wanted):
            paths.append(arcs)
    return columns_of(paths, [graph.costs[arcs].sum() for arcs in paths])
