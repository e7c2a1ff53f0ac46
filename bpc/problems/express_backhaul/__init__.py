"""Trips between a gateway and its hubs, with round-trip discounts, bounded waiting and docks."""

from bpc.problems.express_backhaul.data import ExpressBackhaulProblem, Gateway, Hub, RoadLimit, Task, Vehicle

__all__ = ["ExpressBackhaulProblem", "Gateway", "Hub", "RoadLimit", "Task", "Vehicle"]
