import logging
import signal
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from master import highs
from master.lp import SolverError, choose_solver, describe_gurobi_licence, make_lp
from tests.effort import examples
from tests.master.solvers import on_both_solvers, on_every_version, partitioning


def random_row_bounds(rng, count):
    side, form = rng.integers(0, 4, count).astype(float), rng.integers(0, 4, count)
    return np.where(form < 2, side, -np.inf), np.where(form % 2 == 0, side, np.inf)


def some_of(rng, count):
    return rng.permutation(count)[: rng.integers(0, 3)]


def assert_solves(lp, primal, matrix, rows, columns):
    """Compare with a fresh solve; `rows` holds bounds, and `columns` cost and bounds."""
    (lower, upper), (cost, least, most) = rows.T, columns.T
    result = lp.solve(primal=primal)
    sides = np.append(upper, -lower)
    finite = np.isfinite(sides)
    # One idle column keeps the reference model from being empty.
    stacked = np.pad(np.vstack([matrix, -matrix])[finite], ((0, 0), (0, 1)))
    fresh = linprog([*cost, 0], stacked, sides[finite], bounds=[*zip(least, most, strict=True), (0, 0)])
    assert result.status == ("optimal" if fresh.status == 0 else "infeasible")
    if fresh.status == 0:
        assert result.objective == pytest.approx(fresh.fun, abs=1e-6)
        assert cost @ result.values == pytest.approx(fresh.fun, abs=1e-6)
        reduced = cost - matrix.T @ result.duals
        assert (reduced[result.values < most - 1e-6] > -1e-6).all()
        assert (reduced[result.values > least + 1e-6] < 1e-6).all()
        assert np.allclose(reduced[lp.basic_columns()], 0, atol=1e-6)
        assert np.allclose(result.duals[lp.basic_rows()], 0, atol=1e-6)
        assert lp.basic_columns().sum() + lp.basic_rows().sum() == len(matrix)


@on_every_version
@examples(40, quick=4)
@given(seed=st.integers(0, 10**6))
def test_any_sequence_of_changes_agrees_with_a_fresh_solve(solver, seed):
    rng = np.random.default_rng(seed)
    lp = make_lp(solver)
    matrix, rows, columns = np.zeros((0, 0)), np.zeros((0, 2)), np.zeros((0, 3))
    for action in rng.integers(0, 12, 50):
        count = rng.integers(0, 4)
        some_rows, some_columns = some_of(rng, len(rows)), some_of(rng, len(columns))
        if action == 0:
            block, bounds = rng.integers(0, 3, (count, len(columns))) * 1.0, random_row_bounds(rng, count)
            lp.add_rows(*bounds, block)
            matrix, rows = np.vstack([matrix, block]), np.vstack([rows, np.column_stack(bounds)])
        elif action in (1, 2):
            block, cost = rng.integers(0, 3, (count, len(rows))) * 1.0, rng.uniform(1, 9, count)
            lp.add_columns(cost, block)
            matrix = np.hstack([matrix, block.T])
            columns = np.vstack([columns, np.column_stack([cost, np.zeros(count), np.full(count, np.inf)])])
        elif action == 3:
            lp.delete_rows(some_rows)
            matrix, rows = np.delete(matrix, some_rows, 0), np.delete(rows, some_rows, 0)
        elif action == 4:
            lp.delete_columns(some_columns)
            matrix, columns = np.delete(matrix, some_columns, 1), np.delete(columns, some_columns, 0)
        elif action == 5:
            columns[some_columns, 0] = rng.uniform(1, 9, len(some_columns))
            lp.set_costs(some_columns, columns[some_columns, 0])
        elif action == 6:
            columns[some_columns, 1:] = [(0, 0), (0, 1), (0.5, np.inf), (0, np.inf)][count]
            lp.set_column_bounds(some_columns, *columns[some_columns, 1:].T)
        elif action == 7:
            lp.start_from(rng.random(len(columns)) < 0.5, rng.random(len(rows)) < 0.5)
        elif action == 8:
            assert (len(lp.basic_rows()), len(lp.basic_columns())) == matrix.shape
        else:
            assert_solves(lp, count < 2, matrix, rows, columns)


@on_every_version
def test_the_basis_survives_deleting_idle_rows_and_columns(solver):
    lp, cost, _ = partitioning(solver)
    lp.add_rows(-np.inf, 1000, np.ones((2, len(cost))))
    first = lp.solve(primal=False)
    lp.delete_columns(np.flatnonzero(~lp.basic_columns())[::2])
    assert lp.basic_rows()[-2:].all()
    lp.delete_rows([31, 30])
    again = lp.solve(primal=False, iteration_limit=1)
    assert (again.status, again.objective) == ("optimal", pytest.approx(first.objective))


@on_every_version
def test_a_basis_carries_over_to_another_program(solver):
    first, second = (partitioning(solver)[0] for _ in range(2))
    expected = first.solve(primal=False).objective
    second.start_from(first.basic_columns(), first.basic_rows())
    again = second.solve(primal=False, iteration_limit=1)
    assert (again.status, again.objective) == ("optimal", pytest.approx(expected))


@on_every_version
def test_an_iteration_limit_stops_a_solve_but_not_the_next(solver):
    lp, _, _ = partitioning(solver)
    assert lp.solve(primal=True, iteration_limit=2).status == "stopped"
    assert lp.solve(primal=True).status == "optimal"


@on_every_version
@pytest.mark.parametrize("scale", [1e-3, 1e6])
def test_scaled_costs_scale_the_optimum(solver, scale):
    lp, cost, _ = partitioning(solver)
    scaled, _, _ = partitioning(solver)
    scaled.set_costs(np.arange(len(cost)), cost * scale)
    expected = lp.solve(primal=False).objective * scale
    assert scaled.solve(primal=False).objective == pytest.approx(expected)


@on_every_version
def test_misuse_is_refused(solver):
    lp, _, _ = partitioning(solver)
    with pytest.raises(ValueError, match="shape"):
        lp.add_columns([1.0], np.ones((1, 3)))
    with pytest.raises(IndexError):
        lp.delete_rows([30])
    with pytest.raises(IndexError):
        lp.delete_rows(np.ones(30, bool))
    lp.add_columns([-1.0], np.zeros((1, 30)))
    with pytest.raises(SolverError, match="unbounded"):
        lp.solve(primal=True)


def test_highs_recovers_from_a_failed_run():
    class FailsOnce(highs._Highs):
        runs = 0

        def run(self):
            self.runs += 1
            return super().run() if self.runs > 1 else None

    lp, _, _ = partitioning("highs")
    expected = lp.solve(primal=True).objective
    failing = FailsOnce()
    failing.setOptionValue("output_flag", False)
    failing.passModel(lp._highs.getLp())
    lp._highs = failing
    assert lp.solve(primal=True).objective == pytest.approx(expected)
    assert failing.runs == 2


@on_every_version
def test_solvers_print_nothing_and_leave_the_interrupt_handler(solver, lease, capfd):
    handler = signal.getsignal(signal.SIGINT)
    lease.close()
    lp, _, _ = partitioning(choose_solver(solver))
    lp.solve(primal=True)
    lp.start_from(lp.basic_columns(), lp.basic_rows())
    lp.solve(primal=False)
    assert capfd.readouterr() == ("", "")
    assert signal.getsignal(signal.SIGINT) is handler


@on_both_solvers
def test_the_size_limit_is_exact(solver):
    lp = make_lp(solver)
    size = lp.size_limit or 2001
    lp.add_columns(1.0, np.zeros((size, 0)))
    lp.add_rows(1, np.inf, np.eye(size))
    assert lp.solve(primal=False).objective == pytest.approx(size)
    if lp.size_limit:
        lp.add_columns(1.0, np.ones((1, size)))
        with pytest.raises(SolverError, match="too large"):
            lp.solve(primal=False)


@pytest.mark.parametrize(
    ("limit", "chosen", "words"), [(None, "gurobi", "unrestricted"), (2000, "highs", "2,000")]
)
def test_auto_takes_gurobi_only_when_unrestricted(monkeypatch, caplog, limit, chosen, words):
    monkeypatch.setattr("master.gurobi_licence.licence_limit", lambda: limit)
    with caplog.at_level(logging.INFO):
        assert choose_solver("auto") == chosen
    assert f"solver: {chosen}" in caplog.text.lower()
    assert words in describe_gurobi_licence()
    assert choose_solver("gurobi") == "gurobi"


@pytest.mark.parametrize("fault", ["missing", "expired"])
def test_without_a_working_gurobi_auto_means_highs(monkeypatch, lease, fault):
    import gurobipy

    def refuse(**_):
        raise gurobipy.GurobiError(10009, "License expired.\nRenew it.")

    if fault == "missing":
        monkeypatch.setitem(sys.modules, "gurobipy", None)
    else:
        monkeypatch.setattr(gurobipy, "Env", refuse)
    assert choose_solver("auto") == "highs"
    with pytest.raises(SolverError, match=r"^Gurobi cannot start[^.\n]*\.$"):
        choose_solver("gurobi")
    assert "cannot start" in describe_gurobi_licence()


def test_an_unknown_solver_is_refused():
    with pytest.raises(SolverError, match="'cplex'"):
        make_lp("cplex")
