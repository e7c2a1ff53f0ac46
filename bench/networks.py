"""Pricing on large sparse acyclic networks, beside a plain Python sweep and cspy."""

import importlib.util
import multiprocessing
import time
import tracemalloc
from collections.abc import Callable, Iterator, Sequence
from math import inf, isclose
from typing import Any, NamedTuple

import numpy as np

import gpu_pricing as gp

RULES = ("none", "elementary", "two capacities")
_AIRPORTS, _BASES, _FLIGHTS_A_DAY = 30, 3, 3300
_MOST_ELAPSED, _MOST_FLOWN = 2880, 1200


class Crews(NamedTuple):
    """Flights by rising departure, and then the source and the sink. The last three are for each arc."""

    graph: gp.Graph
    duals: np.ndarray
    elapsed: np.ndarray
    flown: np.ndarray


def crew_network(flights: int, seed: int = 0) -> Crews:
    """Each flight connects to five later ones from where it lands. Pairings begin and end at a base."""
    random = np.random.default_rng(seed)
    leaves = np.sort(random.integers(1440 * max(3, flights // _FLIGHTS_A_DAY), size=flights))
    takes, origins = random.integers(45, 240, flights), random.integers(_AIRPORTS, size=flights)
    lands, targets = leaves + takes, (origins + random.integers(1, _AIRPORTS, flights)) % _AIRPORTS
    board = np.lexsort((leaves, origins))
    soonest = np.searchsorted((origins * 10**9 + leaves)[board], targets * 10**9 + lands + 30)
    onward = np.minimum(soonest[:, None] + [0, 2, 5, 12, 50], flights)
    tails, choice = np.nonzero(np.append(origins[board], -1)[onward] == targets[:, None])
    heads, firsts, lasts = (
        board[onward[tails, choice]],
        *(np.flatnonzero(at < _BASES) for at in (origins, targets)),
    )
    elapsed = np.concatenate((takes[firsts], lands[heads] - lands[tails], 0 * lasts)).astype(np.float64)
    tails = np.concatenate((0 * firsts + flights, tails, lasts))
    heads = np.concatenate((firsts, heads, 0 * lasts + flights + 1))
    graph = gp.Graph(
        tails, heads, 0.3 * elapsed + 100 * (tails == flights), sources=flights, sinks=flights + 1
    )
    hours = np.append(takes, [0.0, 0.0])
    return Crews(graph, hours * random.uniform(0, 1.2, flights + 2), elapsed, hours[heads])


def resources_of(crews: Crews, rules: str) -> list[Any]:
    limits = [
        gp.Capacity(_MOST_ELAPSED, arc_use=crews.elapsed),
        gp.Capacity(_MOST_FLOWN, arc_use=crews.flown),
    ]
    return {"none": [], "elementary": [gp.Elementary()], "two capacities": limits}[rules]  # type: ignore[return-value]


def _arcs(crews: Crews) -> Iterator[tuple[Any, ...]]:
    graph = crews.graph
    order = np.argsort((graph.tails + 2) % graph.vertex_count, kind="stable")
    columns = graph.tails, graph.heads, graph.costs - crews.duals[graph.heads], crews.elapsed, crews.flown
    return zip(*(column[order].tolist() for column in columns), strict=True)


def python_sweep(crews: Crews, is_limited: bool) -> float:
    """What a user would write: one pass over the arcs in the order of their tails."""
    size = crews.graph.vertex_count
    if not is_limited:
        least = [inf] * (size - 2) + [0.0, inf]
        for tail, head, cost, _, _ in _arcs(crews):
            least[head] = min(least[head], least[tail] + cost)
        return least[-1]
    labels: list[list[tuple[float, float, float]]] = [[] for _ in range(size)]
    labels[-2], settled = [(0.0, 0.0, 0.0)], -1
    for tail, head, cost, elapsed, flown in _arcs(crews):
        if tail != settled:
            kept: list[tuple[float, float, float]] = []
            for label in sorted(labels[tail]):
                for other in kept:
                    if other[1] <= label[1] and other[2] <= label[2]:
                        break
                else:
                    kept.append(label)
            labels[tail], settled = [], tail
        longer = ((c + cost, e + elapsed, f + flown) for c, e, f in kept)
        labels[head] += [each for each in longer if each[1] <= _MOST_ELAPSED and each[2] <= _MOST_FLOWN]
    return min(labels[-1])[0]


def _cspy(flights: int, is_limited: bool) -> tuple[float, float]:
    """Its answer, and the seconds of its search alone."""
    import cspy  # type: ignore[import-not-found,import-untyped,unused-ignore]
    import networkx  # type: ignore[import-untyped,unused-ignore]

    network, names = networkx.DiGraph(n_res=2), {flights: "Source", flights + 1: "Sink"}
    for tail, head, cost, *uses in _arcs(crew_network(flights)):
        network.add_edge(
            names.get(tail, tail), names.get(head, head), weight=cost, res_cost=np.array(uses) * is_limited
        )
    search = cspy.BiDirectional(
        network, [_MOST_ELAPSED, _MOST_FLOWN], [0, 0], "both" if is_limited else "forward"
    )
    seconds = _timed(search.run)[1]
    return search.total_cost, seconds


def _timed(call: Callable[[], Any]) -> tuple[Any, float]:
    began = time.perf_counter()
    return call(), time.perf_counter() - began


def _peer_cell(flights: int, is_limited: bool, expected: float, seconds: float) -> str:
    if not seconds or importlib.util.find_spec("cspy") is None:
        return "not run"
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        try:
            cost, taken = pool.apply_async(_cspy, (flights, is_limited)).get(seconds)
        except multiprocessing.TimeoutError:
            return f"over {seconds:g} s"
    return f"{taken:.3g} s" + (
        "" if isclose(cost, expected, rel_tol=1e-6) else f", with {cost:.6g} for {expected:.6g}"
    )


def table(sizes: Sequence[int], peer_seconds: float, most_swept: int = 20_000) -> Iterator[str]:
    """Lines of Markdown. Ours is the median of five repeated calls, on one thread."""
    yield "| Flights | Rules | Ours | Memory | Python sweep | Ratio | cspy |"
    yield "|---|---|---|---|---|---|---|"
    for flights in sizes:
        crews = crew_network(flights)
        for rules in RULES:
            gp.Pricer((small := crew_network(300)).graph, resources_of(small, rules)).price(small.duals)
            tracemalloc.start()
            pricer = gp.Pricer(crews.graph, resources_of(crews, rules), threads=1, backend="cpu")
            cost = float(pricer.price(crews.duals, threshold=inf).paths.reduced_costs[0])
            megabytes = tracemalloc.get_traced_memory()[1] / 1e6
            tracemalloc.stop()
            ours = float(np.median([pricer.price(crews.duals).statistics.seconds for _ in range(5)]))
            is_limited, cells = rules == "two capacities", ["not run", "", "not run"]
            if rules != "elementary" and (flights <= most_swept or not is_limited):
                expected, seconds = _timed(lambda: python_sweep(crews, is_limited))  # noqa: B023
                if not isclose(cost, expected, rel_tol=1e-9):
                    raise RuntimeError(f"{flights}, {rules}: {cost}, but the sweep has {expected}")
                cells = [
                    f"{seconds:.3g} s",
                    f"{seconds / ours:.0f}",
                    _peer_cell(flights, is_limited, cost, peer_seconds),
                ]
            cells = [f"{flights:,}", rules, f"{1000 * ours:.3g} ms", f"{megabytes:.0f} MB", *cells]
            yield f"| {' | '.join(cells)} |"
