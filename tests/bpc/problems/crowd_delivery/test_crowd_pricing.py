"""The resource's dominance and bounds, and enumeration, against every route under random duals."""

from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import gpu_pricing as gp
from bpc import Plan, Route, Visit
from bpc.columns import Columns
from bpc.options import Options
from bpc.problems import formulate
from bpc.problems.crowd_delivery import charges, selection
from bpc.problems.crowd_delivery.assignments import AssignmentRow
from bpc.problems.crowd_delivery.data import FORMAT
from bpc.rows import ArcRow, RankOneRow, RowSet
from bpc.search.reduction import signature_of
from gpu_pricing.resources.cuts import CutTable
from tests.oracles.crowd_delivery import all_routes, instances


@settings(max_examples=150)
@given(
    instances(), st.integers(0, 2**31), st.sampled_from([0, 0, 0, 1e9]), st.sampled_from([False] * 4 + [True])
)
def test_pricing_and_enumeration_miss_no_route(document, seed, work_per_step, free):
    """At no work for a step, the search for skeletons never gives way to a table of all sets of tasks."""
    routes, random = list(all_routes(document)), np.random.default_rng(seed)
    assume(routes)
    formulation = formulate(FORMAT.read(document, ""), Options())
    network = formulation.network()
    graph, items = network.graph, network.graph.item_count
    stated = tuple(Route(carrier, None, tuple(map(Visit, ids))) for carrier, ids, _, _ in routes)
    columns = formulation.columns(formulation.tours_of(Plan("feasible", None, None, stated)))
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

    pricer = gp.Pricer(graph, [*network.resources, gp.Elementary()], threads=1, decremental=seed % 2 == 0)
    pricer.set_active_arcs(active)

    def priced(threshold, skeletons):
        prices = rows.prices(duals)
        prices.arcs, prices.free, prices.active = prices.arcs + free * graph.costs, free, active
        prices.threshold = threshold
        with (
            patch.multiple(selection, _WORK_PER_STEP=work_per_step, _STEPS_BETWEEN_CHECKS=7),
            patch.multiple(charges, _FEW_SKELETONS=skeletons, _WIDENING=1),
        ):
            pricer.set_resource(*formulation.priced_resources(prices))
        pricer.set_cuts(CutTable(*prices.cuts))
        return prices, gp.Duals(prices.vertices, prices.arcs, prices.cut_duals)

    # A threshold just above the optimum lets any bound that is too high lose it.
    prices, engine_duals = priced(reduced.min() + 1e-6 * size, 1000)
    best = pricer.price(engine_duals, threshold=prices.threshold)
    assert best.paths.reduced_costs == pytest.approx([reduced.min()], abs=1e-8 * size)
    # With too few skeletons, the floor answers for the routes that are left out.
    prices, engine_duals = priced(np.inf, 1)
    assert (
        min(prices.floor, pricer.price(engine_duals, threshold=np.inf).lower_bound)
        <= reduced.min() + 1e-8 * size
    )
    if free:
        return

    signature, threshold = signature_of(rows.rows, graph), reduced.min() + 2 * size
    prices, engine_duals = priced(threshold, 1000)
    assert prices.floor >= threshold
    paths = pricer.enumerate(engine_duals, threshold, one_per_set=True, signature=signature).paths
    listed = formulation.complete(Columns(paths.offsets, paths.arcs, paths.costs), prices)
    cheapest = {}
    for coefficients, cost in zip(rows.coefficients(listed), listed.costs, strict=True):
        cheapest[coefficients.tobytes()] = min(cost, cheapest.get(coefficients.tobytes(), np.inf))
    wanted = columns.take(reduced < threshold - 1e-8 * size)
    for coefficients, cost in zip(rows.coefficients(wanted), wanted.costs, strict=True):
        assert cheapest[coefficients.tobytes()] <= cost + 1e-8 * size
