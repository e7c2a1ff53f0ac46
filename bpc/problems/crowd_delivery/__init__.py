"""Deliveries from several depots by an own fleet and occasional drivers, with optional paid tasks."""

from bpc.problems.crowd_delivery.data import (
    CrowdDeliveryProblem,
    Customer,
    Depot,
    Driver,
    Dropoff,
    Pickup,
    Task,
    Vehicle,
)

__all__ = ["CrowdDeliveryProblem", "Customer", "Depot", "Driver", "Dropoff", "Pickup", "Task", "Vehicle"]
