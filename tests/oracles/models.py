"""Random small models, each also written out as a MIP over all of its paths."""

from math import inf
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

import bpc
import gpu_pricing as gp


class Overtime(NamedTuple):
    """Charges for whatever a path's arcs take beyond an allowance, and refuses twice that."""

    use: np.ndarray
    allowance: float
    ordered = 1

    def start(self, state, vertex):
        state[0] = 0.0
        return 0.0

    def extend(self, old, new, arc, tail, head):
        new[0] = old[0] + self.use[arc]
        if new[0] > 2 * self.allowance:
            return inf
        return 0.7 * (max(new[0], self.allowance) - max(old[0], self.allowance))


class Walk(NamedTuple):
    graph: int
    arcs: list
    vertices: list
    items: list
    cost: float


def _has_return(items, remembers):
    return any(
        items[start] == items[end]
        and all(remembers[between, items[end]] for between in items[start + 1 : end])
        for end in range(len(items))
        for start in range(end)
    )


def _add_graph(model, random, item_count, scale, number):
    """Returns all its paths. Vertex 0 is the source, and the sink is that or the last."""
    inner, is_acyclic = item_count + random.integers(2), random.random() < 0.4
    sink = 0 if random.random() < 0.4 else inner + 1
    items = np.array(
        [-1, *random.permutation(item_count), *random.integers(-1, item_count, inner - item_count), -1]
    )
    pairs = [
        (a, b)
        for a in range(1, inner + 1)
        for b in range(1, inner + 1)
        if a < b or (a > b and not is_acyclic)
    ]
    pairs += [pair for vertex in range(1, inner + 1) for pair in ((0, vertex), (vertex, sink))]
    pairs += [(0, inner + 1)] * bool(sink and random.random() < 0.2)
    pairs = [pair for pair in pairs if random.random() < 0.9] + [
        pairs[at] for at in random.integers(len(pairs), size=2)
    ]
    tails, heads = np.array(pairs).T
    costs = random.integers(-4 if random.random() < 0.3 else 0, 10, len(pairs)) + 6 * (tails == 0)
    costs = (
        (costs + random.random(len(pairs)) * (random.random() < 0.3)) * scale * (-1 if model.maximise else 1)
    )
    graph = gp.Graph(tails, heads, costs, sources=0, sinks=sink, vertex_count=inner + 2, items=items)
    use, limit = np.array([0, *random.integers(2, 5, inner), 0]), random.integers(5, 10)
    resources, remembers, overtime = [gp.Capacity(limit, use)], np.zeros((item_count,) * 2, bool), None
    if (memory := random.random()) < 0.4:
        remembers = random.random(remembers.shape) < (1.0 if memory < 0.25 else 0.5)
        resources.append(gp.Elementary() if memory < 0.25 else gp.NgMemory(remembers))
    if random.random() < 0.25:
        resources.append(overtime := Overtime(random.integers(0, 4, len(pairs)) * scale, 3.0 * scale))
    least = int(random.random() < 0.2)
    never_pays = (costs <= 0).all() if model.maximise else (costs >= 0).all()
    most = None if never_pays and costs[tails == 0].all() and random.random() < 0.4 else random.integers(1, 6)
    model.add_paths(graph, resources, least=least, most=most)

    found, open_ = [], [[arc] for arc in np.flatnonzero(tails == 0)]
    for arcs in open_:
        if use[heads[arcs]].sum() > limit:
            continue
        if heads[arcs[-1]] != sink:
            open_ += [[*arcs, arc] for arc in np.flatnonzero(tails == heads[arcs[-1]])]
            continue
        visited, cost = [item for item in items[heads[arcs]] if item >= 0], costs[arcs].sum()
        if overtime is not None:
            if (taken := overtime.use[arcs].sum()) > 2 * overtime.allowance:
                continue
            cost += 0.7 * max(0.0, taken - overtime.allowance) * (-1 if model.maximise else 1)
        if not (memory < 0.4 and _has_return(visited, remembers)):
            found.append(Walk(number, arcs, [0, *heads[arcs[: None if sink else -1]]], visited, cost))
    return found


def random_model(seed):
    """A model, and its optimum by a MIP solver; None if it has no solution."""
    random = np.random.default_rng(seed)
    model, item_count = bpc.Model(maximise=random.random() < 0.3), random.integers(3, 7)
    scale, sense = random.choice([1.0, 1.0, 2.0**-10, 4096.0]), -1 if model.maximise else 1
    walks = [
        walk
        for number in range(random.integers(1, 4))
        for walk in _add_graph(model, random, item_count, scale, number)
    ]
    for _ in range(random.choice([0, 0, 1, 3])):
        lower, upper = [(0, 3), (-2, 2), (1, inf), (-inf, 4), (0.5, 2.5)][random.integers(5)]
        pull = 1 if upper == inf else -1 if lower == -inf else random.choice([-1, 0, 1])
        model.add_variable(
            sense * pull * scale * random.integers(1, 6),
            lower=lower,
            upper=upper,
            integer=random.random() < 0.5,
        )
    nothing, rows = [0] * len(model.variables), []
    for number, paths in enumerate(model.path_sets):
        rows.append(([walk.graph == number for walk in walks] + nothing, paths.least, paths.most))
    limits = [(1, 1), (0, 1), (1, None), (2, 2), (1, 2), (0, None), (0, 0)]
    shares = [0.8, 0.2, 0, 0, 0, 0, 0] if random.random() < 0.5 else [0.3, 0.15, 0.2, 0.15, 0.1, 0.05, 0.05]
    for item in range(item_count):
        least, most = limits[random.choice(7, p=shares)]
        model.visit(item, least=least, most=most)
        rows.append(
            ([walk.items.count(item) for walk in walks] + nothing, least, inf if most is None else most)
        )
    lazy = []
    for _ in range(random.choice([0, 1, 2])):
        number, unit = random.integers(len(model.path_sets)), random.choice([1.0, 0.37])
        paths, side = model.path_sets[number], unit * random.integers(-1, 5)
        graph = paths.graph
        by_arc, by_vertex = (
            unit * random.choice([0, 0, 0, 1, 2, -1], size) for size in (graph.arc_count, graph.vertex_count)
        )
        by_variable = random.choice([0, 1, -1, 2.5], len(nothing)).tolist()
        total = paths.arcs(by_arc) + paths.vertices(by_vertex)
        total += sum(weight * variable for weight, variable in zip(by_variable, model.variables, strict=True))
        kind = random.choice(3, p=[0.45, 0.45, 0.1])
        (lazy.append if random.random() < 0.2 else model.add)(
            [total <= side, total >= side, total == side][kind]
        )
        sums = [
            by_arc[walk.arcs].sum() + by_vertex[walk.vertices].sum() if walk.graph == number else 0
            for walk in walks
        ]
        rows.append((sums + by_variable, side if kind else -inf, inf if kind == 1 else side))
    model.lazy_constraints = (lambda _: lazy) if lazy else None

    # A last column, fixed at 0, keeps the program from being empty.
    matrix, lower, upper = zip(*rows, strict=True)
    result = milp(
        np.array([*(walk.cost for walk in walks), *(each.cost for each in model.variables), 0])
        * sense
        / scale,
        constraints=LinearConstraint(np.pad(np.array(matrix, float), ((0, 0), (0, 1))), lower, upper),
        integrality=[1] * len(walks) + [each.integer for each in model.variables] + [0],
        bounds=Bounds(
            [0] * len(walks) + [each.lower for each in model.variables] + [0],
            [inf] * len(walks) + [each.upper for each in model.variables] + [0],
        ),
        options={"mip_rel_gap": 0, "presolve": False},
    )
    assert result.status in (0, 2)
    return model, sense * scale * result.fun if result.status == 0 else None


def chain(weights, limit, items):
    """A graph in which paths meet again after each choice, so that whole flows on its arcs settle little."""
    size = len(weights)
    tails = [vertex for at in range(size) for vertex in (2 * at, 2 * at, 2 * at + 1)]
    heads = [vertex for at in range(size) for vertex in (2 * at + 2, 2 * at + 1, 2 * at + 2)]
    named = [item for at in range(size) for item in (-1, items[at])] + [-1]
    graph = gp.Graph(tails, heads, np.array(tails) == 0, sources=0, sinks=2 * size, items=named)
    return graph, [gp.Capacity(limit, [use for weight in weights for use in (0, weight)] + [0])]
