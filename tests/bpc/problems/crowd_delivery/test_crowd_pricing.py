"""The resource's dominance and bounds, and enumeration, against every route under random duals."""

from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from bpc import Plan, Route, Visit
from bpc.model.rows import ArcRow, RankOneRow, RowSet
from bpc.problems.crowd_delivery import charges, selection
from bpc.problems.crowd_delivery.assignments import AssignmentRow
from bpc.problems.crowd_delivery.data import FORMAT
from bpc.search.labeler import Labeler, PricingQuery
from bpc.search.node import Node
from bpc.search.reduction import signature_of
from tests.effort import examples
from tests.oracles.crowd_delivery import all_routes, instances
from tests.searches import built


@examples(150, quick=12)
@given(
    instances(), st.integers(0, 2**31), st.sampled_from([0, 0, 0, 1e9]), st.sampled_from([False] * 4 + [True])
)
def test_pricing_and_enumeration_miss_no_route(document, seed, work_per_step, free):
    """At no work for a step, the search for skeletons never gives way to a table of all sets of tasks."""
    routes, random = list(all_routes(document)), np.random.default_rng(seed)
    assume(routes)
    run = built(FORMAT.read(document, ""))
    client, network = run.translator, run.network
    graph, items = network.graph, network.graph.item_count
    stated = tuple(Route(carrier, None, tuple(map(Visit, ids))) for carrier, ids, _, _ in routes)
    columns = client.columns(client.tours_of(Plan("feasible", None, None, stated)))
    assert columns.costs == pytest.approx(
        [route[3] for route in routes], abs=1e-9 * np.abs(columns.costs).max()
    )

    branches = [ArcRow(random.integers(graph.arc_count, size=size)) for size in (1, 8)]
    branches += [AssignmentRow(random.random(len(graph.sources)) < 0.5, int(random.integers(items)))]
    everything = np.ones(items, bool)
    cut = RankOneRow((random.random(items) < 0.7).astype(np.uint8), 2, everything, is_cut=True)
    rows = RowSet([*network.rows, *branches, cut], graph)
    size = 1.0 if free else float(np.abs(columns.costs).mean()) / items or 1.0
    duals = size * random.uniform(-1, 3, len(rows.rows))
    duals[-1] = -abs(duals[-1])
    active = random.random(graph.arc_count) < 0.93
    columns = columns.take(columns.within(active))
    assume(columns.size)
    reduced = columns.costs * (not free) - rows.coefficients(columns) @ duals

    node, labeler = (
        Node((), columns, active, np.ones((items, items), bool), 1.0),
        Labeler(run, network.parts[0]),
    )

    def answer(effort, threshold, skeletons, signature=None):
        query = PricingQuery(effort, threshold, 10**6 if effort == "enumerate" else 1, None, free, signature)
        with (
            patch.multiple(selection, _WORK_PER_STEP=work_per_step, _STEPS_BETWEEN_CHECKS=7),
            patch.multiple(charges, _FEW_SKELETONS=skeletons, _WIDENING=2),
        ):
            return labeler.answer(node, rows.prices(duals), query)

    # A threshold just above the optimum lets any bound that is too high lose it.
    best = answer("exact", reduced.min() + 1e-6 * size, 500)
    assert best.reduced_costs == pytest.approx([reduced.min()], abs=1e-8 * size)
    # With too few skeletons, the floor answers for the routes that are left out.
    assert answer("exact", np.inf, 1).bound <= reduced.min() + 1e-8 * size
    if free:
        return

    threshold = reduced.min() + 2 * size
    found = answer("enumerate", threshold, 250, signature_of(rows.rows, graph))
    assert found.complete
    listed = found.columns
    cheapest = {}
    for coefficients, cost in zip(rows.coefficients(listed), listed.costs, strict=True):
        cheapest[coefficients.tobytes()] = min(cost, cheapest.get(coefficients.tobytes(), np.inf))
    wanted = columns.take(reduced < threshold - 1e-8 * size)
    for coefficients, cost in zip(rows.coefficients(wanted), wanted.costs, strict=True):
        assert cheapest[coefficients.tobytes()] <= cost + 1e-8 * size
