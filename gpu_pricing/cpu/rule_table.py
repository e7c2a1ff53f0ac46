"""The resources as the loops see them: a table of their methods' addresses and of their ordered fields."""

from math import inf
from typing import Annotated, Any, NamedTuple

import numpy as np

from gpu_pricing.cpu.intrinsics import as_int64, call_at, pointer
from gpu_pricing.cpu.method_protocol import data_of, raise_noted
from gpu_pricing.cpu.methods import Methods
from gpu_pricing.engine.job import Rules
from gpu_pricing.engine.states import MEMORY, bound_states
from gpu_pricing.lazy import is_idle
from gpu_pricing.resources.cuts import CutRule
from gpu_pricing.resources.declaring import RULE_METHODS, has_integer_state, ordered_fields
from gpu_pricing.resources.memory import MemoryRule
from gpu_pricing_jit import inlined
from gpu_pricing_jit.arrays import Floats, Integers
from gpu_pricing_jit.layouts import layout_of

# A resource's fields begin `at` in a state, and its keys at `first_key`. A method that it lacks is 0.
CALLS = np.dtype([(name, np.int64) for name in ("data", "at", "ordered", "first_key", *RULE_METHODS)])


class Resources(NamedTuple):
    calls: Annotated[np.ndarray, CALLS, 1]
    keys: Integers  # where each ordered field lies in a state: the first `real_keys` are floats
    real_keys: int
    weighs: bool  # whether any has `dominate`
    covers: bool


class RuleTable(NamedTuple):
    """`gpu_pricing.engine.job.Rules`, with one type for all resources."""

    resources: Resources
    offsets: tuple[int, int, int, int]
    memory: MemoryRule
    cuts: CutRule
    plain_cost: Floats
    signature: Integers


class RuleTables:
    """Makes the tables of one pricer, and keeps alive what they point to."""

    def __init__(self, resources: tuple[Any, ...]) -> None:
        self.methods = [Methods(rule) for rule in resources]
        # Of the strict and the relaxed resources: the rules themselves, their data, and their table.
        self._made: dict[int, tuple[tuple[Any, ...], list[np.ndarray], Resources]] = {}

    def replace(self, at: int, rule: Any) -> None:
        if layout_of(rule) != self.methods[at].layout:
            self.methods[at] = Methods(rule)
        self._made = {}

    def table(self, rules: Rules) -> RuleTable:
        if id(rules.resources) not in self._made:
            data = [
                data_of(rule, rules.offsets[index + 1] - rules.offsets[index])
                for index, rule in enumerate(rules.resources)
            ]
            self._made[id(rules.resources)] = rules.resources, data, self._resources(rules, data)
        resources = self._made[id(rules.resources)][2]
        return RuleTable(resources, rules.offsets[MEMORY:], *rules[2:])  # type: ignore[arg-type]

    def raise_noted(self) -> None:
        for _, data, _ in self._made.values():
            for words in data:
                raise_noted(words)

    def _resources(self, rules: Rules, data: list[np.ndarray]) -> Resources:
        kinds, rows, keys = [type(rule) for rule in rules.resources], {}, []  # type: Any, Any, list[int]
        binding = [index for index, rule in enumerate(rules.resources) if not is_idle(rule)]
        for index in sorted(binding, key=lambda index: has_integer_state(kinds[index])):
            at, ordered = rules.offsets[index], ordered_fields(kinds[index])
            rows[index] = data[index].ctypes.data, at, ordered, len(keys), *self.methods[index].addresses()
            keys += range(at, at + ordered)
        return Resources(
            np.array([rows[index] for index in binding], CALLS),
            np.array(keys, np.int64),
            sum(ordered_fields(kinds[index]) for index in binding if not has_integer_state(kinds[index])),
            *(any(hasattr(kind, name) for kind in kinds) for name in ("dominate", "cover")),
        )


@inlined
def start_each(calls: Any, count: int, state: Any, vertex: int, back: bool) -> float:
    cost = 0.0
    for index in range(count):
        call = calls[index]
        method = call.start_back if back else call.start
        if method:
            cost += call_at(method, call.data, pointer(state, call.at), vertex)
    return cost


@inlined
def extend_each(
    calls: Any, count: int, old: Any, new: Any, arc: int, tail: int, head: int, back: bool
) -> float:
    """A resource with no backward rule is left out of backward labels."""
    cost = 0.0
    for index in range(count):
        call = calls[index]
        method = call.extend_back if back else call.extend
        if method:
            cost += call_at(method, call.data, pointer(old, call.at), pointer(new, call.at), arc, tail, head)
            if cost == inf:
                break
        else:
            for field in range(call.ordered):
                new[call.at + field] = 0.0
    return cost


@inlined
def join_each(calls: Any, count: int, forward: Any, backward: Any, arc: int, tail: int, head: int) -> float:
    cost = 0.0
    for index in range(count):
        call = calls[index]
        if call.join:
            one, other = pointer(forward, call.at), pointer(backward, call.at)
            cost += call_at(call.join, call.data, one, other, arc, tail, head)
    return cost


def _start(rules: RuleTable, state: Any, vertex: int, back: bool) -> float:
    calls = rules.resources.calls
    return start_each(pointer(calls, 0), len(calls), state, vertex, back)


@inlined
def _extend(rules: RuleTable, old: Any, new: Any, arc: int, tail: int, head: int, back: bool) -> float:
    calls = rules.resources.calls
    return extend_each(pointer(calls, 0), len(calls), old, new, arc, tail, head, back)


@inlined
def _dominate(rules: RuleTable, first: Any, second: Any, vertex: int, margin: float, back: bool) -> bool:
    resources = rules.resources
    if not margin >= 0.0:
        return False
    keys = pointer(resources.keys, 0)
    for key in range(len(resources.keys)):
        at = keys[key]
        if (
            first[at] > second[at]
            if key < resources.real_keys
            else as_int64(first, at)[0] > as_int64(second, at)[0]
        ):
            return False
    return (
        _weigh(resources, first, second, vertex, margin, back)
        if resources.weighs | resources.covers
        else True
    )


@inlined
def _weigh(resources: Resources, first: Any, second: Any, vertex: int, margin: float, back: bool) -> bool:
    """Ask `dominate`, and last of all `cover`, which may write to the second state."""
    calls = pointer(resources.calls, 0)
    for index in range(len(resources.calls) if resources.weighs else 0):
        call = calls[index]
        if call.dominate != 0 and (call.extend_back != 0 or not back):
            one, other = pointer(first, call.at), pointer(second, call.at)
            margin -= call_at(call.dominate, call.data, one, other, vertex)
            if not margin >= 0.0:
                return False
    for index in range(len(resources.calls) if resources.covers else 0):
        call = calls[index]
        if call.cover != 0 and (call.extend_back != 0 or not back):
            one, other = pointer(first, call.at), pointer(second, call.at)
            if not call_at(call.cover, call.data, one, other, vertex, margin) > 0.0:
                return False
    return True


@inlined
def _join(rules: RuleTable, forward: Any, backward: Any, arc: int, tail: int, head: int) -> float:
    calls = rules.resources.calls
    return join_each(pointer(calls, 0), len(calls), forward, backward, arc, tail, head)


@inlined
def _keys(rules: RuleTable, state: Any, keys: Any) -> int:
    resources = rules.resources
    places = pointer(resources.keys, 0)
    for key in range(len(resources.keys)):
        at = places[key]
        keys[key] = state[at] if key < resources.real_keys else as_int64(state, at)[0]
    return len(resources.keys)


@inlined
def _partner_keys(rules: RuleTable, forward: Any, keys: Any, arc: int, tail: int, head: int) -> int:
    calls = pointer(rules.resources.calls, 0)
    for index in range(len(rules.resources.calls)):
        call = calls[index]
        if call.partner_limit:
            state, limits = pointer(forward, call.at), pointer(keys, call.first_key)
            call_at(call.partner_limit, call.data, state, limits, arc + 0, tail + 0, head + 0)
        else:
            for field in range(call.ordered):
                keys[call.first_key + field] = inf
    return len(rules.resources.keys)


states = bound_states(
    {
        "reals": pointer,
        "words": as_int64,
        "resources_start": _start,
        "resources_extend": _extend,
        "resources_dominate": _dominate,
        "resources_join": _join,
        "keys": _keys,
        "partner_keys": _partner_keys,
    }
)
