"""Shrinking a node by reduced costs: arc fixing, enumeration and the finishing MIP."""

from dataclasses import replace
from math import inf

import numpy as np

from bpc.core.deadline import checking
from bpc.model.columns import Columns, elementary
from bpc.model.path_rows import PrefixRow
from bpc.model.precision import OPTIMALITY_GAP
from bpc.model.rows import RankOneRow, Row, RowSet
from bpc.search.column_generation import Certificate
from bpc.search.node import Node
from bpc.search.pricing import Pricing
from bpc.search.relaxation import Relaxation
from gpu_pricing import Graph
from master.arrays import count_entries
from master.mip import MipSolution, blind_spot, solve_mip

_MOST_LAZY_ROUNDS = 20
# The solver's tolerances follow the dearest column, so it proves nothing about a plan far cheaper than that.
_WIDEST_RANGE = 100


def fix_arcs(relaxation: Relaxation, pricing: Pricing, certificate: Certificate) -> None:
    run, node = relaxation.run, relaxation.node
    gap = relaxation.cutoff - certificate.bound
    if (
        node.enumerated is not None
        or not gap < run.tuning.refix_share * node.fixed_gap
        or not run.options.uses("arc_fixing")
    ):
        return
    if not run.traits.fixes_arcs:
        return
    with run.ledger.timing("fixing"):
        usable = pricing.usable_arcs(node, relaxation.rows.prices(certificate.duals), gap)
    run.ledger.counts["arcs_fixed"] += int(np.count_nonzero(node.active & ~usable))
    node.active, node.fixed_gap = node.active & usable, gap
    relaxation.drop_columns(~relaxation.columns.within(node.active) & (relaxation.solution.values <= 0))


def signature_of(rows: tuple[Row, ...], graph: Graph) -> np.ndarray:
    """A number for each arc whose sums differ between columns that the node's own rows tell apart.

    It is a random combination of those rows, so two such columns collide with a chance of 1 in 2**62.
    """
    random, signature = np.random.default_rng(0), np.zeros(graph.arc_count, np.uint64)
    for row in checking(rows):
        if not row.is_cut and (own := row.by_arc(graph)) is not None:
            arcs, shares = own
            if not (np.abs(shares) < 2**40).all() or (2 * shares % 1).any():
                # Sums of other numbers may round, so only paths with the same terms count as alike.
                terms, places = np.unique(shares, return_inverse=True)
                codes = (random.integers(2**62, size=len(terms)) * (terms != 0))[places].astype(np.uint64)
            else:
                codes = (2 * shares).astype(np.int64).view(np.uint64) * np.uint64(random.integers(2**62) | 1)
            np.add.at(signature, arcs, codes)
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


def enumerate_paths(relaxation: Relaxation, pricing: Pricing, certificate: Certificate) -> Node | None:
    """The node with its paths enumerated, if they are few enough."""
    run, node = relaxation.run, relaxation.node
    gap = relaxation.cutoff - certificate.bound
    if (
        node.enumerated is not None
        or not gap < run.tuning.reenumerate_share * node.failed_gap
        or not run.options.uses("enumeration")
    ):
        return None
    if not run.traits.enumerable:
        return None
    with run.ledger.timing("enumeration"):
        labels = int(
            np.clip(run.tuning.enumeration_labels[0] * run.ledger.work, *run.tuning.enumeration_labels)
        )
        enumerated = with_enumerated(relaxation, pricing, certificate.duals, gap, labels)
    if enumerated is None:
        node.failed_gap = gap
    run.ledger.counts["enumerations"] += enumerated is not None
    return enumerated


def with_enumerated(
    relaxation: Relaxation,
    pricing: Pricing,
    duals: np.ndarray,
    gap: float,
    labels: int,
    best: int | None = None,
) -> Node | None:
    """The node with all its paths within the gap, or only the `best` so many. None if labels run over."""
    graph, rows = relaxation.graph, relaxation.rows.rows
    signature = None if any(isinstance(row, PrefixRow) for row in rows) else signature_of(rows, graph)
    enumerated = pricing.enumerate(
        relaxation.node, relaxation.rows.prices(duals), gap, signature, labels, best
    )
    if enumerated is None:
        return None
    if relaxation.run.traits.interchangeable and signature is not None:
        enumerated = cheapest_of_each_set(enumerated, graph, signature)
    else:
        enumerated = enumerated.take(elementary(enumerated, graph))
    # Inspection does not care how much a cut remembers, and a cut that forgets nothing is the strongest.
    everything = np.ones(graph.item_count, bool)
    node = relaxation.snapshot()
    rows = tuple(replace(row, memory=everything) if isinstance(row, RankOneRow) else row for row in node.rows)
    kept = elementary(node.columns, graph)
    basis = None if node.basis is None else (node.basis[0][kept], node.basis[1])
    return replace(node, rows=rows, columns=node.columns.take(kept), basis=basis, enumerated=enumerated)


def drop_enumerated(relaxation: Relaxation, pricing: Pricing, certificate: Certificate) -> None:
    run, node = relaxation.run, relaxation.node
    gap = relaxation.cutoff - certificate.bound
    if node.enumerated is not None and gap < inf:
        with run.ledger.timing("enumeration"):
            node.enumerated = node.enumerated.take(
                pricing.reduced_costs(node.enumerated, relaxation.rows, certificate.duals, gap) < gap
            )
            relaxation.drop_columns(relaxation.reduced_costs() >= gap)


def best_solution_among(
    relaxation: Relaxation,
    rows: RowSet,
    columns: Columns,
    node_limit: int | None,
    source: str,
    proving: bool = False,
    provisional_cutoff: float = inf,
) -> bool:
    """Offer the best solution below the cutoff among these columns. Returns whether that is proved.

    `proving` switches off the MIP solver's heuristics, which cost more than they find under a good cutoff.
    """
    run, network, solved_at = relaxation.run, relaxation.network, inf
    columns = columns.take(network.is_path(columns))
    if (variables := network.variables.columns).size:
        columns = columns.plus(variables.take(variables.within(relaxation.node.active)))
    for _ in range(_MOST_LAZY_ROUNDS):
        if columns.costs.min(initial=0.0) >= 0:
            columns = columns.take((columns.costs <= run.incumbent.cutoff) | ~network.is_path(columns))
        largest = float(np.abs(columns.costs).max(initial=0.0))
        if largest == solved_at:
            return False
        found = _solve_over(
            relaxation, rows, columns, node_limit, proving, min(run.incumbent.cutoff, provisional_cutoff)
        )
        if found.values is None:
            cost = min(
                abs(run.incumbent.cost),
                abs(provisional_cutoff),
                abs(run.incumbent.cutoff) if run.incumbent.best is None else inf,
            )
            return found.proved and (cost == inf or _is_sharp(relaxation, largest, cost))
        lazy = run.offer_columns(columns, found.values, source)
        if not lazy:
            if _is_sharp(relaxation, largest, run.incumbent.cost):
                # The checker may have refused the solution, which then bounds nothing.
                return found.proved and run.incumbent.cutoff <= found.objective / relaxation.scale
            solved_at = largest
        rows = RowSet((*rows.rows, *lazy), relaxation.graph)
    return False


def _is_sharp(relaxation: Relaxation, largest: float, cost: float) -> bool:
    """Whether a MIP whose dearest column costs `largest` can prove anything about plans near this cost."""
    run, scale = relaxation.run, relaxation.scale
    precision = run.incumbent.precision_near(cost)
    is_fine = blind_spot(largest * scale) / scale <= max(
        OPTIMALITY_GAP / 2 * precision.magnitude, precision.step / 100
    )
    return is_fine and largest <= _WIDEST_RANGE * max(abs(cost), run.traits.least_magnitude)


def _solve_over(
    relaxation: Relaxation,
    rows: RowSet,
    columns: Columns,
    node_limit: int | None,
    proving: bool,
    cutoff: float,
) -> MipSolution:
    run, scale = relaxation.run, relaxation.scale
    matrix = rows.coefficients(columns).T
    found = solve_mip(
        run.options.lp,
        columns.costs * scale,
        matrix,
        rows.lower,
        rows.upper,
        upper_bounds=np.where(relaxation.network.is_path(columns), run.traits.most_paths, inf),
        integer=relaxation.network.is_whole(columns),
        cutoff=cutoff * scale,
        node_limit=node_limit,
        seconds=run.deadline.seconds_left,
        stop=run.poll,
        seed=run.options.seed,
        proving=proving,
    )
    run.ledger.work += (
        0.01
        + (1e-4 if proving else 5e-4) * columns.size
        + (3e-5 + 1.5e-9 * count_entries(matrix)) * found.iterations
    )
    return found


def finish_by_mip(relaxation: Relaxation, most_columns: int) -> bool:
    """Whether a MIP over the enumerated paths has closed the node."""
    run, enumerated = relaxation.run, relaxation.node.enumerated
    most = min(most_columns, relaxation.master.most_columns)
    if enumerated is None or enumerated.size > most or not run.options.uses("finishing_mip"):
        return False
    with run.ledger.timing("mip"):
        run.ledger.counts["finishing_mips"] += 1
        return best_solution_among(
            relaxation,
            binding_rows(relaxation),
            enumerated,
            300,
            "finishing_mip",
            True,
            relaxation.node.provisional_cutoff,
        )


def binding_rows(relaxation: Relaxation) -> RowSet:
    """The node's rows, less the cuts that have no dual."""
    pairs = zip(relaxation.rows.rows, relaxation.solution.duals, strict=True)
    return RowSet([row for row, dual in pairs if dual or not row.is_cut], relaxation.graph)
