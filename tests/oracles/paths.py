"""Brute force for the pricer: every walk is listed, and each rule is simulated as its definition reads."""

from dataclasses import dataclass
from math import inf

import numpy as np
from hypothesis import strategies as st

import gpu_pricing as gp
from examples.battery import Battery
from tests.oracles.resources import Overtime

# Each entry costs a compilation, so together they cover every resource in as few as will do.
RULE_SETS = {
    "capacity": ("capacity",),
    "windows": ("windows", "capacity"),
    "rich": ("windows", "range", "duration", "redistribution"),
    "two_cycles": ("windows", "range", "redistribution", "two_cycles"),
}
# Resources as users write them, with costs of their own: one forward only, and one with all rules.
USER_RULE_SETS = {"forward_only": ("windows", "battery"), "two_way": ("capacity", "overtime")}


@dataclass
class Case:
    graph: gp.Graph
    rules: dict
    memory: np.ndarray | None
    cuts: list
    duals: gp.Duals
    active: np.ndarray
    scale: float

    def pricer(self, lazy=False, **options):
        rules = [
            gp.Lazy(rule) if lazy and isinstance(rule, gp.Capacity | gp.Redistribution) else rule
            for rule in self.rules.values()
        ]
        memory = [] if self.memory is None else [gp.NgMemory(self.memory)]
        pricer = gp.Pricer(self.graph, [*rules, *memory], **{"backend": "cpu", **options})
        pricer.set_cuts(self.cuts)
        pricer.set_active_arcs(self.active)
        return pricer


def random_case(seed, names, inner=5):
    """Small whole numbers, so that ties, zero steps and limits met exactly are common."""
    random = np.random.default_rng(seed)
    depots, inner = int(random.integers(1, 3)), int(random.integers(1, inner + 1))
    symmetric = random.random() < 0.35
    apart = not symmetric and random.random() < 0.5
    terminals = depots * (1 + apart)
    size = terminals + inner
    ends = np.argwhere(random.random((size, size)) < 0.85)
    ends = np.vstack([ends, ends[: random.integers(3)], [[0, terminals]]])
    if symmetric:
        ends = ends[ends[:, 0] < ends[:, 1]]

    def by_arc(low, high):
        values = random.integers(low, high, len(ends)).astype(float)
        return np.tile(values, 2) if symmetric else values

    def by_vertex(low, high):
        return np.concatenate([np.zeros(terminals), random.integers(low, high, inner)])

    tails, heads = (np.vstack([ends, ends[:, ::-1]]) if symmetric else ends).T
    scale = float(random.choice([1.0, 1.0, 1e-3, 1e6]))
    items = np.arange(size)
    if random.random() < 0.3:
        items[-1] = random.choice([-1, terminals])
    sinks = range(depots * apart, terminals)
    graph = gp.Graph(
        tails, heads, by_arc(0, 9) * scale, sources=range(depots), sinks=sinks, vertex_count=size, items=items
    )
    size = graph.item_count
    # A vertex that consumes nothing is remembered everywhere, which keeps the walks finite.
    free = (by_vertex(0, 5) == 0) & (items == np.arange(len(items))) & (random.random() < 0.5)
    opens = random.integers(0, 7, len(items)) * (graph.items >= 0)
    closes = np.where(np.arange(len(items)) < terminals, 14, opens + random.integers(0, 12, len(items)))
    windows = gp.TimeWindows(by_arc(0, 3) / 2, opens, closes, by_vertex(2, 4) * ~free)
    rules = {
        "capacity": gp.Capacity(int(random.integers(3, 11)), by_vertex(2, 5) * ~free),
        "windows": windows,
        "range": gp.Capacity(int(random.integers(4, 14)) / 10, arc_use=by_arc(0, 4) / 10),
        "duration": gp.Duration(windows, int(random.integers(4, 13))),
        "redistribution": gp.Redistribution(
            int(random.integers(4, 10)), *(by_vertex(0, top) for top in (6, 6, 3))
        ),
        "two_cycles": gp.NoTwoCycles(),
    }
    memory = random.random((size, size)) < random.choice([0.0, 0.5, 1.1])
    memory[:, free[:size]] = True
    used = np.unique(graph.items[graph.items >= 0])
    cuts = []
    for _ in range(random.choice([0, 2, 20]) if len(used) else 0):
        members = random.permutation(used)[: random.integers(1, 5)]
        denominator = int(random.choice([2, 2, 3, 4, 5, 8]))
        kept = None if random.random() < 0.3 else used[random.random(len(used)) < 0.5]
        cuts.append(gp.Cut(members, random.integers(1, denominator, len(members)), denominator, kept))
    vertex_duals = by_vertex(0, 14)
    vertex_duals[:terminals] = random.integers(-3, 4, 1 if symmetric else terminals)
    cut_duals = -random.integers(0, 4, len(cuts)) * scale / (1 + len(cuts) // 5)
    duals = gp.Duals(vertex_duals * scale, by_arc(-2, 3) * scale, cut_duals)
    remembers = free[terminals:].any() or random.random() < 0.8
    active = by_arc(0, 10) > 0
    prices = random.choice([inf, inf, 0.0, scale / 2, scale], len(items))
    rules["battery"] = Battery(float(random.integers(3, 9)), by_arc(0, 5), prices)
    rules["overtime"] = Overtime(by_arc(0, 3).astype(np.int64), int(random.integers(0, 8)), scale / 2)
    chosen = {name: rules[name] for name in names}
    return Case(graph, chosen, memory if remembers else None, cuts, duals, active, scale)


def acyclic_case(seed, names, inner=7):
    """Arcs between inner vertices all lead onward, in a random order. Half the time, steps have no unit."""
    case, random = random_case(seed, names, inner), np.random.default_rng(seed)
    graph = case.graph
    rank, is_inner = (
        random.permutation(graph.vertex_count),
        ~np.isin(range(graph.vertex_count), [*graph.sources, *graph.sinks]),
    )
    between = is_inner[graph.tails] & is_inner[graph.heads]
    turned = between & (rank[graph.tails] > rank[graph.heads])
    tails, heads = np.where(turned, [graph.heads, graph.tails], [graph.tails, graph.heads])
    heads[between & (tails == heads)] = graph.sinks[0]
    ends = {"sources": graph.sources, "sinks": graph.sinks, "vertex_count": graph.vertex_count}
    case.graph = gp.Graph(tails, heads, graph.costs, items=graph.items, **ends)
    if case.memory is not None:
        case.memory = case.memory[: case.graph.item_count, : case.graph.item_count]
    if random.random() < 0.5 and "duration" not in names:
        name, field = ("windows", "service") if "windows" in names else ("capacity", "vertex_use")
        steps = getattr(case.rules[name], field) * random.uniform(0.4, 1.0, graph.vertex_count)
        case.rules[name] = case.rules[name]._replace(**{field: steps})
    return case


def cases(names, inner=5):
    return st.integers(0, 2**32).map(lambda seed: random_case(seed, names, inner))


def _finish_time(windows, vertices, arcs, start):
    now = start
    for tail, arc, head in zip(vertices, arcs, vertices[1:], strict=False):
        now = max(now + windows.service[tail] + windows.travel[arc], windows.open[head])
        if now > windows.close[head]:
            return inf
    return now


def _carries(rule, vertices, saleable):
    unsaleable = 0
    for vertex in vertices:
        if saleable < rule.delivery[vertex]:
            return False
        saleable += rule.pickup[vertex] - rule.delivery[vertex]
        unsaleable += rule.returns[vertex]
        if saleable + unsaleable > rule.capacity:
            return False
    return True


def _charging_cost(battery, vertices, arcs):
    level, paid = battery.capacity, 0.0
    for arc, vertex in zip(arcs, vertices[1:], strict=True):
        level -= battery.energy[arc]
        if level < 0:
            return inf
        if battery.price[vertex] < inf:
            level, paid = battery.capacity, paid + battery.price[vertex] * (battery.capacity - level)
    return paid


def plain_cost(case, arcs):
    """The cost of the arcs and of the resources, without duals."""
    graph, arcs = case.graph, list(arcs)
    vertices, cost = [graph.tails[arcs[0]], *graph.heads[arcs]], graph.costs[arcs].sum()
    if "battery" in case.rules:
        cost += _charging_cost(case.rules["battery"], vertices, arcs)
    if "overtime" in case.rules:
        rule = case.rules["overtime"]
        cost += rule.rate * max(0, rule.work[arcs].sum() + np.abs(np.diff(vertices)).sum() - rule.free)
    return cost


def obeys(case, vertices, arcs):
    items = case.graph.items[vertices].tolist()
    remembered = set()
    for item in items if case.memory is not None else ():
        if item in remembered:
            return False
        if item >= 0:
            remembered = {other for other in remembered if case.memory[item, other]} | {item}
    for name, rule in case.rules.items():
        if name == "capacity":
            fits = rule.vertex_use[vertices].sum() <= rule.limit
        elif name == "range":
            fits = rule.arc_use[arcs].sum() <= rule.limit + 1e-12
        elif name == "windows":
            fits = _finish_time(rule, vertices, arcs, rule.open[vertices[0]]) < inf
        elif name == "duration":
            starts = np.arange(rule.windows.open[vertices[0]], rule.windows.close[vertices[0]] + 0.1, 0.5)
            fits = any(
                _finish_time(rule.windows, vertices, arcs, start) - start <= rule.limit for start in starts
            )
        elif name == "redistribution":
            fits = any(_carries(rule, vertices, load) for load in range(rule.capacity + 1))
        elif name in ("battery", "overtime"):
            fits = plain_cost(case, arcs) < inf
        else:
            fits = all(item < 0 or item != later for item, later in zip(items, items[2:], strict=False))
        if not fits:
            return False
    return True


def coefficient(cut, items):
    numerators = dict(zip(cut.items.tolist(), cut.numerators.tolist(), strict=True))
    state = count = 0
    for item in items:
        if item >= 0 and item not in numerators and cut.memory is not None and item not in cut.memory:
            state = 0
        state += numerators.get(item, 0)
        count, state = count + state // cut.denominator, state % cut.denominator
    return count


def reduced_cost(case, vertices, arcs):
    graph, duals = case.graph, case.duals
    counted = vertices[:-1] if vertices[-1] in graph.sources else vertices
    cost = plain_cost(case, arcs) - duals.arcs[arcs].sum() - duals.vertices[counted].sum()
    items = graph.items[vertices].tolist()
    return cost - sum(dual * coefficient(cut, items) for cut, dual in zip(case.cuts, duals.cuts, strict=True))


def all_paths(case):
    """The reduced cost of each feasible path, by its arcs."""
    graph, found = case.graph, {}

    def grow(vertices, arcs):
        for arc in np.flatnonzero((graph.tails == vertices[-1]) & case.active).tolist():
            head = int(graph.heads[arc])
            longer = [*vertices, head], [*arcs, arc]
            if not obeys(case, *longer):
                continue
            if head in graph.sinks:
                found[tuple(longer[1])] = reduced_cost(case, *longer)
            elif head not in graph.sources:
                grow(*longer)

    for source in graph.sources.tolist():
        grow([source], [])
    return found
