"""Single vehicles that differ only in name become one type, or the search would try every swap."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from bpc.core.fields import Named
from bpc.problems.routing.data import RoutingProblem, Tour, Vehicle


class Pool:
    """`problem` has the pooled types. Its places are those of the problem that was given."""

    def __init__(self, given: RoutingProblem, is_on: bool) -> None:
        self._fleet = given.vehicles
        alike: dict[object, list[int]] = {}
        for at, vehicle in enumerate(given.vehicles):
            key = replace(vehicle, id="", details=Named()) if is_on and vehicle.count == 1 else at
            alike.setdefault(key, []).append(at)
        self._members = list(alike.values())
        is_same = len(self._members) == len(given.vehicles)
        self.problem = given if is_same else replace(given, vehicles=list(map(self._type, self._members)))

    def _type(self, members: list[int]) -> Vehicle:
        first = self._fleet[members[0]]
        return first if len(members) == 1 else replace(first, count=len(members))

    def names(self, tours: Iterable[Tour]) -> Iterator[str]:
        """The id of the vehicle that drives each tour."""
        used = [0] * len(self._members)
        for tour in tours:
            members = self._members[tour.vehicle]
            yield self._fleet[members[min(used[tour.vehicle], len(members) - 1)]].id
            used[tour.vehicle] += 1

    def pooled(self, tour: Tour) -> Tour:
        return tour._replace(vehicle=next(at for at, own in enumerate(self._members) if tour.vehicle in own))
