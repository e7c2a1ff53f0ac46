"""Rebalancing one commodity, such as shared bikes, with split pickups and deliveries."""

from bpc.problems.split_rebalancing.data import FORMAT, Depot, RebalancingProblem, Station, Vehicle
from bpc.problems.split_rebalancing.generator import add_generator_arguments, generate_from_arguments

__all__ = [
    "FORMAT",
    "Depot",
    "RebalancingProblem",
    "Station",
    "Vehicle",
    "add_generator_arguments",
    "generate_from_arguments",
]
