"""Deliveries from several depots by an own fleet and occasional drivers, with optional paid tasks."""

from bpc.problems.crowd_delivery.data import (
    FORMAT,
    CrowdDeliveryProblem,
    Customer,
    Depot,
    Driver,
    Dropoff,
    Pickup,
    Task,
    Vehicle,
)
from bpc.problems.crowd_delivery.generator import add_generator_arguments, generate_from_arguments

__all__ = [
    "FORMAT",
    "CrowdDeliveryProblem",
    "Customer",
    "Depot",
    "Driver",
    "Dropoff",
    "Pickup",
    "Task",
    "Vehicle",
    "add_generator_arguments",
    "generate_from_arguments",
]
