"""Pricing under any duals on every kind of row, against the reduced costs of all routes."""

import numpy as np
import pytest

from bpc.model.path_rows import PairRow, PrefixRow
from bpc.model.rows import ArcRow, RankOneRow, RowSet, SetRow
from bpc.search.labeler import PricingQuery
from bpc.search.node import Node
from bpc.search.pricing import Pricing
from tests.bpc.search.samples import vans
from tests.oracles.ranking import tours_of
from tests.searches import built

STOPS = 7


def priced_case(seed):
    """A node that remembers every item, its rows, duals, and all routes with their reduced costs."""
    problem, random = vans(0, STOPS), np.random.default_rng(seed)
    run = built(problem)
    graph, routes = run.network.graph, run.translator.columns(list(tours_of(problem)))
    rows = [*run.network.rows, SetRow(random.random(STOPS) < 0.5), ArcRow(np.arange(0, graph.arc_count, 3))]
    rows += [PairRow(*random.choice(STOPS, 2, replace=False)) for _ in range(3)]
    rows += [PrefixRow(tuple(routes.path(at)[:2].tolist())) for at in random.integers(routes.size, size=3)]
    duals = [*random.uniform(20, 70, STOPS), *random.normal(0, 25, len(rows) - STOPS)]
    for members in (random.permutation(STOPS) < 3 for _ in range(6)):
        rows.append(RankOneRow(members.astype(np.uint8), 2, members | (random.random(STOPS) < 0.3)))
        duals.append(-random.uniform(0, 30))
    rows, duals = RowSet(rows, graph), np.array(duals)
    node = Node(rows.rows, routes, np.ones(graph.arc_count, bool), np.ones((STOPS, STOPS), bool), 1.0)
    return Pricing(run), node, rows, duals, routes.costs - rows.coefficients(routes) @ duals


@pytest.mark.parametrize("seed", range(4))
def test_labels_and_inspection_charge_what_the_rows_count(seed):
    pricing, node, rows, duals, reduced = priced_case(seed)
    threshold = np.median(reduced) + 1e-3
    expected = np.sort(reduced[reduced < threshold])

    best = pricing.price(node, rows, duals, PricingQuery("exact", threshold, 1, None))
    assert best.reduced_costs[0] == pytest.approx(expected[0])

    listed = pricing.enumerate(node, rows.prices(duals), threshold, None, 10**6, None)
    assert set(listed.keys()) == set(node.columns.take(reduced < threshold).keys())

    inspected = pricing.reduced_costs(node.columns, rows, duals, threshold)
    assert np.sort(inspected[inspected < threshold]) == pytest.approx(expected)
