"""The mixed-fleet files of Golden et al. and of Taillard."""

from bpc.core.errors import InputError
from bpc.io.assembly import assemble, place_from
from bpc.io.lines import lines_of, require_few_places
from bpc.problems.routing.data import RoutingProblem, Vehicle


def read_mixed_fleet(text: str, source: str) -> RoutingProblem:
    """The number of customers; the depot and each of them; the number of types; and a line for each."""
    first, *lines = lines_of(text, source)
    size = first.whole(first.text, "the number of customers") + 1
    require_few_places(size, first.where)
    if len(lines) <= size:
        raise InputError(f"{source}: the file ends before its vehicle types, which follow {size} places")
    places = []
    for at, line in enumerate(lines[:size]):
        number, x, y, delivery = line.numbers("id", "x", "y", "demand")
        if number != at:
            raise line.error(f"expected place {at}, found {number:g}")
        places.append(place_from(line.where, str(at), not at, x=x, y=y, delivery=delivery))
    head, *types = lines[size:]
    if head.whole(head.text, "the number of vehicle types", least=1) != len(types):
        raise head.error(f"expected {head.text} lines of vehicle types, found {len(types)}")
    vehicles = []
    for number, line in enumerate(types, start=1):
        capacity, fixed_cost, rate, least, _ = line.numbers(
            "capacity", "fixed cost", "cost per distance", "least", "most"
        )
        if least:
            raise line.error("a least number of vehicles is not supported")
        vehicles.append(
            Vehicle(f"vehicle_{number}", capacity, line.whole(line.words[4], "most"), fixed_cost, rate)
        )
    return assemble(source, places, vehicles)
