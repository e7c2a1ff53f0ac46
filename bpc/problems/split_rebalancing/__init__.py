"""Rebalancing one commodity, such as shared bikes, with split pickups and deliveries."""

from bpc.problems.split_rebalancing.data import Depot, SplitRebalancingProblem, Station, Vehicle

__all__ = ["Depot", "SplitRebalancingProblem", "Station", "Vehicle"]
