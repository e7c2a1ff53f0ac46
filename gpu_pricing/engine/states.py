"""The functions on a whole label's state: its resources' fields, its memory, its cuts and its ledger.

Both back ends compile these, so a rule's logic exists once. Each supplies its own way to view a state and to
reach the resources: the CPU calls them through pointers, and the GPU has them written in.
"""

from collections.abc import Callable, Mapping
from math import inf
from types import FunctionType, ModuleType
from typing import Any

from gpu_pricing.resources.cuts import CutRule
from gpu_pricing.resources.memory import MemoryRule
from gpu_pricing_jit.marks import inlined, rebound

# Where each part begins, counted from the end of `Rules.offsets`.
MEMORY, CUTS, LEDGER, WIDTH = -4, -3, -2, -1

# Supplied by the back end. `reals(state, offset)` and `words(state, offset)` view the fields from an offset
# on as float64 and int64. The others do the resources' share of the function of the same name.
reals: Any = None
words: Any = None
resources_start: Any = None
resources_extend: Any = None
resources_dominate: Any = None
resources_join: Any = None

_memory_enter, _memory_dominate, _memory_join = MemoryRule.enter, MemoryRule.dominate, MemoryRule.join
_memory_digest, _memory_is_bare = MemoryRule.digest, MemoryRule.is_bare
_cuts_enter, _cuts_dominate, _cuts_join = CutRule.enter, CutRule.dominate, CutRule.join
_cuts_exposure, _cuts_liability = CutRule.exposure, CutRule.liability


def start(rules: Any, state: Any, vertex: int, back: bool) -> float:
    """The cost, or inf. `back` says whether labels grow against the arcs."""
    for at in range(rules.offsets[WIDTH]):
        words(state, at)[0] = 0
    return resources_start(rules, state, vertex, back)


@inlined
def extend(rules: Any, old: Any, new: Any, arc: int, tail: int, head: int, back: bool) -> float:
    """The cost, or inf. It leaves the cuts and the ledger alone."""
    at = rules.offsets[MEMORY]
    if _memory_enter(rules.memory, words(old, at), words(new, at), tail if back else head) == inf:
        return inf
    # Adding 0 makes these signed, as in Python: unsigned, head - tail would wrap.
    return resources_extend(rules, old, new, arc + 0, tail + 0, head + 0, back)


@inlined
def extend_cuts(rules: Any, old: Any, new: Any, vertex: int) -> float:
    """The penalties paid."""
    at = rules.offsets[CUTS]
    return _cuts_enter(rules.cuts, words(old, at), words(new, at), vertex)


@inlined
def extend_ledger(rules: Any, old: Any, new: Any, arc: int, resource_cost: float) -> float:
    """The new cost without duals."""
    at = rules.offsets[LEDGER]
    plain = reals(old, at)[0] + rules.plain_cost[arc] + resource_cost
    reals(new, at)[0] = plain
    words(new, at)[1] = (words(old, at)[1] + rules.signature[arc]) & 0x3FFFFFFFFFFFFFFF
    return plain


@inlined
def dominates(rules: Any, first: Any, second: Any, vertex: int, margin: float, back: bool) -> bool:
    """`margin` is the second's cost less the first's."""
    at = rules.offsets[MEMORY]
    margin -= _memory_dominate(rules.memory, words(first, at), words(second, at))
    if margin < 0.0:
        return False
    at = rules.offsets[CUTS]
    margin -= _cuts_dominate(rules.cuts, words(first, at), words(second, at), margin)
    return resources_dominate(rules, first, second, vertex, margin, back)


@inlined
def replaces(rules: Any, first: Any, second: Any, vertex: int, tolerance: float, back: bool) -> bool:
    """Dominance under SAME_ITEMS."""
    for at in range(rules.offsets[MEMORY], rules.offsets[CUTS]):
        if words(first, at)[0] != words(second, at)[0]:
            return False
    at = rules.offsets[LEDGER]
    if words(first, at)[1] != words(second, at)[1]:
        return False
    margin = reals(second, at)[0] - reals(first, at)[0] + tolerance
    return resources_dominate(rules, first, second, vertex, margin, back)


@inlined
def join(rules: Any, forward: Any, backward: Any, arc: int, tail: int, head: int, margin: float) -> float:
    """The cost, or anything above `margin`."""
    at = rules.offsets[MEMORY]
    if _memory_join(rules.memory, words(forward, at), words(backward, at)) == inf:
        return inf
    cost = resources_join(rules, forward, backward, arc + 0, tail + 0, head + 0)
    at = rules.offsets[CUTS]
    return cost + _cuts_join(rules.cuts, words(forward, at), words(backward, at), margin - cost)


@inlined
def digest(rules: Any, state: Any) -> int:
    """32 bits of the memory."""
    return _memory_digest(rules.memory, words(state, rules.offsets[MEMORY]))


@inlined
def set_hash(rules: Any, state: Any) -> int:
    """30 bits of the memory and the signature."""
    mixed = words(state, rules.offsets[LEDGER])[1] & 0x3FFFFFFF
    for at in range(rules.offsets[MEMORY], rules.offsets[CUTS]):
        word = words(state, at)[0]
        for shift in range(0, 64, 22):
            mixed = (mixed ^ ((word >> shift) & 0x3FFFFF)) * 0x9E3779B1
            mixed = (mixed ^ (mixed >> 29)) & 0x3FFFFFFF
    return mixed


@inlined
def is_bare(rules: Any, state: Any, vertex: int) -> bool:
    """Whether the label remembers no more than any other here."""
    return _memory_is_bare(rules.memory, words(state, rules.offsets[MEMORY]), vertex)


@inlined
def liability(rules: Any, state: Any) -> float:
    """The most that the label's cuts can come to cost it beyond any other label."""
    return _cuts_liability(rules.cuts, words(state, rules.offsets[CUTS]))


@inlined
def exposure(rules: Any, state: Any, sums: Any) -> None:
    _cuts_exposure(rules.cuts, words(state, rules.offsets[CUTS]), sums)


_FUNCTIONS = (
    *(start, extend, extend_cuts, extend_ledger, dominates, replaces),
    *(join, digest, set_hash, is_bare, liability, exposure),
)


def bound_states(supplied: Mapping[str, Any], link: Callable[[Any], Any] = lambda function: function) -> Any:
    """A module of the functions above, and of all that is `supplied`. Compiled code reads its attributes.

    Beside the names above, a back end supplies ``keys(rules, state, keys)``, which copies the ordered fields,
    and ``partner_keys(rules, forward, keys, arc, tail, head)``, which writes the most that those of a
    joining label can be. Both return the number of keys.
    """
    states, scope = ModuleType("states"), globals() | dict(supplied)
    members = {function.__name__: rebound(function, scope) for function in _FUNCTIONS} | dict(supplied)
    for name, member in members.items():
        setattr(states, name, link(member) if isinstance(member, FunctionType) else member)
    return states
