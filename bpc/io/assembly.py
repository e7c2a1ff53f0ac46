"""The last step of every reader of routing problems."""

from collections.abc import Sequence
from typing import Any

from bpc.core.errors import InputError
from bpc.problems.routing.data import Depot, RoutingProblem, Stop, Vehicle


def assemble(
    source: str, places: Sequence[Depot | Stop], vehicles: Sequence[Vehicle], **settings: Any
) -> RoutingProblem:
    """Build the problem, naming the file in any fault that its own validation finds."""
    depots = [place for place in places if isinstance(place, Depot)]
    stops = [place for place in places if isinstance(place, Stop)]
    try:
        return RoutingProblem(depots, stops, vehicles, **settings)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def place_from(where: str, name: str, is_depot: bool, **values: Any) -> Depot | Stop:
    """Build a place from `Stop`'s fields. A depot must not use those that it lacks."""
    for field, value in values.items():
        if isinstance(value, float) and value < 0 and field not in ("x", "y"):
            raise InputError(f"{where}: {field} must not be negative, but is {value:g}")
    if "close" in values and values["close"] < values.get("open", 0):
        raise InputError(f"{where}: close ({values['close']:g}) is before open ({values['open']:g})")
    if not is_depot:
        return Stop(name, **values)
    for field in ("delivery", "pickup", "returns", "service", "windows", "needs", "penalty", "group"):
        if values.pop(field, 0):
            raise InputError(f"{where}: {field} at a depot is not supported, and must be 0 or empty")
    return Depot(name, **values)
