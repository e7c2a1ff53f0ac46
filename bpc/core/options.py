"""The settings of a solve, and the techniques that can be switched off."""

import difflib
from collections.abc import Iterable
from dataclasses import dataclass, field

from bpc.core.errors import InputError
from bpc.core.tuning import Tuning

TECHNIQUES = {
    "tightening": "narrow the time windows before the search",
    "pooling": "solve single vehicles that are alike as one type (routing)",
    "greedy": "a first plan by cheapest insertion",
    "local_search": "plans by ruin and recreate",
    "diving": "plans by fixing columns one after another",
    "shortlist": "plans by many dives over the routes with the least reduced costs",
    "regions": "plans by solving a few related routes of the best plan anew",
    "recovery": "plans by a MIP over the columns met so far",
    "flow_bound": "a first bound from a linear program over single legs (store fulfilment)",
    "route_bound": "a first bound from walks under one rule, for large routing problems and models",
    "bidirectional": "label from both ends",
    "heuristic_pricing": "heuristic passes before the exact one",
    "early_exact_pricing": "skip those passes while the exact one costs little more",
    "lazy_loads": "leave a load or a duration that rarely binds out of the first exact pass",
    "ng_routes": "price ng-routes; without it, elementary ones",
    "ng_growth": "enlarge ng memory where the master's routes cycle",
    "learnt_memory": "under elementary pricing, remember only the items that paths return to",
    "two_cycles": "price routes without two-cycles (paper preset); without it, elementary ones",
    "smoothing": "self-adjusting dual smoothing",
    "dual_ascent": "for a Model on acyclic graphs: first duals by the volume algorithm",
    "dual_box": "keep the duals in a box that follows them",
    "centring": "where paths are long: price at the duals of an interior-point method",
    "core_pricing": "under those duals, first price over the links that good columns use",
    "capacity_cuts": "rounded capacity cuts",
    "fleet_cuts": "cuts on the mix of a fleet with several capacities",
    "early_cuts": "seek cuts before column generation has converged",
    "subset_row_cuts": "rank-1 cuts of any size",
    "larger_rank_one_cuts": "rank-1 cuts on 4 and 5 rows",
    "limited_memory": "give rank-1 cuts the least memory that keeps them violated",
    "rollback": "undo a round of cuts that makes pricing too slow",
    "weakening": "at the memory limit, drop cuts and ng memory, and then split the graph; without it, stop",
    "cleanup": "remove idle cuts and columns",
    "arc_fixing": "remove arcs by reduced cost",
    "enumeration": "enumerate the routes within the gap, then price by inspection",
    "finishing_mip": "close a node by a MIP once few enumerated routes are left",
    "strong_branching": "choose branches by trying them",
    "provisional_cutoff": "search first for a solution just above the bound",
    "best_bound": "take the open node with the least bound; without it, go depth first",
}
_PAPER = {
    "tightening",
    "greedy",
    "recovery",
    "bidirectional",
    "heuristic_pricing",
    "two_cycles",
    "subset_row_cuts",
}
# The fast preset stops after the root's first bound and one dive, so it needs nothing that comes later.
_FAST = {
    "tightening",
    "greedy",
    "local_search",
    "diving",
    "bidirectional",
    "heuristic_pricing",
    "early_exact_pricing",
    "lazy_loads",
    "ng_routes",
    "smoothing",
    "dual_box",
    "cleanup",
}
PRESETS = {
    "default": frozenset(TECHNIQUES) - {"two_cycles"},
    "paper": frozenset(_PAPER),
    "fast": frozenset(_FAST),
}


@dataclass(frozen=True)
class Options:
    """What `bpc.solve` was asked for, checked."""

    preset: str = "default"
    techniques: frozenset[str] = PRESETS["default"]
    backend: str = "auto"
    device: int = 0
    lp: str = "auto"
    threads: int = 1
    seed: int = 0
    gap: float = 1e-6
    memory_limit: float = 4.0
    tuning: Tuning = field(default_factory=Tuning, repr=False)

    def __post_init__(self) -> None:
        for name, choices in (("backend", ("auto", "cpu", "cuda")), ("lp", ("auto", "gurobi", "highs"))):
            if getattr(self, name) not in choices:
                raise InputError(f"{name} must be one of {', '.join(choices)}, not {getattr(self, name)!r}")
        if not 0 <= self.gap < 1:
            raise InputError(f"gap must be a fraction, at least 0 and below 1, not {self.gap}")
        if self.threads < 1 or not self.memory_limit > 0:
            raise InputError("threads and memory_limit must be positive")

    def uses(self, technique: str) -> bool:
        assert technique in TECHNIQUES
        return technique in self.techniques


def techniques_of(preset: str, without: Iterable[str]) -> frozenset[str]:
    if preset not in PRESETS:
        raise InputError(f"preset must be one of {', '.join(PRESETS)}, not {preset!r}")
    names = [without] if isinstance(without, str) else list(without)
    for name in names:
        if name not in TECHNIQUES:
            close = difflib.get_close_matches(str(name), TECHNIQUES, 1)
            hint = f"did you mean {close[0]}?" if close else f"choose from {', '.join(TECHNIQUES)}"
            raise InputError(f"there is no technique {name!r} to go without; {hint}")
    return PRESETS[preset] - set(names)
