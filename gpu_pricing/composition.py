"""The functions on a whole label's state, composed from those of its resources.

Both back ends and the testing helper build on these, so a rule's logic exists once. A resource's position
in the tuple must be a constant for the compiler, which is why the functions are generated as text.
"""

from collections.abc import Callable
from math import inf
from typing import Any, NamedTuple

from gpu_pricing.resources.cuts import CutRule
from gpu_pricing.resources.memory import MemoryRule

Function = Callable[..., Any]

# The methods of a resource that are compiled, and so must also key its cached kernels.
RULE_METHODS = ("start", "extend", "start_back", "extend_back", "dominate", "cover", "join", "partner_limit")


class StateFunctions(NamedTuple):
    """Each takes a `Rules` first. `back` says whether labels grow against the arcs."""

    start: Function  # (state, vertex, back) -> cost or inf
    extend: Function  # (old, new, arc, tail, head, back) -> cost or inf; leaves cuts and ledger alone
    extend_cuts: Function  # (old, new, vertex) -> penalties paid
    extend_ledger: Function  # (old, new, arc, resource_cost) -> the new cost without duals
    dominates: Function  # (first, second, vertex, margin, back) -> bool; margin = second's cost - first's
    replaces: Function  # (first, second, vertex, tolerance, back) -> bool, under SAME_ITEMS
    join: Function  # (forward, backward, arc, tail, head, margin) -> cost, or anything above margin
    partner_keys: Function  # (forward, keys, arc, tail, head): the most that a joining label's keys can be
    keys: Function  # (state, keys) -> how many ordered fields it copied
    digest: Function  # (state) -> 32 bits of the memory
    set_hash: Function  # (state) -> a hash of the memory and signature
    is_bare: Function  # (state, vertex) -> whether the label dominates every later, dearer one
    exposure: Function  # (state, sums)


_FIXED = """
def extend_cuts(rules, old, new, vertex):
    at = rules.offsets[{cuts}]
    return cuts_enter(rules.cuts, words(old, at), words(new, at), vertex)

def extend_ledger(rules, old, new, arc, resource_cost):
    at = rules.offsets[{ledger}]
    plain = reals(old, at)[0] + rules.plain_cost[arc] + resource_cost
    reals(new, at)[0] = plain
    words(new, at)[1] = (words(old, at)[1] + rules.signature[arc]) & 0x3FFFFFFFFFFFFFFF
    return plain

def digest(rules, state):
    return memory_digest(rules.memory, words(state, rules.offsets[{memory}]))

def set_hash(rules, state):
    mixed = words(state, rules.offsets[{ledger}])[1] & 0x3FFFFFFF
    for at in range(rules.offsets[{memory}], rules.offsets[{cuts}]):
        word = words(state, at)[0]
        for shift in range(0, 64, 22):
            mixed = (mixed ^ ((word >> shift) & 0x3FFFFF)) * 0x9E3779B1
            mixed = (mixed ^ (mixed >> 29)) & 0x3FFFFFFF
    return mixed

def is_bare(rules, state, vertex):
    if {memory} > 0 or len(rules.cuts.bias) > 0:
        return False
    return memory_is_bare(rules.memory, words(state, rules.offsets[{memory}]), vertex)

def exposure(rules, state, sums):
    cuts_exposure(rules.cuts, words(state, rules.offsets[{cuts}]), sums)
"""

_COMPOSED = """
def start(rules, state, vertex, back):
    for at in range(rules.offsets[{width}]):
        words(state, at)[0] = 0
    cost = 0.0
{start}
    return cost

def extend(rules, old, new, arc, tail, head, back):
    at = rules.offsets[{memory}]
    cost = memory_enter(rules.memory, words(old, at), words(new, at), tail if back else head)
    if cost == inf:
        return inf
{extend}
    return cost

def dominates(rules, first, second, vertex, margin, back):
    at = rules.offsets[{memory}]
    margin -= memory_dominate(rules.memory, words(first, at), words(second, at))
    if margin < 0.0:
        return False
    at = rules.offsets[{cuts}]
    margin -= cuts_dominate(rules.cuts, words(first, at), words(second, at), margin)
{dominate}
    return True

def replaces(rules, first, second, vertex, tolerance, back):
    for at in range(rules.offsets[{memory}], rules.offsets[{cuts}]):
        if words(first, at)[0] != words(second, at)[0]:
            return False
    at = rules.offsets[{ledger}]
    if words(first, at)[1] != words(second, at)[1]:
        return False
    margin = reals(second, at)[0] - reals(first, at)[0] + tolerance
{dominate}
    return True

def join(rules, forward, backward, arc, tail, head, margin):
    at = rules.offsets[{memory}]
    cost = memory_join(rules.memory, words(forward, at), words(backward, at))
    if cost == inf:
        return inf
{join}
    at = rules.offsets[{cuts}]
    return cost + cuts_join(rules.cuts, words(forward, at), words(backward, at), margin - cost)

def partner_keys(rules, forward, keys, arc, tail, head):
{partner}
    return {key_count}

def keys(rules, state, keys):
{keys}
    return {key_count}
"""


def ordered_fields(kind: type) -> int:
    return int(getattr(kind, "ordered", 0))


def is_two_way(kind: type) -> bool:
    return hasattr(kind, "extend_back")


def _fragments(kinds: tuple[type, ...]) -> dict[str, Any]:
    """The lines that each resource adds. One with no backward rule is left out of backward labels."""
    lines: dict[str, list[str]] = {
        name: [] for name in ("start", "extend", "dominate", "join", "keys", "partner")
    }
    covers: list[str] = []
    key_count = 0
    for index, kind in enumerate(kinds):
        rule, at = f"rules.resources[{index}]", f"rules.offsets[{index}]"
        view = "words" if getattr(kind, "integer", False) else "reals"
        state, old, new, first, second, forward, backward = (
            f"{view}({name}, {at})"
            for name in ["state", "old", "new", "first", "second", "forward", "backward"]
        )
        two_way = is_two_way(kind)
        # Adding 0 makes these signed, as in Python: unsigned, head - tail would wrap.
        ends = "arc + 0, tail + 0, head + 0"
        for name, arguments in (("start", f"{state}, vertex"), ("extend", f"{old}, {new}, {ends}")):
            lines[name] += ["if not back:", f"    cost += {name}_{index}({rule}, {arguments})"]
            if two_way:
                lines[name] += ["else:", f"    cost += {name}_back_{index}({rule}, {arguments})"]
        lines["extend"] += ["if cost == inf:", "    return inf"]
        guard = "" if two_way else "not back and "
        for field in range(ordered_fields(kind)):
            lines["dominate"] += [f"if {guard}{first}[{field}] > {second}[{field}]:", "    return False"]
            lines["keys"] += [f"keys[{key_count}] = {state}[{field}]"]
            most = f"partner_limit_{index}({rule}, {forward}, {field}, arc, tail, head)"
            lines["partner"] += [f"keys[{key_count}] = {most if hasattr(kind, 'partner_limit') else 'inf'}"]
            key_count += 1
        if not two_way and ordered_fields(kind):
            lines["extend"] += ["if back:"] + [f"    {new}[{at}] = 0" for at in range(ordered_fields(kind))]
        if hasattr(kind, "dominate"):
            lines["dominate"] += [
                f"if {guard}margin >= 0.0:",
                f"    margin -= dominate_{index}({rule}, {first}, {second}, vertex)",
            ]
        if hasattr(kind, "cover"):
            covers += [f"if {guard}not cover_{index}({rule}, {first}, {second}, vertex, margin):"]
            covers += ["    return False"]
        if two_way:
            lines["join"] += [f"cost += join_{index}({rule}, {forward}, {backward}, {ends})"]
    lines["dominate"] += ["if not margin >= 0.0:", "    return False", *covers]
    fragments: dict[str, Any] = {name: "\n".join(f"    {line}" for line in lines[name]) for name in lines}
    count = len(kinds)
    return fragments | {
        "memory": count,
        "cuts": count + 1,
        "ledger": count + 2,
        "width": count + 3,
        "key_count": key_count,
    }


def compose(
    kinds: tuple[type, ...], compile_part: Callable[[Function], Function], reals: Function, words: Function
) -> StateFunctions:
    """The state functions for these resource classes, uncompiled.

    Parameters
    ----------
    compile_part
        Makes a resource's function callable from the back end's kernels.
    reals, words
        ``(state, offset) ->`` the fields of a state from that offset on, indexable as float64 or as int64.
    """
    scope: dict[str, Any] = {"inf": inf, "reals": reals, "words": words, "__name__": __name__}
    for name in ("enter", "dominate", "join", "digest", "is_bare"):
        scope[f"memory_{name}"] = compile_part(getattr(MemoryRule, name))
    for name in ("enter", "dominate", "join", "exposure"):
        scope[f"cuts_{name}"] = compile_part(getattr(CutRule, name))
    for index, kind in enumerate(kinds):
        for name in RULE_METHODS:
            if hasattr(kind, name):
                scope[f"{name}_{index}"] = compile_part(getattr(kind, name))
    exec(compile((_FIXED + _COMPOSED).format(**_fragments(kinds)), "<composed resources>", "exec"), scope)
    return StateFunctions(*(scope[name] for name in StateFunctions._fields))
