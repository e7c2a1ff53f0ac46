"""Trips between a gateway and its hubs, with round-trip discounts, bounded waiting and docks."""

from bpc.problems.express_backhaul.data import (
    FORMAT,
    ExpressBackhaulProblem,
    Gateway,
    Hub,
    RoadLimit,
    Task,
    Vehicle,
)
from bpc.problems.express_backhaul.generator import add_generator_arguments, generate_from_arguments

__all__ = [
    "FORMAT",
    "ExpressBackhaulProblem",
    "Gateway",
    "Hub",
    "RoadLimit",
    "Task",
    "Vehicle",
    "add_generator_arguments",
    "generate_from_arguments",
]
