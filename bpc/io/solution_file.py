"""Reading VRPLIB `.sol` files, which list each route's stops by number and little else."""

import logging
import math
import re
from collections.abc import Iterable
from decimal import Decimal

from bpc.core.errors import InputError
from bpc.core.plan import Plan, Route, Visit
from bpc.io.lines import Line, lines_of, require_few_places
from bpc.io.route_completion import Sketch, complete, has_choice
from bpc.problems.routing.data import RoutingProblem
from bpc.problems.routing.schedule import tour_cost
from bpc.problems.routing.sites import sites_of

logger = logging.getLogger(__name__)

ROUTE_LINE = re.compile(r"route\s*(?:#\s*)?\d*\s*:(.*)", re.IGNORECASE)

_FACT_LINE = re.compile(r"(cost|types|starts|ends)(?:\s*[:=]|\s+(?=[-+.\d])|$)(.*)", re.IGNORECASE)


def read_solution(text: str, source: str, problem: RoutingProblem) -> Plan:
    """Read a solution. Vehicles and depots that it leaves unsaid are chosen as cheaply as the rules allow."""
    routes: list[Line] = []
    facts: dict[str, Line] = {}
    for line in lines_of(text, source):
        if match := ROUTE_LINE.match(line.text):
            routes.append(line._replace(text=match[1].replace(",", " ")))
            require_few_places(len(routes), line.where)
        elif match := _FACT_LINE.match(line.text):
            if match[1].lower() in facts:
                raise line.error(f"{match[1]} appears twice; a file holds one solution")
            facts[match[1].lower()] = line._replace(text=match[2].strip())
        elif routes and line.text[0].isdigit():
            raise line.error("a line of numbers must start with 'Route #1:' or the like")
    sketches = _sketches(routes, facts, problem)
    stated, precision = _stated_cost(facts.get("cost"))
    readings = complete(problem, sketches)
    sites = sites_of(problem)
    skipped = {sites.requests[at].id: sites.requests[at].penalty for at in sites.left_out(readings[0])}
    costs = [
        math.fsum([*(tour_cost(problem, tour) for tour in tours), *skipped.values()]) for tours in readings
    ]
    cost = stated
    tours = readings[0]
    for reading, total in zip(readings, costs, strict=True):
        if stated is None or abs(total - stated) <= precision + 1e-9 * total:
            tours, cost = reading, total
            break
    else:
        for scale in (10, 100, 1000, 10_000) if stated else ():
            # Solvers that work in whole numbers scale each leg, and round it.
            if abs(stated / scale - costs[0]) <= min(len(problem.places) / scale, 0.02 * costs[0]):  # type: ignore[operator]
                logger.warning("%s: the stated cost is %s times that of the routes", source, f"{scale:,}")
                stated, cost = None, costs[0]
                break
        if stated is not None and stated > costs[0] and has_choice(problem, sketches):
            raise InputError(
                f"{source}: the file is ambiguous: it does not give each route's vehicle and depots, and "
                f"the cheapest choice costs {costs[0]:.10g}, not the stated {stated:.10g}; "
                "check the rounding, add Types, Starts and Ends lines, or remove the Cost line"
            )
    listed = tuple(
        Route(
            problem.vehicles[tour.vehicle].id,
            tour_cost(problem, tour),
            tuple(Visit(problem.places[place].id) for place in tour.places),
        )
        for tour in tours
    )
    return Plan("feasible", cost, None, listed, problem=problem, skipped=tuple(skipped))


def _stated_cost(line: Line | None) -> tuple[float | None, float]:
    """The cost, and half a unit of its last digit: solvers print rounded costs."""
    if line is None:
        return None, 0.0
    cost = line.number(line.text, "Cost")
    try:
        digits = int(Decimal(line.text).as_tuple().exponent)
    except ArithmeticError:
        digits = 0
    return cost, 0.5 * 10.0 ** min(digits, 0)


def _sketches(routes: list[Line], facts: dict[str, Line], problem: RoutingProblem) -> list[Sketch]:
    numbers = [[line.whole(word, "a stop's number") for word in line.words] for line in routes]
    place_of = _numbering(problem, {number for route in numbers for number in route})
    depots = len(problem.depots)
    types = _one_for_each_route(facts.get("types"), len(routes), len(problem.vehicles))
    starts = _one_for_each_route(facts.get("starts"), len(routes), depots)
    ends = _one_for_each_route(facts.get("ends"), len(routes), len(problem.places))
    sketches = []
    for line, route, vehicle, start, end in zip(routes, numbers, types, starts, ends, strict=True):
        for number in route:
            if number not in place_of:
                raise line.error(
                    f"there is no stop {number}; they run from {depots} to {len(problem.places) - 1}"
                )
        places = [place_of[number] for number in route]
        # Some solvers list the depots too.
        if places and places[0] < depots:
            start = places.pop(0)
        if places and places[-1] < depots:
            end = places.pop()
        sketches.append(Sketch(tuple(places), vehicle, start, end))
    return sketches


def _numbering(problem: RoutingProblem, used: set[int]) -> dict[int, int]:
    """Map numbers to places, by the first convention under which they come closest to each stop once."""
    depots, places = len(problem.depots), len(problem.places)
    stops = set(range(depots, places))
    ids = {
        int(place.id): index
        for index, place in enumerate(problem.places)
        if re.fullmatch(r"\d{1,9}", place.id)
    }
    conventions: Iterable[dict[int, int]] = (
        {place: place for place in range(places)},
        {place - depots + 1: place for place in stops} | ({0: 0} if depots == 1 else {}),
        ids,
        {number - 1: place for number, place in ids.items()},
    )
    return min(
        conventions,
        key=lambda place_of: len(used - place_of.keys()) + len(stops - {place_of.get(n) for n in used}),
    )


def _one_for_each_route(line: Line | None, routes: int, limit: int) -> list[int | None]:
    if line is None:
        return [None] * routes
    numbers: list[int | None] = [line.whole(word, "each entry") for word in line.words]
    if len(numbers) != routes or any((number or 0) >= limit for number in numbers):
        raise line.error(f"expected {routes} numbers, one for each route, from 0 to {limit - 1}")
    return numbers
