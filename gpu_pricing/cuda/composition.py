"""The resources' share of the functions in `gpu_pricing.engine.states`, written out for one set of resources.

A resource's position in the tuple must be a constant for the compiler, which is why they are made as text.
"""

from math import inf
from typing import Any

from gpu_pricing.resources.declaring import RULE_METHODS, is_two_way, ordered_fields

_TEXT = """
def resources_start(rules, state, vertex, back):
    cost = 0.0
{start}
    return cost

def resources_extend(rules, old, new, arc, tail, head, back):
    cost = 0.0
{extend}
    return cost

def resources_dominate(rules, first, second, vertex, margin, back):
{dominate}
    return True

def resources_join(rules, forward, backward, arc, tail, head):
    cost = 0.0
{join}
    return cost

def partner_keys(rules, forward, keys, arc, tail, head):
{partner}
    return {key_count}

def keys(rules, state, keys):
{keys}
    return {key_count}
"""


def _fragments(kinds: tuple[type, ...]) -> dict[str, Any]:
    """The lines that each resource adds. One with no backward rule is left out of backward labels."""
    lines: dict[str, list[str]] = {
        name: [] for name in ("start", "extend", "dominate", "join", "keys", "partner")
    }
    covers: list[str] = []
    key_count = 0
    for index, kind in enumerate(kinds):
        rule, at = f"rule_{index}(rules.resources[{index}])", f"rules.offsets[{index}]"
        view = "words" if getattr(kind, "integer", False) else "reals"
        state, old, new, first, second, forward, backward = (
            f"{view}({name}, {at})"
            for name in ["state", "old", "new", "first", "second", "forward", "backward"]
        )
        two_way = is_two_way(kind)
        ends = "arc, tail, head"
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
    return fragments | {"key_count": key_count}


def composed(kinds: tuple[type, ...], reals: Any, words: Any, as_rule: Any) -> dict[str, Any]:
    """What `gpu_pricing.engine.states.bound_states` wants supplied, for these resource classes."""
    scope: dict[str, Any] = {"inf": inf, "reals": reals, "words": words, "__name__": __name__}
    for index, kind in enumerate(kinds):
        scope[f"rule_{index}"] = as_rule(kind)
        scope |= {f"{name}_{index}": getattr(kind, name) for name in RULE_METHODS if hasattr(kind, name)}
    functions: dict[str, Any] = {}
    exec(compile(_TEXT.format(**_fragments(kinds)), "<composed resources>", "exec"), scope, functions)
    return functions | {"reals": reals, "words": words}
