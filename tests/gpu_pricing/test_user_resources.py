"""Resources that users write. Those that are priced share their compiled code with the brute-force tests."""

import importlib
import sys
from math import inf, nan
from typing import NamedTuple

import numpy as np
import pytest

import gpu_pricing as gp
from examples.battery import Battery
from gpu_pricing.engine.preparation import prepared
from gpu_pricing.resources.declaring import compiled_parts
from gpu_pricing.resources.windows import Window
from gpu_pricing_jit.fingerprints import fingerprint
from tests.oracles.resources import Overtime

LOOP = gp.Graph([0, 1, 2, 1], [1, 2, 1, 3], [1, -3, 0, 1], sources=0, sinks=3)
BATTERY = Battery(6.0, np.ones(4), np.full(4, inf))


def altered(rule, name="Altered", **methods):
    return type(name, (type(rule),), {"__module__": __name__, **methods})(*rule)


@pytest.mark.parametrize("memory", [[], [gp.NgMemory({})]])
def test_a_forward_only_resource_may_be_all_that_stops_a_cycle(memory):
    pricer = gp.Pricer(LOOP, [BATTERY, *memory])
    assert pricer.price().lower_bound == -4
    assert pricer.best_paths(0, 5).paths.costs.tolist() == [-4, -1, 2]
    assert pricer.usable_arcs(0, 0).all()


def test_a_redefined_class_runs_its_new_code():
    old = gp.Pricer(LOOP, [BATTERY])
    assert old.price().lower_bound == -4

    class Battery(NamedTuple):
        capacity: float
        energy: np.ndarray
        price: np.ndarray

        ordered = 1

        def start(self, state, vertex):
            state[0] = 0.0
            return 0.0

        def extend(self, old, new, arc, tail, head):
            new[0] = old[0] + self.energy[arc] / 2
            return 0.0 if new[0] <= self.capacity else inf

    new = gp.Pricer(LOOP, [Battery(*BATTERY)])
    assert new.price().lower_bound == -13
    new.set_resource(Battery(*BATTERY)._replace(capacity=4.0))
    assert new.price().lower_bound == -7
    assert old.price().lower_bound == -4


def test_a_copy_of_a_shipped_rule_is_not_taken_for_it():
    copy = altered(gp.Capacity(3).prepare(LOOP), "Window")
    assert type(prepared(copy, LOOP)).__name__ != Window.__name__


SOURCE = """
from typing import NamedTuple
import numba

LIMIT, KIND = 5, numba.float32

@numba.njit
def step(level):
    return KIND(level + 1)

class Hops(NamedTuple):
    ordered = 1
    def extend(self, old, new, arc, tail, head):
        new[0] = step(old[0])
        return 0.0 if new[0] < LIMIT else 9.0
"""


@pytest.mark.parametrize("edit", [("9.0", "8.0"), ("= 5", "= 6"), ("+ 1", "- 1"), ("float32", "int32")])
def test_an_edited_module_does_not_find_the_old_code_on_disk(edit, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    prints = []
    for source in (SOURCE, SOURCE + "# a remark", SOURCE.replace(*edit)):
        (tmp_path / "hops.py").write_text(source)
        importlib.invalidate_caches()
        prints.append(fingerprint(compiled_parts(importlib.import_module("hops").Hops)))
        del sys.modules["hops"]
    assert None not in prints
    assert prints[0] == prints[1] != prints[2]


def test_a_negative_cost_is_an_error():
    pricer = gp.Pricer(LOOP, [gp.Capacity(9, 1), Overtime(np.ones(4, np.int64), 0, -1.0)])
    with pytest.raises(ValueError, match="negative cost or NaN on arc"):
        pricer.price()


@pytest.mark.parametrize(
    ("resource", "error", "message"),
    [
        (BATTERY._replace(energy=np.ones(3)), ValueError, "does not fit the graph's 4 vertices and 4 arcs"),
        (BATTERY._replace(energy=[1, nan, 1, 1]), ValueError, r"Battery.energy holds a NaN, at \[1\]"),
        (BATTERY._replace(energy=[[1], [1, 2]]), ValueError, "Battery.energy must have rows of equal length"),
        (BATTERY._replace(price="dear"), ValueError, "Battery.price must be a number"),
        (altered(BATTERY, ordered=0), ValueError, "its own 0 state fields"),
        (altered(BATTERY, dominate=lambda *a: a[1][1]), ValueError, "its own 1 state fields"),
        (altered(BATTERY, start=lambda *_: nan), ValueError, "start returned nan"),
        (altered(BATTERY, extend=lambda *_: None), TypeError, "extend must return a cost"),
        (altered(BATTERY, extend=lambda *_: True), TypeError, "extend must return a cost"),
        (altered(BATTERY, join=lambda *_: 0.0), TypeError, "needs all of start_back"),
        (altered(BATTERY, width=lambda _: 2), TypeError, "needs the method dominate"),
        (altered(BATTERY, width=lambda _: 0), TypeError, "less than"),
    ],
)
def test_a_faulty_resource_is_refused_before_it_is_compiled(resource, error, message):
    with pytest.raises(error, match=message):
        gp.Pricer(LOOP, [resource])


def test_an_annotated_setting_is_refused():
    class Hops(NamedTuple):
        ordered: int = 1
        start, extend = Battery.start, Battery.extend

    with pytest.raises(TypeError, match="without a type annotation"):
        gp.Pricer(LOOP, [Hops()])
