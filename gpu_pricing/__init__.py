"""Resource-constrained shortest paths for column generation, on the CPU or an NVIDIA GPU."""

from gpu_pricing.arguments import Budget, Duals
from gpu_pricing.errors import BackendError, FallbackWarning, UnboundedError
from gpu_pricing.graph import Graph
from gpu_pricing.job import Statistics
from gpu_pricing.lazy import Lazy
from gpu_pricing.paths import Path, Paths, Result
from gpu_pricing.pricer import Pricer
from gpu_pricing.resources.cuts import Cut
from gpu_pricing.resources.duration import Duration
from gpu_pricing.resources.memory import Elementary, NgMemory
from gpu_pricing.resources.redistribution import Redistribution
from gpu_pricing.resources.two_cycles import NoTwoCycles
from gpu_pricing.resources.windows import Capacity, TimeWindows

__all__ = [
    "BackendError",
    "Budget",
    "Capacity",
    "Cut",
    "Duals",
    "Duration",
    "Elementary",
    "FallbackWarning",
    "Graph",
    "Lazy",
    "NgMemory",
    "NoTwoCycles",
    "Path",
    "Paths",
    "Pricer",
    "Redistribution",
    "Result",
    "Statistics",
    "TimeWindows",
    "UnboundedError",
]
