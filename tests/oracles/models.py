"""Random small models, each also written out as a MIP over all of its paths."""

from math import inf
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

import bpc
import gpu_pricing as gp
from tests.oracles.model_rules import RULES, Shape

NAMINGS = ("from 0", "by vertex", "shifted", "sparse", "shuffled", "named")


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
    surcharges: int


class Surcharge:
    """Adds a huge cost, `size`, in one of `PLACES`. By default there is none."""

    PLACES = (
        "every arc",
        "first arcs",
        "some arcs",
        "most arcs",
        "one graph",
        "a prize",
        "slack",
        "constant",
    )

    def __init__(self, place=None, size=0.0, seed=0):
        self.place, self.size, self._random = place, size, np.random.default_rng(seed)

    def on_arcs(self, tails, number):
        draws = self._random.random(len(tails))
        flags = {
            "every arc": draws < 1,
            "first arcs": tails == 0,
            "some arcs": draws < 0.2,
            "most arcs": draws < 0.7,
            "one graph": (tails == 0) & (number == 0),
        }
        return flags.get(self.place, draws < 0) - 1 * (draws == draws.max()) * (self.place == "a prize")


def _has_return(items, remembers):
    return any(
        items[start] == items[end]
        and all(remembers[between, items[end]] for between in items[start + 1 : end])
        for end in range(len(items))
        for start in range(end)
    )


def _labels(naming, count, random):
    """What the user calls each item."""
    if naming == "sparse":
        return sorted(random.choice(10**9, count, replace=False).tolist())
    if naming == "shuffled":
        return random.permutation(count + 2)[:count].tolist()
    first = {"by vertex": 1, "shifted": 3}.get(naming, 0)
    return [f"item {at}" if naming == "named" else first + at for at in range(count)]


def _graph(naming, pairs, costs, sink, shape):
    if naming == "named":
        import networkx

        drawn = networkx.MultiDiGraph()
        drawn.add_nodes_from(shape.names)
        for (tail, head), cost in zip(pairs, costs, strict=True):
            drawn.add_edge(shape.names[tail], shape.names[head], weight=cost)
        return gp.Graph.from_networkx(drawn, sources=shape.names[0], sinks=shape.names[sink])
    items = None if naming == "by vertex" else np.append(shape.labels, -1)[shape.items]
    return gp.Graph(
        *np.array(pairs).T, costs, sources=0, sinks=sink, vertex_count=len(shape.items), items=items
    )


def _add_graph(model, random, labels, scale, naming, rule, surcharge):
    """Returns all its paths. Vertex 0 is the source, and the sink is that or the last."""
    item_count, number = len(labels), len(model.path_sets)
    inner = item_count + random.integers(2) * (naming not in ("by vertex", "named"))
    is_acyclic = random.random() < 0.4
    sink = 0 if random.random() < 0.4 else inner + 1
    order = range(item_count) if naming == "by vertex" else random.permutation(item_count)
    items = np.array([-1, *order, *random.integers(-1, item_count, inner - item_count), -1])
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
    names = list(range(len(items)))
    if naming == "named":
        pairs, names = sorted(pairs), ["start", *(labels[item] for item in order), "end"]
    tails, heads = np.array(pairs).T
    costs = random.integers(-4 if random.random() < 0.3 else 0, 10, len(pairs)) + 6 * (tails == 0)
    costs = (
        (costs + random.random(len(pairs)) * (random.random() < 0.3)) * scale * (-1 if model.maximise else 1)
    )
    shape, huge = Shape(len(pairs), items, labels, names), surcharge.on_arcs(tails, number)
    stated = costs + huge * surcharge.size * (-1 if model.maximise else 1)
    graph = _graph(naming, pairs, stated, sink, shape)
    use, limit = np.array([0, *random.integers(2, 5, inner), 0]), random.integers(5, 10)
    resources, remembers, overtime = [gp.Capacity(limit, use)], np.zeros((item_count,) * 2, bool), None
    if (memory := random.random()) < 0.4:
        remembers = random.random(remembers.shape) < (1.0 if memory < 0.25 else 0.5)
        listed = {labels[at]: [labels[k] for k in np.flatnonzero(row)] for at, row in enumerate(remembers)}
        resources.append(
            gp.Elementary() if memory < 0.25 else gp.NgMemory(remembers if naming == "from 0" else listed)
        )
    if random.random() < 0.25 and rule is None:
        resources.append(overtime := Overtime(random.integers(0, 4, len(pairs)) * scale, 3.0 * scale))
    least = int(random.random() < 0.2)
    never_pays = ((costs <= 0).all() if model.maximise else (costs >= 0).all()) and (huge >= 0).all()
    most = None if never_pays and costs[tails == 0].all() and random.random() < 0.4 else random.integers(1, 6)
    further, allows = ([], lambda *_: True) if rule is None else RULES[rule](random, shape)
    model.add_paths(graph, resources + further, least=least, most=most)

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
        if not (memory < 0.4 and _has_return(visited, remembers)) and allows(
            [0, *heads[arcs]], arcs, visited
        ):
            vertices = [0, *heads[arcs[: None if sink else -1]]]
            found.append(Walk(number, arcs, vertices, visited, cost, huge[arcs].sum()))
    return found


def random_model(seed, naming="from 0", rule=None, surcharge=None, scale=None):
    """A model, and its optimum by a MIP solver; None if it has no solution.

    Each graph gets the resource that `rule` names. `scale` is the size of a small cost.
    """
    random = np.random.default_rng(seed)
    model, item_count = bpc.Model(maximise=random.random() < 0.3), random.integers(3, 7)
    usual, sense = random.choice([1.0, 1.0, 2.0**-10, 4096.0]), -1 if model.maximise else 1
    labels, scale, surcharge = _labels(naming, item_count, random), scale or usual, surcharge or Surcharge()
    walks = [
        walk
        for _ in range(random.integers(1, 4))
        for walk in _add_graph(model, random, labels, scale, naming, rule, surcharge)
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
    costs = [*(walk.cost for walk in walks), *(each.cost for each in model.variables)]
    surcharges = [walk.surcharges for walk in walks] + [0] * len(model.variables)
    if surcharge.place in ("slack", "constant"):
        is_slack = surcharge.place == "slack"
        model.add_variable(sense * surcharge.size, lower=1 - is_slack, upper=1 + 4 * is_slack, integer=True)
        costs, surcharges = [*costs, 0.0], [*surcharges, 1]
    nothing, rows = [0] * len(model.variables), []
    for number, paths in enumerate(model.path_sets):
        rows.append(([walk.graph == number for walk in walks] + nothing, paths.least, paths.most))
    limits = [(1, 1), (0, 1), (1, None), (2, 2), (1, 2), (0, None), (0, 0)]
    shares = [0.8, 0.2, 0, 0, 0, 0, 0] if random.random() < 0.5 else [0.3, 0.15, 0.2, 0.15, 0.1, 0.05, 0.05]
    for item in range(item_count):
        least, most = limits[random.choice(7, p=shares)]
        model.visit(labels[item], least=least, most=most)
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

    whole = [1] * len(walks) + [each.integer for each in model.variables]
    ranges = [(0, inf)] * len(walks) + [(each.lower, each.upper) for each in model.variables]
    costs, surcharges, size = np.array(costs) * sense / scale, np.array(surcharges), surcharge.size / scale
    if size < 1e4:
        best = _least(costs + size * surcharges, rows, whole, ranges)
        return model, None if best is None else sense * scale * best
    # The surcharges outweigh all else, so their number comes first. That keeps the solver's numbers small.
    if (count := _least(surcharges, rows, whole, ranges)) is None:
        return model, None
    rest = _least(costs, [*rows, (surcharges, round(count), round(count))], whole, ranges)
    return model, sense * (round(count) * surcharge.size + scale * rest)


def _least(costs, rows, whole, ranges):
    # A last column, fixed at 0, keeps the program from being empty.
    matrix, lower, upper = zip(*rows, strict=True)
    result = milp(
        np.append(costs, 0),
        constraints=LinearConstraint(np.pad(np.array(matrix, float), ((0, 0), (0, 1))), lower, upper),
        integrality=[*whole, 0],
        bounds=Bounds(*zip(*ranges, (0, 0), strict=True)),
        options={"mip_rel_gap": 0, "presolve": False},
    )
    assert result.status in (0, 2)
    return result.fun if result.status == 0 else None


def chain(weights, limit, items):
    """A graph in which paths meet again after each choice, so that whole flows on its arcs settle little."""
    size = len(weights)
    tails = [vertex for at in range(size) for vertex in (2 * at, 2 * at, 2 * at + 1)]
    heads = [vertex for at in range(size) for vertex in (2 * at + 2, 2 * at + 1, 2 * at + 2)]
    named = [item for at in range(size) for item in (-1, items[at])] + [-1]
    graph = gp.Graph(tails, heads, np.array(tails) == 0, sources=0, sinks=2 * size, items=named)
    return graph, [gp.Capacity(limit, [use for weight in weights for use in (0, weight)] + [0])]
