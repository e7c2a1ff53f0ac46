"""Resource-constrained shortest paths for column generation, on the CPU or an NVIDIA GPU.

The modules beside this one, and `resources`, define the API. `engine`, `cpu` and `cuda` are internal.
"""

from gpu_pricing.arguments import Budget, Duals
from gpu_pricing.devices import describe_gpu
from gpu_pricing.errors import BackendError, FallbackWarning, UnboundedError
from gpu_pricing.graph import Graph
from gpu_pricing.lazy import Lazy
from gpu_pricing.paths import Path, Paths, Result
from gpu_pricing.pricer import Pricer
from gpu_pricing.resources.cuts import Cut, CutTable
from gpu_pricing.resources.duration import Duration
from gpu_pricing.resources.level import Level
from gpu_pricing.resources.memory import Elementary, NgMemory
from gpu_pricing.resources.pairing import PickupAndDelivery
from gpu_pricing.resources.pairs import Pairs
from gpu_pricing.resources.redistribution import Redistribution
from gpu_pricing.resources.timetable import Timetable
from gpu_pricing.resources.two_cycles import NoTwoCycles
from gpu_pricing.resources.windows import Capacity, TimeWindows
from gpu_pricing.statistics import Statistics
from gpu_pricing_jit.choice import CompilerWarning

__all__ = [
    "BackendError",
    "Budget",
    "Capacity",
    "CompilerWarning",
    "Cut",
    "CutTable",
    "Duals",
    "Duration",
    "Elementary",
    "FallbackWarning",
    "Graph",
    "Lazy",
    "Level",
    "NgMemory",
    "NoTwoCycles",
    "Pairs",
    "Path",
    "Paths",
    "PickupAndDelivery",
    "Pricer",
    "Redistribution",
    "Result",
    "Statistics",
    "TimeWindows",
    "Timetable",
    "UnboundedError",
    "describe_gpu",
]
