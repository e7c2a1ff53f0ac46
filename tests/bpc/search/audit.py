"""Holds each step of a search to its claim, given all routes and all plans below the cutoff.

A wrong step rarely changes the answer, since the search may hold a best plan already. Here it fails as soon
as it loses any route or plan that it had to keep.
"""

from collections import Counter
from contextlib import ExitStack
from functools import lru_cache
from math import inf

import numpy as np

from bpc.model.rows import RowSet
from tests.bpc.search.samples import around, assert_solves
from tests.oracles.ranking import cheapest_plans, tours_of

_PLANS, _NOISE = 400, 1e-5


class Audit:
    """`checks` counts, by step, the checks that had something to lose."""

    def __init__(self, problem):
        self.problem, self.checks = problem, Counter()
        self._plans = cheapest_plans(problem, _PLANS)
        self.costs = np.array([cost for cost, _ in self._plans])
        self._coefficients = lru_cache(4)(lambda rows: RowSet(rows, self._graph).coefficients(self.routes))

    def solve(self, without, **options):
        """Vehicles are not pooled, so that the search numbers them as brute force does."""
        steps = {
            "bpc.search.run.Run.presolve": self._presolve,
            "bpc.search.pricing.Pricing.price": self._price,
            "bpc.search.relaxation.Relaxation.is_closed": self._bound,
            "bpc.search.relaxation.Relaxation.add_rows": self._cut,
            "bpc.search.reduction.fix_arcs": self._fix,
            "bpc.search.reduction.enumerate_paths": self._enumerate,
            "bpc.search.reduction.drop_enumerated": self._drop,
            "bpc.search.reduction.finish_by_mip": self._finish,
            "bpc.tree.node_solver.NodeSolver.solve": self._solve_node,
            # Plans met by chance would lower the cutoff, and leave the steps little to lose.
            "bpc.heuristics.scheduler.Scheduler.after_round": lambda *_: None,
        }
        options = {"cutoff": self.costs[-1], "without": ("pooling", *without), **options}
        with ExitStack() as stack:
            for name, step in steps.items():
                stack.enter_context(around(name, step))
            plan = assert_solves(self.problem, self.costs[0], **options)
        self.checks["centring"] += plan.statistics.get("centring_rounds", 0)
        return plan

    def obeyed(self, rows):
        """Flags by plan and row."""
        sums = self._over_plans(self._coefficients(tuple(rows)))
        lower, upper = np.array([(row.lower, row.upper) for row in rows]).T
        return (lower - _NOISE <= sums) & (sums <= upper + _NOISE)

    def _over_plans(self, by_route):
        return np.add.reduceat(by_route[self._used], self._firsts)

    def _routes_of(self, node):
        allowed = self.routes.within(node.active)
        if node.enumerated is not None:
            listed = np.zeros(self.routes.size, bool)
            listed[[self._by_arcs[key] for key in node.enumerated.keys()]] = True  # noqa: SIM118
            allowed &= listed
        return allowed

    def plans_of(self, node, rows):
        """Flags for the node's plans that are still of interest."""
        is_wanted = (
            self.costs < min(self._run.incumbent.cutoff, node.provisional_cutoff, self.costs[-1]) - _NOISE
        )
        return is_wanted & (self._over_plans(1 - self._routes_of(node)) == 0) & self.obeyed(rows).all(axis=1)

    def _best_of(self, node, rows):
        return self.costs[self.plans_of(node, rows)].min(initial=inf)

    def _reduced_costs(self, rows, duals):
        return self.routes.costs - self._coefficients(rows.rows) @ duals

    def _within_gap(self, relaxation, certificate):
        reduced = self._reduced_costs(relaxation.rows, certificate.duals)
        return (
            certificate.bound + reduced
            < min(self._run.incumbent.cutoff, relaxation.node.provisional_cutoff) - _NOISE
        )

    def _presolve(self, presolve, run, *arguments):
        bound, tours = presolve(run, *arguments), list(tours_of(self.problem))
        self._run, self._graph, self.routes = run, run.network.graph, run.translator.columns(tours)
        assert self.routes.size == len(tours), "presolve lost a route"
        self._by_arcs = {key: at for at, key in enumerate(self.routes.keys())}
        numbers = {tour: at for at, tour in enumerate(tours)}
        self._used = np.array([numbers[tour] for _, plan in self._plans for tour in plan])
        self._firsts = np.cumsum([0, *(len(plan) for _, plan in self._plans[:-1])])
        return bound

    def _price(self, price, pricing, node, rows, duals, query):
        found = price(pricing, node, rows, duals, query)
        if found.is_bounded and not query.phase_one:
            reduced, plans = self._reduced_costs(rows, duals), self.plans_of(node, rows.rows)
            least = found.reduced_costs.min(initial=query.threshold)
            assert found.loss <= self._over_plans(reduced)[plans].min(initial=inf) + _NOISE
            assert found.columns.size or (reduced[self._routes_of(node)] > least - _NOISE).all()
            self.checks["pricing" if node.enumerated is None else "inspection"] += plans.any()
        return found

    def _bound(self, is_closed, relaxation):
        best, closed = self._best_of(relaxation.node, relaxation.rows.rows), is_closed(relaxation)
        assert relaxation.node.bound <= best + _NOISE
        assert self._run.lower_bound <= self.costs[0] + _NOISE
        assert not closed or best == inf
        self.checks["bound"] += best < inf
        return closed

    def _cut(self, add_rows, relaxation, rows):
        assert not rows or self.obeyed(rows).all(), "a cut is violated by a plan"
        self.checks.update(type(row).__name__ for row in rows)
        return add_rows(relaxation, rows)

    def _fix(self, fix_arcs, relaxation, pricing, certificate):
        before = self._routes_of(relaxation.node)
        fix_arcs(relaxation, pricing, certificate)
        self._assert_kept("fixing", before, relaxation, certificate)

    def _drop(self, drop_enumerated, relaxation, pricing, certificate):
        before = self._routes_of(relaxation.node)
        drop_enumerated(relaxation, pricing, certificate)
        self._assert_kept("dropping", before, relaxation, certificate)

    def _assert_kept(self, step, before, relaxation, certificate):
        lost = before & ~self._routes_of(relaxation.node)
        assert not (lost & self._within_gap(relaxation, certificate)).any(), f"{step} lost a route"
        self.checks[step] += lost.any()

    def _enumerate(self, enumerate_paths, relaxation, pricing, certificate):
        """Of the routes that the node's own rows cannot tell apart, one of the cheapest will do."""
        allowed = np.flatnonzero(self._routes_of(relaxation.node))
        if (node := enumerate_paths(relaxation, pricing, certificate)) is not None:
            listed, wanted, kinds = self._routes_of(node), self._within_gap(relaxation, certificate), {}
            coefficients = self._coefficients(tuple(row for row in node.rows if not row.is_cut))
            for route in allowed:
                kinds.setdefault(coefficients[route].tobytes(), []).append(route)
            for alike in map(np.array, kinds.values()):
                cheapest = alike[self.routes.costs[alike] < self.routes.costs[alike].min() + _NOISE]
                assert listed[cheapest].any() or not wanted[cheapest].all(), "enumeration lost a route"
            self.checks["enumeration under branches" if node.depth else "enumeration"] += 1
        return node

    def _finish(self, finish_by_mip, relaxation, *arguments):
        before = self._best_of(relaxation.node, relaxation.rows.rows)
        if closed := finish_by_mip(relaxation, *arguments):
            assert self._best_of(relaxation.node, relaxation.rows.rows) == inf, "the MIP missed a plan"
            self.checks["finishing MIP"] += before < inf
        return closed

    def _solve_node(self, solve, solver, node):
        children = solve(solver, node)
        best = self._best_of(node, node.rows)
        kept = [self._best_of(child, child.rows) for child in children]
        if not children:
            assert solver.bound <= best + _NOISE, "a node was closed above its best plan"
        elif best < inf:
            pairs = zip(children, kept, strict=True)
            assert any(max(child.bound, cost) <= best + _NOISE for child, cost in pairs), "no child has it"
            if (cutoff := min(child.provisional_cutoff for child in children)) < node.provisional_cutoff:
                self.checks[f"best {'under' if best < cutoff else 'beyond'} a provisional cutoff"] += 1
            else:
                self.checks["split"] += 1
        return children
