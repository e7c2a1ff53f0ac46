"""The compiled local search. Trips keep their times, and a changed one is timed around all the others."""

from math import inf
from typing import NamedTuple

import numpy as np

from bpc.heuristics.chance import uniform
from bpc.problems.express_backhaul.tables import GATEWAY, Tables
from gpu_pricing_jit import kernel
from gpu_pricing_jit.arrays import Floats, Floats3, Integers, Integers2

# Two slots hold no trip of the plan: one is for the trip being tried, and one for the best of those.
DRAFT, CHOICE, FIRST_SLOT = 0, 1, 2
VEHICLE, SIZE, STAYS = range(3)
ARRIVE, LEAVE, RELEASE, DUE = range(4)
_BLINK, _DELAY, _DISSOLVE = 0.05, 0.4, 0.4
MOST_INSERTED = 50


class Slots(NamedTuple):
    """A plan. Each slot holds a trip, or nothing if its size is 0. A task that is left out has slot -1."""

    counts: Integers2  # by slot: vehicle type, tasks, stays
    tasks: Integers2
    places: Integers2
    times: Floats3  # by slot and stay: arrival, departure, earliest departure, latest arrival
    costs: Floats
    slot_of: Integers


@kernel("local search")
def copy_trip(source: Slots, at: int, target: Slots, to: int) -> None:
    for field in range(3):
        target.counts[to, field] = source.counts[at, field]
    for position in range(source.counts[at, SIZE]):
        target.tasks[to, position] = source.tasks[at, position]
    for stay in range(source.counts[at, STAYS]):
        target.places[to, stay] = source.places[at, stay]
        target.times[to, stay, ARRIVE] = source.times[at, stay, ARRIVE]
        target.times[to, stay, LEAVE] = source.times[at, stay, LEAVE]
        target.times[to, stay, RELEASE] = source.times[at, stay, RELEASE]
        target.times[to, stay, DUE] = source.times[at, stay, DUE]
    target.costs[to] = source.costs[at]


def _copy_plan(source: Slots, target: Slots) -> None:
    for slot in range(FIRST_SLOT, len(source.costs)):
        if source.counts[slot, SIZE] or target.counts[slot, SIZE]:
            copy_trip(source, slot, target, slot)
    for task in range(len(source.slot_of)):
        target.slot_of[task] = source.slot_of[task]


@kernel("local search")
def outline(tables: Tables, plan: Slots) -> tuple[float, float]:
    """List the draft's stays. Returns its discounted distance, or inf if it has no shape, and its load."""
    places, times, size = plan.places, plan.times, plan.counts[DRAFT, SIZE]
    stay, gateway, turns, was_pickup = -1, 0, 0, True
    delivered, picked, due, distance = 0.0, 0.0, inf, 0.0
    for position in range(size + 1):
        task = plan.tasks[DRAFT, min(position, size - 1)]
        is_pickup = position < size and tables.is_pickup[task]
        turns += 0 < position < size and is_pickup != was_pickup
        if was_pickup and not is_pickup:
            gateway = stay = stay + 1
            places[DRAFT, stay], times[DRAFT, stay, RELEASE], times[DRAFT, stay, DUE] = GATEWAY, 0.0, due
        if position == size or turns > 1:
            break
        if stay < 0 or places[DRAFT, stay] != tables.hub[task]:
            stay += 1
            places[DRAFT, stay], times[DRAFT, stay, RELEASE], times[DRAFT, stay, DUE] = (
                tables.hub[task],
                0.0,
                inf,
            )
        origin = stay if is_pickup else gateway
        times[DRAFT, origin, RELEASE] = max(times[DRAFT, origin, RELEASE], tables.ready[task])
        if is_pickup:
            picked, due = picked + tables.weight[task], min(due, tables.deadline[task])
        else:
            delivered += tables.weight[task]
            times[DRAFT, stay, DUE] = min(times[DRAFT, stay, DUE], tables.deadline[task])
        was_pickup = is_pickup
    plan.counts[DRAFT, STAYS] = stay + 1
    if turns > 1 or (turns == 1 and places[DRAFT, 0] != places[DRAFT, stay]):
        return inf, 0.0
    earliest = 0.0
    for at in range(stay):
        distance += tables.distance[places[DRAFT, at], places[DRAFT, at + 1]]
        earliest = (
            max(earliest, times[DRAFT, at, RELEASE]) + tables.time[places[DRAFT, at], places[DRAFT, at + 1]]
        )
        if earliest > times[DRAFT, at + 1, DUE]:
            return inf, 0.0
    return distance * (tables.round_trip_share if turns else 1.0), max(delivered, picked)


def _full_until(plan: Slots, replaced: int, place: int, docks: int, arrive: float, leave: float) -> float:
    """When a dock is next freed, if all are taken at some time of this stay; otherwise `arrive`."""
    counts, places, times, now = plan.counts, plan.places, plan.times, arrive
    while now < leave:
        taken, freed, next_arrival = 0, inf, inf
        for slot in range(FIRST_SLOT, len(counts)):
            for stay in range(counts[slot, STAYS] if slot != replaced else 0):
                if places[slot, stay] == place and times[slot, stay, LEAVE] > now:
                    if times[slot, stay, ARRIVE] > now:
                        next_arrival = min(next_arrival, times[slot, stay, ARRIVE])
                    else:
                        taken, freed = taken + 1, min(freed, times[slot, stay, LEAVE])
        if taken >= docks:
            return freed
        now = next_arrival
    return arrive


def _fit(tables: Tables, plan: Slots, replaced: int, start: float) -> bool:
    """Give the draft its earliest times that leave the first stay at `start` or later, if it has any."""
    places, times, bans = plan.places, plan.times, tables.bans
    vehicle, last = plan.counts[DRAFT, VEHICLE], plan.counts[DRAFT, STAYS] - 1
    for stay in range(last + 1):
        times[DRAFT, stay, ARRIVE], times[DRAFT, stay, LEAVE] = 0.0, max(start, times[DRAFT, stay, RELEASE])
        if tables.longest[vehicle, places[DRAFT, stay]] < 0:
            return False
    # Docks are slow to look at, so they wait until the trip's own rules hold.
    changed, with_docks = True, False
    while changed or not with_docks:
        with_docks, changed = not changed, False
        for stay in range(last + 1):
            place, arrive = places[DRAFT, stay], times[DRAFT, stay, ARRIVE]
            travel = tables.time[places[DRAFT, stay - 1], place] if stay else 0.0
            if stay:
                arrive = max(arrive, times[DRAFT, stay - 1, LEAVE] + travel)
            handling = tables.handling[vehicle, place]
            leave = max(times[DRAFT, stay, LEAVE], arrive + handling)
            for ban in range(len(bans) if stay < last else 0):
                on_road = bans[ban, 0] == place and bans[ban, 1] == places[DRAFT, stay + 1]
                if (
                    on_road
                    and bans[ban, 2] <= leave <= bans[ban, 3]
                    and tables.capacity[vehicle] > bans[ban, 4]
                ):
                    leave, changed = bans[ban, 3] + 1, True
            arrive = max(arrive, leave - (tables.longest[vehicle, place] if 0 < stay < last else handling))
            if with_docks and not changed and tables.docks[place] <= 3 * len(tables.hub):
                free = _full_until(plan, replaced, place, tables.docks[place], arrive, leave)
                arrive, changed = free, free > arrive
            if arrive > min(times[DRAFT, stay, DUE], tables.horizon):
                return False
            times[DRAFT, stay, ARRIVE], times[DRAFT, stay, LEAVE] = arrive, leave
            if stay and arrive - travel > times[DRAFT, stay - 1, LEAVE]:
                times[DRAFT, stay - 1, LEAVE], changed = arrive - travel, True
    return True


@kernel("local search")
def settle(tables: Tables, plan: Slots, slot: int, start: float) -> bool:
    """Put the draft in a slot, ending as early as it can after `start`, with the least waiting for that."""
    if not _fit(tables, plan, slot, start):
        return False
    last = plan.counts[DRAFT, STAYS] - 1
    low, end, waits = plan.times[DRAFT, 0, LEAVE], plan.times[DRAFT, last, ARRIVE], 0.0
    for stay in range(1, last):
        waits += plan.times[DRAFT, stay, LEAVE] - plan.times[DRAFT, stay, ARRIVE]
        waits -= tables.handling[plan.counts[DRAFT, VEHICLE], plan.places[DRAFT, stay]]
    copy_trip(plan, DRAFT, plan, slot)
    middle = high = low + waits
    while low < high:
        if _fit(tables, plan, slot, middle) and plan.times[DRAFT, last, ARRIVE] <= end:
            copy_trip(plan, DRAFT, plan, slot)
            low = middle
        else:
            high = middle - 1
        middle = (low + high + 1) // 2
    for position in range(plan.counts[slot, SIZE]):
        plan.slot_of[plan.tasks[slot, position]] = slot
    return True


def _try_draft(tables: Tables, plan: Slots, slot: int, spare: np.ndarray, best: float) -> float:
    """If some vehicle runs the draft in place of a slot's trip for under `best` more, choose that."""
    distance, load = outline(tables, plan)
    for vehicle in range(len(spare) if distance < inf else 0):
        cost = tables.rate[vehicle] * distance
        available = spare[vehicle] > 0 or (
            plan.counts[slot, SIZE] > 0 and plan.counts[slot, VEHICLE] == vehicle
        )
        if available and cost - plan.costs[slot] < best and load <= tables.most_load[vehicle]:
            plan.counts[DRAFT, VEHICLE], plan.costs[DRAFT] = vehicle, cost
            if _fit(tables, plan, slot, 0.0):
                copy_trip(plan, DRAFT, plan, CHOICE)
                best = cost - plan.costs[slot]
    return best


def _clear(plan: Slots, slot: int, spare: np.ndarray) -> None:
    spare[plan.counts[slot, VEHICLE]] += plan.counts[slot, SIZE] > 0
    for position in range(plan.counts[slot, SIZE]):
        plan.slot_of[plan.tasks[slot, position]] = -1
    plan.counts[slot, SIZE], plan.counts[slot, STAYS], plan.costs[slot] = 0, 0, 0.0


def _adopt_choice(tables: Tables, plan: Slots, slot: int, spare: np.ndarray, luck: float) -> None:
    """Now and then the trip starts late, which leaves the early docks to others."""
    _clear(plan, slot, spare)
    spare[plan.counts[CHOICE, VEHICLE]] -= 1
    copy_trip(plan, CHOICE, plan, DRAFT)
    slack = inf
    for stay in range(plan.counts[DRAFT, STAYS]):
        slack = min(slack, plan.times[DRAFT, stay, DUE] - plan.times[DRAFT, stay, ARRIVE])
    start = plan.times[DRAFT, 0, LEAVE] + np.floor((slack + 1) * luck / _DELAY)
    start *= luck < _DELAY
    while not settle(tables, plan, slot, start) and start > 0:
        start = 0.0


def _insert(tables: Tables, plan: Slots, task: int, spare: np.ndarray, random: Integers) -> None:
    """Put a task where it costs least, if anywhere. `spare` counts the vehicles of each type not in use."""
    best, chosen, tried_alone = inf, -1, False
    for slot in range(FIRST_SLOT, len(plan.costs)):
        size = plan.counts[slot, SIZE]
        if (size == 0 and tried_alone) or size == plan.tasks.shape[1] or (size and uniform(random) < _BLINK):
            continue
        tried_alone |= size == 0
        plan.counts[DRAFT, SIZE] = size + 1
        for position in range(size + 1):
            for at in range(size):
                plan.tasks[DRAFT, at + (at >= position)] = plan.tasks[slot, at]
            plan.tasks[DRAFT, position] = task
            extra = _try_draft(tables, plan, slot, spare, best)
            if extra < best:
                best, chosen = extra, slot
    if chosen >= 0:
        _adopt_choice(tables, plan, chosen, spare, uniform(random))


def _remove(tables: Tables, plan: Slots, task: int, spare: np.ndarray, random: Integers) -> None:
    """Take a task out, and with it the rest of its trip if that cannot run without it."""
    slot, size = plan.slot_of[task], 0
    for position in range(plan.counts[slot, SIZE]):
        plan.tasks[DRAFT, size] = plan.tasks[slot, position]
        size += plan.tasks[slot, position] != task
    plan.counts[DRAFT, SIZE] = size
    if size and uniform(random) > _DISSOLVE / size and _try_draft(tables, plan, slot, spare, inf) < inf:
        _adopt_choice(tables, plan, slot, spare, uniform(random))
    else:
        _clear(plan, slot, spare)


@kernel("local search")
def merit(plan: Slots) -> tuple[int, float]:
    """The number of tasks left out, and the cost."""
    missing, cost = len(plan.slot_of), 0.0
    for slot in range(FIRST_SLOT, len(plan.costs)):
        missing, cost = missing - plan.counts[slot, SIZE], cost + plan.costs[slot]
    return missing, cost


@kernel("local search")
def anneal(
    tables: Tables,
    neighbours: Integers2,
    plans: tuple[Slots, Slots, Slots],
    scratch: tuple[Integers, Integers],
    most_removed: int,
    temperatures: Floats,
    random: Integers,
) -> None:
    """One ruin and recreation at each temperature. `plans` are the current, the best, and a trial."""
    current, best, trial = plans
    size, (spare, waiting) = len(neighbours), scratch
    for step in range(len(temperatures)):
        _copy_plan(current, trial)
        for vehicle in range(len(spare)):
            spare[vehicle] = tables.fleet[vehicle]
        for slot in range(FIRST_SLOT, len(trial.costs)):
            spare[trial.counts[slot, VEHICLE]] -= trial.counts[slot, SIZE] > 0
        centre, wanted = int(uniform(random) * size), int(np.ceil(uniform(random) * most_removed))
        for rank in range(neighbours.shape[1]):
            task = neighbours[centre, rank]
            if wanted and trial.slot_of[task] >= 0 and uniform(random) < 0.6:
                _remove(tables, trial, task, spare, random)
                wanted -= 1
        count = 0
        for task in range(size):
            if trial.slot_of[task] < 0:
                other = int(uniform(random) * (count + 1))
                waiting[count] = waiting[other]
                waiting[other], count = task, count + 1
        for at in range(min(count, MOST_INSERTED)):
            _insert(tables, trial, waiting[at], spare, random)
        (missing, cost), (was_missing, old_cost) = merit(trial), merit(current)
        allowed = old_cost - temperatures[step] * np.log(uniform(random))
        if missing < was_missing or (missing == was_missing and (cost <= allowed or missing > 0)):
            _copy_plan(trial, current)
            was_missing, old_cost = merit(best)
            if missing < was_missing or (missing == was_missing and cost < old_cost):
                _copy_plan(trial, best)
