"""Every way of giving a graph and its data."""

from math import inf, nan

import networkx as nx
import numpy as np
import pytest
from scipy import sparse

import gpu_pricing as gp

MATRIX = np.array([[inf, 1, 4, inf], [inf, inf, 0, 7], [inf, inf, inf, 2], [inf, inf, inf, inf]])
TAILS, HEADS = np.nonzero(np.isfinite(MATRIX))
COSTS = MATRIX[TAILS, HEADS]


def listed(graph, resources=(), duals=0.0):
    result = gp.Pricer(graph, resources).enumerate(duals, inf)
    assert result.exact
    return [(path.vertices, path.reduced_cost) for path in result.paths]


def network(names):
    """The graph of MATRIX, with its nodes added last to first."""
    graph = nx.DiGraph()
    graph.add_nodes_from((name, {"load": 1}) for name in names[::-1])
    for tail, head, cost in zip(TAILS, HEADS, COSTS, strict=True):
        graph.add_edge(names[tail], names[head], weight=cost, time=10 - cost)
    return gp.Graph.from_networkx(
        graph, sources=names[0], sinks=np.array(names[3:]) if names[3] == 3 else names[3]
    )


@pytest.mark.parametrize(
    "graph",
    [
        gp.Graph(TAILS, HEADS, COSTS, sources=0, sinks=3),
        gp.Graph(TAILS.astype(np.uint8), HEADS.tolist(), COSTS.astype(np.float32), sources={0}, sinks=[3]),
        gp.Graph.from_matrix(MATRIX.tolist(), sources=0, sinks=3),
        gp.Graph.from_matrix(np.asfortranarray(MATRIX), sources=0, sinks=3),
        gp.Graph.from_matrix(sparse.csc_array((COSTS, (TAILS, HEADS)), (4, 4)), sources=0, sinks=3),
        gp.Graph.from_matrix(sparse.coo_matrix((COSTS, (TAILS, HEADS)), (4, 4)), sources=0, sinks=3),
        network([0, 1, 2, 3]),
    ],
)
def test_every_input_gives_the_same_paths(graph):
    assert listed(graph, duals=[0, 0.5, 0, 0]) == [((0, 1, 2, 3), 2.5), ((0, 2, 3), 6), ((0, 1, 3), 7.5)]


@pytest.mark.parametrize("kind", [np.array, sparse.csr_array, sparse.coo_matrix])
def test_data_on_arcs_may_be_a_matrix(kind):
    graph, use = gp.Graph.from_matrix(MATRIX, sources=0, sinks=3), kind(np.eye(4, k=1))
    assert listed(graph, [gp.Capacity(1, arc_use=use)], gp.Duals(arcs=use)) == [
        ((0, 2, 3), 5),
        ((0, 1, 3), 7),
    ]


@pytest.mark.parametrize("names", [["s", "a", "b", "t"], [(0, 0), (0, 1), (1, 0), (1, 1)], [4, 2, 1, 7]])
def test_networkx_graphs_are_spoken_of_by_name(names):
    graph, (s, a, b, t) = network(names), names
    assert listed(graph, [gp.Capacity(3, "load")], {a: 3}) == [((s, a, t), 5), ((s, b, t), 6)]
    assert listed(graph, [gp.TimeWindows("time", close={t: 13})]) == [((s, a, t), 8)]
    assert listed(graph, duals=gp.Duals("load", {(s, b): 5}))[0] == ((s, b, t), -2)
    pricer = gp.Pricer(graph)
    pricer.set_cuts([gp.Cut([a, b])])
    assert pricer.price(gp.Duals(cuts=[-2]), threshold=inf).lower_bound == 5
    with pytest.raises(ValueError, match="vertex 'x', which is not in the graph"):
        pricer.price(gp.Duals({"x": 1}, cuts=0))
    with pytest.raises(ValueError, match="'x', which is not a node"):
        pricer.set_cuts([gp.Cut([a, "x"])])


def test_ng_memory_may_be_given_in_four_ways():
    named = nx.complete_graph(["depot", "a", "b"], nx.DiGraph)
    nx.set_edge_attributes(named, -1, "weight")
    graph = gp.Graph.from_networkx(named, sources="depot", sinks="depot")
    matrix = [[0, 0, 0], [0, 0, 1], [0, 0, 0]]
    for memory in ({"a": {"b"}}, [[], ["b"], []], matrix, np.array(matrix, bool)):
        found = listed(graph, [gp.Capacity(3, {"a": 1, "b": 1}), gp.NgMemory(memory)])
        assert {"".join(vertices[1:-1]) for vertices, _ in found} == {"a", "b", "ab", "ba", "aba"}


def test_parallel_arcs_are_told_apart():
    roads = nx.MultiDiGraph()
    roads.add_edges_from([("s", "t", {"toll": toll, "time": 9 - toll}) for toll in (5, 1, 3)])
    graph = gp.Graph.from_networkx(roads, sources="s", sinks="t", cost="toll")
    paths = gp.Pricer(graph, [gp.Capacity(6, arc_use="time")]).best_paths(0, 5).paths
    assert [(path.arcs, path.cost) for path in paths] == [((2,), 3), ((0,), 5)]


def test_a_path_passes_through_no_source_or_sink():
    graph = gp.Graph(
        [0, 0, 1, 2, 2, 3], [1, 2, 2, 3, 4, 4], [-9, 1, 2, 10, 20, -9], sources=[0, 1], sinks=[3, 4]
    )
    assert listed(graph) == [((0, 2, 3), 11), ((1, 2, 3), 12), ((0, 2, 4), 21), ((1, 2, 4), 22)]


def test_the_callers_arrays_are_neither_kept_nor_locked():
    costs, use = COSTS.copy(), np.ones(4)
    pricer = gp.Pricer(gp.Graph(TAILS, HEADS, costs, sources=0, sinks=3), [gp.Capacity(3, use)])
    costs[:] = use[:] = 0
    assert pricer.price(threshold=inf).lower_bound == 6


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"costs": [1, nan]}, "costs is nan at arc 1"),
        ({"costs": [1, 2, 3]}, r"one value for each arc \(2\)"),
        ({"costs": ["a", "b"]}, "costs must hold numbers"),
        ({"heads": [1]}, "2 tails but 1 heads"),
        ({"heads": [1, -2]}, "heads holds -2"),
        ({"tails": [0.5, 1]}, "whole numbers"),
        ({"vertex_count": 2}, "heads holds 2"),
        ({"vertex_count": 3.5}, "vertex_count must be a positive whole number"),
        ({"sinks": []}, "at least one source and one sink"),
        ({"items": [0, 1]}, "one value for each vertex"),
    ],
)
def test_bad_arrays_are_named(change, message):
    with pytest.raises(ValueError, match=message):
        gp.Graph(**{"tails": [0, 1], "heads": [1, 2], "costs": [1, 2], "sources": 0, "sinks": 2, **change})


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: gp.Graph.from_matrix(np.ones((2, 3)), sources=0, sinks=1), "must be square"),
        (lambda: gp.Graph.from_matrix([[0, 1], [nan, 0]], sources=0, sinks=1), "nan in row 1, column 0"),
        (lambda: gp.Graph.from_networkx(nx.path_graph(2), sources=0, sinks=1), "must be directed"),
        (lambda: gp.Graph.from_networkx(nx.DiGraph([(0, 1)]), sources=0, sinks=1), "has no 'weight'"),
        (lambda: gp.Graph.from_networkx(nx.empty_graph("ab", nx.DiGraph), sources="ab", sinks="b"), "'ab'"),
        (lambda: listed(network("sabt"), [gp.Capacity(1, "size")]), "vertex 't' has no .* 'size'"),
        (
            lambda: listed(gp.Graph([0], [1], 1, sources=0, sinks=1), duals="dual"),
            "only in a graph made from",
        ),
    ],
)
def test_bad_matrices_and_networks_are_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()
