"""Shrinking a node by reduced costs: arc fixing, route enumeration and the finishing MIP."""

from dataclasses import replace
from math import inf

import numpy as np

from bpc.columns import Columns, elementary
from bpc.rows import RankOneRow, Row, RowSet
from bpc.search.column_generation import Certificate
from bpc.search.node import Node
from bpc.search.pricing import Pricing
from bpc.search.relaxation import Relaxation
from gpu_pricing import Graph
from master.mip import MipSolution, solve_mip

# Each is tried again once the gap has shrunk to this share of what it was at the last try.
_REFIX, _RELIST = 0.8, 0.72
_MOST_REFUSALS = 20
# The solver's tolerances follow the dearest column, so it proves nothing about a plan far cheaper than that.
_WIDEST_RANGE = 100
_FIXING_LABELS = 5_000_000


def fix_arcs(relaxation: Relaxation, pricing: Pricing, certificate: Certificate) -> None:
    run, node = relaxation.run, relaxation.node
    gap = run.line - certificate.bound
    if node.listed is not None or not gap < _REFIX * node.fixed_gap or not run.options.uses("arc_fixing"):
        return
    if not run.formulation.fixes_arcs:
        return
    with run.timing("fixing"):
        usable = pricing.usable_arcs(node, relaxation.rows.prices(certificate.duals), gap, _FIXING_LABELS)
    run.counts["arcs_fixed"] += int(np.count_nonzero(node.active & ~usable))
    node.active, node.fixed_gap = node.active & usable, gap
    relaxation.drop_columns(~relaxation.columns.within(node.active) & (relaxation.solution.values <= 0))


def signature_of(rows: tuple[Row, ...], graph: Graph) -> np.ndarray:
    """A number for each arc whose sums differ between columns that the node's own rows tell apart.

    It is a random combination of those rows, so two such columns collide with a chance of 1 in 2**62.
    """
    random, signature = np.random.default_rng(0), np.zeros(graph.arc_count, np.uint64)
    for row in rows:
        if not row.is_cut and (shares := row.by_arc(graph)) is not None:
            signature += np.rint(2 * shares).astype(np.uint64) * np.uint64(random.integers(2**62) | 1)
    return (signature % np.uint64(2**62)).astype(np.int64)


def cheapest_of_each_set(columns: Columns, graph: Graph, signature: np.ndarray) -> Columns:
    """Of elementary columns with the same items and signature, a plan needs only the cheapest."""
    sets = np.random.default_rng(1).integers(2**62, size=(2, graph.item_count + 1))
    sets[:, -1] = 0
    visited = graph.items[graph.heads]
    first, second = (columns.sums(codes[visited] + signature) % 2**62 for codes in sets)
    order = np.lexsort((columns.costs, first))
    first, second = first[order], second[order]
    fresh = np.append(True, (first[1:] != first[:-1]) | (second[1:] != second[:-1]))[: len(order)]
    return columns.take(np.sort(order[fresh]))


def list_routes(relaxation: Relaxation, pricing: Pricing, certificate: Certificate) -> Node | None:
    """The node with its routes listed, if they are few enough."""
    run, node = relaxation.run, relaxation.node
    gap = run.line - certificate.bound
    if node.listed is not None or not gap < _RELIST * node.failed_gap or not run.options.uses("enumeration"):
        return None
    if not run.formulation.enumerable:
        return None
    with run.timing("enumeration"):
        labels = int(np.clip(30_000 * run.effort, 30_000, 600_000))
        listed = with_list(relaxation, pricing, certificate.duals, gap, labels)
    if listed is None:
        node.failed_gap = gap
    run.counts["enumerations"] += listed is not None
    return listed


def with_list(
    relaxation: Relaxation,
    pricing: Pricing,
    duals: np.ndarray,
    gap: float,
    labels: int,
    best: int | None = None,
) -> Node | None:
    """The node with all its routes within the gap, or only the `best` so many. None if labels run over."""
    graph, signature = relaxation.graph, signature_of(relaxation.rows.rows, relaxation.graph)
    listed = pricing.list_routes(relaxation.node, relaxation.rows.prices(duals), gap, signature, labels, best)
    if listed is None:
        return None
    if relaxation.run.formulation.interchangeable:
        listed = cheapest_of_each_set(listed, graph, signature)
    else:
        listed = listed.take(elementary(listed, graph))
    # Inspection does not care how much a cut remembers, and a cut that forgets nothing is the strongest.
    everything = np.ones(graph.item_count, bool)
    node = relaxation.snapshot()
    rows = tuple(replace(row, memory=everything) if isinstance(row, RankOneRow) else row for row in node.rows)
    kept = elementary(node.columns, graph)
    basis = None if node.basis is None else (node.basis[0][kept], node.basis[1])
    return replace(node, rows=rows, columns=node.columns.take(kept), basis=basis, listed=listed)


def shorten_list(relaxation: Relaxation, pricing: Pricing, certificate: Certificate) -> None:
    run, node = relaxation.run, relaxation.node
    gap = run.line - certificate.bound
    if node.listed is not None and gap < inf:
        with run.timing("enumeration"):
            node.listed = node.listed.take(
                pricing.reduced_costs(node.listed, relaxation.rows, certificate.duals, gap) < gap
            )
            relaxation.drop_columns(relaxation.reduced_costs() >= gap)


def best_plan_among(
    relaxation: Relaxation,
    rows: RowSet,
    columns: Columns,
    node_limit: int | None,
    source: str,
    proving: bool = False,
) -> bool:
    """Offer the best plan below the line that these columns make. Returns whether the search was complete.

    `proving` switches the MIP solver's own heuristics off, which cost more than they find under a good line.
    """
    run, solved_at = relaxation.run, inf
    for _ in range(_MOST_REFUSALS):
        if columns.costs.min(initial=0.0) >= 0:
            columns = columns.take(columns.costs <= run.line)
        largest = float(np.abs(columns.costs).max(initial=0.0))
        if largest == solved_at:
            return False
        found = _solve_over(relaxation, rows, columns, node_limit, proving)
        if found.values is None:
            return found.proved and largest <= _WIDEST_RANGE * run.magnitude
        chosen = columns.take(np.repeat(np.arange(columns.size), found.values.astype(int)))
        refusals = relaxation.run.offer_columns(chosen, source)
        if not refusals:
            if largest <= _WIDEST_RANGE * run.magnitude:
                return found.proved
            solved_at = largest
        rows = RowSet((*rows.rows, *refusals), relaxation.graph)
    return False


def _solve_over(
    relaxation: Relaxation, rows: RowSet, columns: Columns, node_limit: int | None, proving: bool
) -> MipSolution:
    run, scale = relaxation.run, relaxation.scale
    matrix = rows.coefficients(columns).T
    found = solve_mip(
        run.options.lp,
        columns.costs * scale,
        matrix,
        rows.lower,
        rows.upper,
        upper_bounds=run.formulation.most_routes,
        cutoff=run.line * scale,
        node_limit=node_limit,
        seconds=inf,
        stop=run.poll,
        seed=run.options.seed,
        proving=proving,
    )
    run.effort += (
        0.01
        + (1e-4 if proving else 5e-4) * columns.size
        + (3e-5 + 1.5e-9 * np.count_nonzero(matrix)) * found.iterations
    )
    return found


def finish_by_mip(relaxation: Relaxation, most_columns: int) -> bool:
    """Whether a MIP over the listed routes has closed the node."""
    run, listed = relaxation.run, relaxation.node.listed
    most = min(most_columns, relaxation.master.most_columns)
    if listed is None or listed.size > most or not run.options.uses("finishing_mip"):
        return False
    with run.timing("mip"):
        run.counts["finishing_mips"] += 1
        return best_plan_among(
            relaxation, binding_rows(relaxation), listed, 300, "finishing_mip", proving=True
        )


def binding_rows(relaxation: Relaxation) -> RowSet:
    """The node's rows, less the cuts that have no dual."""
    pairs = zip(relaxation.rows.rows, relaxation.solution.duals, strict=True)
    return RowSet([row for row, dual in pairs if dual or not row.is_cut], relaxation.graph)
