import numpy as np
import pytest

from bench.cases import Reference
from bench.judging import against_others, against_reference, path_fault
from bpc.io.pricing_file import PricingInstance

OPTIMUM, BEST_KNOWN = Reference(576.87, True, 0.005), Reference(576.87, False, 0.005)


def answer(cost, bound, **rest):
    return {"status": "any", "solver": "other", "cost": cost, "bound": bound, "proved": cost == bound, **rest}


@pytest.mark.parametrize(
    ("row", "reference", "fault"),
    [
        (answer(576.8657, 576.8657), OPTIMUM, ""),
        (answer(576.8749, 576.8749), OPTIMUM, ""),
        (answer(600, 570), OPTIMUM, ""),
        (answer(576.88, 576.88), OPTIMUM, "wrong optimum"),
        (answer(576.88, 576.88), BEST_KNOWN, "wrong optimum"),
        (answer(None, 577), BEST_KNOWN, "the bound"),
        (answer(576.86, 570), OPTIMUM, "the cost"),
        (answer(576.86, 570), BEST_KNOWN, ""),
        (answer(None, None, status="infeasible"), BEST_KNOWN, "called infeasible"),
    ],
)
def test_answers_are_held_to_the_reference_within_its_rounding(row, reference, fault):
    found = against_reference(row, reference)
    assert found.startswith(fault) and bool(found) == bool(fault)


def test_only_a_checked_cost_refutes_another_solvers_bound():
    assert "above the 9 that other found" in against_others(answer(10, 10), [answer(9, 8, checked=True)])
    assert not against_others(answer(10, 10), [answer(9, 8), answer(9, 8, checked=True, fault="late")])
    assert not against_others(answer(10, 9), [answer(9, 9, checked=True)])


@pytest.mark.parametrize(
    ("ng", "tour", "cost", "fault"),
    [
        (None, (0, 1, 3, 0), 4, ""),
        (None, (0, 1, 3, 0), 3, "costs 4"),
        (None, (0, 1, 3, 1, 0), 3, "returns to customer 1"),
        (2, (0, 1, 3, 1, 0), 3, ""),
        (2, (0, 1, 2, 1, 0), 1, "returns to customer 1"),
        (1, (0, 1, 2, 1, 2, 0), 0, "capacity"),
        (None, (0, 1, 0, 2, 0), 4, "one tour"),
    ],
)
def test_the_path_checker(ng, tour, cost, fault):
    line = np.arange(4.0)
    instance = PricingInstance("", abs(line[:, None] - line), -np.sign(line), np.sign(line), 3)
    found = path_fault(instance, ng, tour, cost)
    assert fault in found and bool(found) == bool(fault)
