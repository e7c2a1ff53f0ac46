"""What a resource's methods may call, and the one line that says why one cannot be compiled."""

import sys
from math import inf
from types import ModuleType

import pytest

import gpu_pricing as gp
from gpu_pricing.testing import check_resource

LOOP = gp.Graph([0, 1, 2, 1], [1, 2, 1, 3], [1, -3, 0, 1], sources=0, sinks=3)
CELL = """
from math import inf
from typing import NamedTuple
import math, numba, numpy as np
{above}

class Hops(NamedTuple):
    most: float
    ordered = 1
    def start(self, state, vertex):
        state[0] = 0.0
        return 0.0
    def one(self):
        return 1.0
    def extend(self, old, new, arc, tail, head):
        {body}
        return 0.0 if new[0] <= self.most else inf
"""


def hops(body="new[0] = step(old[0])", above="def step(level): return level + 1", scope=None):
    scope = {"__name__": "__main__"} if scope is None else scope
    exec(compile(CELL.format(above=above, body=body), "cell.py", "exec"), scope)
    return scope["Hops"](6.0)


def best(resource):
    return gp.Pricer(LOOP, [resource]).price(threshold=inf).lower_bound


@pytest.mark.parametrize(
    "above",
    [
        "def step(level, by=2): return add(level, more=by / 2)\ndef add(level, more): return level + more",
        "def adding(by): return lambda level: min((level + by, 99.0)) + math.floor(0.5)\nstep = adding(1)",
        "@numba.njit\ndef step(level): return level + np.ones(2)[1]",
        "@numba.extending.register_jitable\ndef step(level): return level + 1",
        "def step(level): ...\n@numba.extending.overload(step)\ndef _(level): return lambda level: level + 1",
        "import tools\ndef step(level): return tools.successor(level)",
    ],
)
def test_helpers_of_every_kind_are_compiled_in(above, monkeypatch):
    monkeypatch.setitem(sys.modules, "tools", tools := ModuleType("tools"))
    exec("def successor(level): return level + 1", vars(tools))
    resource = hops(above=above)
    if "overload" in above:  # as Python, its helper gives nothing
        resource = hops("new[0] = step(old[0]) or 0.0", above)
    assert best(resource) == -4


def test_a_new_pricer_sees_an_edited_helper():
    scope = {"__name__": "__main__"}
    resource = hops(scope=scope)
    assert best(resource) == -4
    exec("def step(level): return level + 0.5", scope)
    assert best(resource) == -13


@pytest.mark.parametrize(
    ("body", "above", "cause"),
    [
        ("new[0] = old[0] + np.ones(2).sum()", "", "cannot allocate"),
        ("new[0] = old[0] + self.one()", "", r"self.one is not a field; make it a plain function"),
        ("new[0] = old[0] + STEPS['a']", "STEPS = {'a': 1}", r"the global STEPS is a dict.*cell.py, line 16"),
        ("new[0] = step(old[0])", "def step(x): return x + math.fsum((1, 0))", "fsum.*cell.py, line 5"),
        ("new[0] = old[0] + stpe", "", r"'stpe' is not defined \(cell.py, line 16"),
        ("new[0] = old[0] + self.mots", "", "no attribute 'mots'"),
        ("new[0] = old[0] + 1\n        if new[0] > 99: return", "", "must return a cost"),
    ],
)
def test_a_mistake_gets_one_line_that_names_the_method_and_the_cause(body, above, cause):
    for use in (lambda rule: gp.Pricer(LOOP, [rule]), lambda rule: check_resource(rule, LOOP)):
        with pytest.raises(TypeError, match=rf"^Hops\.extend .*{cause}") as caught:
            use(hops(body, above))
        assert "\n" not in str(caught.value)


def test_what_a_compiled_method_raises_reaches_the_caller():
    resource = hops("new[0] = old[0] + 1\n        if new[0] > 3: raise KeyError('too far')")
    with pytest.raises(KeyError, match="too far"):
        best(resource)


def test_a_compiled_method_may_print(capsys):
    pricer = gp.Pricer(LOOP, [hops("new[0] = old[0] + 1; print('level', new[0])")])
    assert pricer.price().lower_bound == -4 and "level 6.0" in capsys.readouterr().out


def test_a_class_that_was_defined_again_is_named_as_the_cause():
    pricer = gp.Pricer(LOOP, [hops()])
    with pytest.raises(ValueError, match=r"Hops was redefined.*new Pricer"):
        pricer.set_resource(hops())
