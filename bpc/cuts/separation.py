"""Strengthening a node: which cuts to look for, and when to give up and branch."""

from math import inf

import numpy as np

from bpc.cuts import capacity, rank_one
from bpc.cuts.fleet import fleet_cut
from bpc.model.columns import cycling, item_flows
from bpc.model.extensions import Separated
from bpc.model.network import listed
from bpc.model.rows import RankOneRow, Row, RowSet, SetRow, WeightedRow, batch_of
from bpc.search.relaxation import Relaxation


def grow_memory(relaxation: Relaxation) -> bool:
    """Bar the short cycles of the columns in use, and the shortest of each. Returns whether any was."""
    node, run = relaxation.node, relaxation.run
    if node.memory is None or node.enumerated is not None or not run.options.uses("ng_growth"):
        return False
    offsets, items = relaxation.support()[0].visits(relaxation.graph)
    memory = node.memory.copy()
    for column in np.flatnonzero(cycling(offsets, items, np.ones_like(memory))).tolist():
        route, last, cycles = items[offsets[column] : offsets[column + 1]].tolist(), {}, []  # type: list[int], dict[int, int], list[tuple[int, list[int]]]
        for at, item in enumerate(route):
            if item in last:
                cycles.append((item, route[last[item] + 1 : at]))
            last[item] = at
        longest = max(run.tuning.longest_cycle, min(len(between) for _, between in cycles))
        for item, between in cycles:
            if len(between) <= longest and (memory[between].sum(axis=1) < run.tuning.most_neighbours).all():
                memory[between, item] = True
    if np.array_equal(memory, node.memory):
        return False
    node.memory = memory
    relaxation.drop_columns(cycling(*relaxation.columns.visits(relaxation.graph), memory))
    run.ledger.counts["memory_growths"] += 1
    return True


def capacity_cuts(relaxation: Relaxation) -> list[Row]:
    network, run = relaxation.network, relaxation.run
    if network.structure.needs is None or not run.options.uses("capacity_cuts"):
        return []
    flow = item_flows(*relaxation.support(), relaxation.graph)
    sets, entries = capacity.separate(
        flow,
        network.structure.needs,
        network.structure.capacity,
        max_cuts=run.tuning.capacity_cuts_per_round,
        seed=run.options.seed,
    )
    run.ledger.counts["capacity_cuts"] += len(sets)
    run.ledger.work += 3e-7 * flow.size
    return [
        SetRow(inside, lower=float(least), is_cut=True) for inside, least in zip(sets, entries, strict=True)
    ]


def fleet_cuts(relaxation: Relaxation) -> list[Row]:
    network, rows = relaxation.network, list[Row]()
    groups, fleets, room = network.structure.groups, network.structure.fleets, network.structure.room
    if room is None or fleets is None or len(room.most) < 2 or not relaxation.run.options.uses("fleet_cuts"):
        return []
    sizes = network.fleet_sizes(*relaxation.support())
    for capacities, load in zip(room.capacities, room.loads.tolist(), strict=True):
        if load > 0 and (cut := fleet_cut(capacities, room.most, load, sizes)):
            arcs = network.path_ends(True)
            weights = np.append(cut[0], 0.0)[fleets[groups[network.graph.tails[arcs]]]] / 2
            rows.append(WeightedRow(arcs[weights != 0], weights[weights != 0], lower=cut[1], is_cut=True))
    relaxation.run.ledger.counts["fleet_cuts"] += len(rows)
    return rows


def model_cuts(relaxation: Relaxation) -> list[Row]:
    run = relaxation.run
    if run.model.cuts is None:
        return []
    point = relaxation.point()
    with run.extension_point():
        found = run.model.cuts(point)
        found = found if isinstance(found, Separated) else listed(found)
    if not isinstance(found, Separated):
        rows = RowSet(run.network.rows_of(found, is_cut=True), relaxation.graph)
        sums = point.uses @ rows.coefficients(point.columns)
        excess = np.maximum(rows.lower - sums, sums - rows.upper)
        found = Separated([rows.rows[at] for at in np.flatnonzero(excess > 1e-4).tolist()])
    run.ledger.counts[found.name] += len(found.rows)
    run.ledger.work += found.work
    return list(found.rows)


def _robust_cuts(relaxation: Relaxation) -> list[Row]:
    return [*capacity_cuts(relaxation), *fleet_cuts(relaxation), *model_cuts(relaxation)]


def cut_early(relaxation: Relaxation) -> bool:
    """Add cuts that leave pricing as it is, which saves converging on a solution that they would cut off."""
    run = relaxation.run
    if relaxation.node.enumerated is not None or not run.options.uses("early_cuts"):
        return False
    with run.ledger.timing("cuts"):
        cuts = _robust_cuts(relaxation)
        run.ledger.counts["early_cuts"] += len(cuts)
        return _replace_idle(relaxation, cuts) > 0


def rank_one_cuts(
    relaxation: Relaxation, *, max_rows: int, max_cuts: int, three_only: bool = False
) -> list[RankOneRow]:
    run, (columns, values) = relaxation.run, relaxation.support()
    if relaxation.graph.item_count < 3 or relaxation.network.is_sparse:
        return []
    known = [row for row in relaxation.rows.rows if isinstance(row, RankOneRow)]
    batch = rank_one.separate(
        *columns.visits(relaxation.graph),
        values,
        relaxation.network.nearness,
        max_rows=max_rows,
        max_cuts=max_cuts,
        max_per_item=max(3, 8 * max_cuts // relaxation.graph.item_count),
        full_memory=relaxation.node.enumerated is not None or not run.options.uses("limited_memory"),
        three_only=three_only,
        existing=batch_of(known) if known else None,
        seed=run.options.seed + run.ledger.counts["cut_rounds"],
    )
    run.ledger.counts["rank_one_cuts"] += len(batch.denominators)
    run.ledger.counts["larger_rank_one_cuts"] += int(
        np.count_nonzero(np.count_nonzero(batch.numerators, axis=1) > 3)
    )
    run.ledger.work += 3e-4 * columns.size
    return [
        RankOneRow(
            numerators, int(denominator), memory, upper=int(numerators.sum()) // int(denominator), is_cut=True
        )
        for numerators, denominator, memory in zip(*batch, strict=True)
    ]


class PaperSeparation:
    """He et al.'s rule: one subset-row cut at a time, three in a node down to depth 3 and one below."""

    slows_pricing = False

    def __init__(self, depth: int) -> None:
        self._left = 3 if depth <= 3 else 1

    def strengthen(self, relaxation: Relaxation) -> bool:
        run = relaxation.run
        if not (self._left and run.options.uses("subset_row_cuts")):
            return False
        self._left -= 1
        return relaxation.add_rows(rank_one_cuts(relaxation, max_rows=3, max_cuts=1, three_only=True)) > 0


class Separation:
    """Cheap remedies first, then rank-1 cuts on ever more rows, until the bound stalls."""

    def __init__(self, depth: int) -> None:
        self.slows_pricing = False  # whether the last round added rank-1 cuts for labels to carry
        self._objective, self._stalls = -inf, 0
        self._max_rows = 0 if depth == 0 else 5

    def strengthen(self, relaxation: Relaxation) -> bool:
        """Returns False when it is time to branch."""
        run, node, objective = relaxation.run, relaxation.node, relaxation.solution.objective
        gap = min(relaxation.cutoff - objective, 0.03 * abs(objective))
        stalled = objective - self._objective < run.tuning.stalled_share * gap
        self._objective, self.slows_pricing = objective, False
        largest = 5 if run.options.uses("larger_rank_one_cuts") else 3
        if stalled and self._max_rows >= largest:
            self._stalls += 1
            if self._stalls >= 2:
                return False
        run.ledger.counts["cut_rounds"] += 1
        cuts = _robust_cuts(relaxation)
        slow = run.tuning.slow_acyclic_pricing if run.traits.is_acyclic else run.tuning.slow_pricing
        affordable = node.enumerated is not None or node.pricing_work < slow
        robust_only = self._max_rows == 0 and not stalled
        if robust_only and not cuts and affordable and grow_memory(relaxation):
            return True
        if not (robust_only and cuts):
            # Rank-1 cuts wait for a whole fleet: at the root, and in any labeling node if the fleet is mixed.
            fleets = relaxation.network.structure.fleets
            is_mixed = fleets is not None and fleets.max() > 0 and node.enumerated is None
            if (self._max_rows == 0 or is_mixed) and relaxation.splits_a_vehicle():
                return False
            if stalled or self._max_rows == 0:
                self._max_rows = min(largest, 3 if self._max_rows == 0 else 5)
            pays = affordable and (node.enumerated is not None or run.traits.labels_carry_cuts)
            if pays and run.options.uses("subset_row_cuts"):
                most = max(20, int(0.7 * relaxation.graph.item_count))
                found = rank_one_cuts(relaxation, max_rows=min(largest, self._max_rows), max_cuts=most)
                if len(found) < most // 4 and self._max_rows < largest:
                    self._max_rows = largest
                    found = rank_one_cuts(relaxation, max_rows=largest, max_cuts=most)
                self.slows_pricing = bool(found) and node.enumerated is None
                cuts += found
        added = _replace_idle(relaxation, cuts)
        return (affordable and grow_memory(relaxation)) or added > 0


def _replace_idle(relaxation: Relaxation, cuts: list[Row]) -> int:
    """Add cuts, in place of those that are idle."""
    if cuts and relaxation.run.options.uses("cleanup"):
        drop_idle_cuts(relaxation)
    return relaxation.add_rows(cuts)


def drop_idle_cuts(relaxation: Relaxation) -> None:
    idle = np.array([row.is_cut for row in relaxation.rows.rows]) & relaxation.master.basis()[1]
    relaxation.run.ledger.counts["cuts_removed"] += int(idle.sum())
    relaxation.drop_rows(idle)
