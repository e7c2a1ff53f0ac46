from math import inf, nan
from typing import NamedTuple

import networkx as nx
import numpy as np
import pytest
from hypothesis import given

import gpu_pricing as gp
from examples.battery import Battery
from gpu_pricing.resources.two_cycles import TwoCycleRule
from gpu_pricing.resources.windows import Window
from gpu_pricing.testing import check_resource
from tests.effort import examples
from tests.oracles.paths import all_paths, cases
from tests.oracles.resources import Overtime

GRAPH = gp.Graph.from_matrix(np.ones((5, 5)), sources=0, sinks=0)
STEPS = np.random.default_rng(0).integers(1, 5, GRAPH.arc_count)
WINDOW = Window(STEPS * 1.0, np.zeros(GRAPH.vertex_count), np.full(GRAPH.vertex_count, 9.0), 9.0, True)
OVERTIME = Overtime(STEPS, 9, 2.0)
TWO_CYCLES = gp.NoTwoCycles().prepare(GRAPH)
EVERY_RULE = (
    "capacity",
    "windows",
    "range",
    "duration",
    "redistribution",
    "two_cycles",
    "battery",
    "overtime",
)


def altered(rule, **methods):
    return type("Altered", (type(rule),), {"__module__": __name__, **methods})(*rule)


@examples(25, quick=5)
@given(cases(EVERY_RULE, inner=4))
def test_sound_resources_pass(case):
    for name, rule in case.rules.items():
        try:
            check_resource(rule, case.graph, max_arcs=3, max_walks=20)
        except ValueError:
            assert not all_paths(case), name


@pytest.mark.parametrize("rule", [WINDOW, OVERTIME, TWO_CYCLES, gp.Lazy(gp.Capacity(3, 1))])
def test_the_rules_that_are_altered_below_pass_as_they_are(rule):
    assert check_resource(rule, GRAPH, max_arcs=3) is None


def _eager_cover(self, first, second, vertex, margin):
    """Takes any second rival as enough, even one that is barred from the same item."""
    met, second[1] = second[1] >= 0, first[0]
    return met or first[0] == second[0]


def _careless_extend(self, old, new, arc, tail, head):
    old[0] = new[0] = old[0] + 1
    return 0.0


def _strict_back(self, old, new, arc, tail, head):
    return inf if old[0] > 3 else Window.extend_back(self, old, new, arc, tail, head)


def _forgetful_back(self, old, new, arc, tail, head):
    new[0] = self.step[arc]
    return 0.0


def _late_start(self, state, vertex):
    state[0] = 2.0
    return 0.0


def _negated_back(self, old, new, arc, tail, head):
    new[0] = old[0] - self.step[arc]
    return 0.0 if -new[0] <= self.origin else inf


def _negated_join(self, forward, backward, arc, tail, head):
    return 0.0 if forward[0] + self.step[arc] - backward[0] <= self.origin else inf


WRONG = {
    "dominate": (OVERTIME, {"dominate": lambda *_: 0.0}, r"dominance \(dominate\) drops a forward"),
    "half_dominate": (OVERTIME, {"dominate": lambda *a: Overtime.dominate(*a) / 2}, "if cheaper by"),
    "cover": (TWO_CYCLES, {"cover": lambda *_: True}, r"dominance \(cover\)"),
    "cover_notes": (TWO_CYCLES, {"cover": _eager_cover}, r"dominance \(cover\)"),
    "cover_margin": (OVERTIME, {"dominate": lambda *_: 0.0, "cover": lambda *a: a[-1] > 0}, "if cheaper by"),
    "backward_order": (WINDOW, {"extend_back": _negated_back, "join": _negated_join}, "drops a backward"),
    "lax_join": (WINDOW, {"join": lambda *_: 0.0}, "is refused by the forward rule\n  but costs 0"),
    "strict_join": (WINDOW, {"join": lambda *_: inf}, "costs 0 by the forward rule\n  but is refused"),
    "free_join": (OVERTIME, {"join": lambda *_: 0.0}, "join disagree"),
    "strict_back": (WINDOW, {"extend_back": _strict_back}, "backward half: .* which is refused"),
    "lax_back": (WINDOW, {"extend_back": _forgetful_back}, "extend_back and join disagree"),
    "start_back": (WINDOW, {"start_back": _late_start}, "extend_back and join disagree"),
    "symmetric": (WINDOW, {"symmetric": lambda *_: True}, "symmetric and join disagree"),
    "negative": (WINDOW, {"extend": lambda *a: Window.extend(*a) - 1}, "extend returned -1.0"),
    "negative_join": (WINDOW, {"join": lambda *_: -2.0}, "join returned -2.0"),
    "nan": (WINDOW, {"start": lambda *_: nan}, "start returned nan"),
    "boolean": (OVERTIME, {"dominate": lambda *_: True}, "dominate returned True"),
    "unset": (WINDOW, {"extend": lambda *_: 0.0}, "unset"),
    "unset_word": (OVERTIME, {"extend": lambda *_: 0.0}, "unset"),
    "writes_old": (WINDOW, {"extend": _careless_extend}, "should only read"),
}


@pytest.mark.parametrize("fault", WRONG)
def test_each_kind_of_wrong_rule_is_caught(fault):
    rule, methods, message = WRONG[fault]
    with pytest.raises(AssertionError, match=message):
        check_resource(altered(rule, **methods), GRAPH)


class Charge(NamedTuple):
    """Keeps the charge that is left, of which more is better, and yet calls it ordered."""

    energy: np.ndarray

    ordered = 1

    def start(self, state, vertex):
        state[0] = 5.0
        return 0.0

    def extend(self, old, new, arc, tail, head):
        new[0] = old[0] - self.energy[arc]
        return 0.0 if new[0] >= 0 else inf


def test_the_counter_example_is_short_and_uses_the_nodes_names():
    roads = nx.MultiDiGraph()
    roads.add_weighted_edges_from([("s", "a", 1), ("s", "a", 1), ("a", "a", 1), ("a", "t", 1)])
    graph = gp.Graph.from_networkx(roads, sources="s", sinks="t")
    with pytest.raises(AssertionError) as caught:
        check_resource(Charge(np.array([1, 4, 1, 3])), graph)
    assert str(caught.value).splitlines() == [
        "Charge: dominance (ordered) drops a forward label that is needed",
        "  dropped: s -> a (arcs [0]), state [4.0]",
        "  in favour of: s -> a (arcs [1]), state [1.0], at equal cost",
        "  yet going on by a -> t (arcs [3]) costs 0 for the first",
        "  and is refused for the other",
    ]


def test_a_check_that_met_no_path_does_not_pass():
    with pytest.raises(ValueError, match="nothing was checked"):
        check_resource(Battery(0.5, STEPS, np.full(5, inf)), GRAPH)


def test_a_large_graph_is_sampled():
    graph = gp.Graph.from_matrix(np.ones((30, 30)), sources=0, sinks=0)
    rule = altered(TwoCycleRule(graph.items.astype(float)), cover=lambda *_: True)
    with pytest.raises(AssertionError, match="cover"):
        check_resource(rule, graph)
