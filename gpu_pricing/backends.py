"""Choosing the back end for each call."""

from gpu_pricing.cpu.backend import CpuBackend
from gpu_pricing.model import Model


def Backends(model: Model, name: str, threads: int) -> CpuBackend:
    return CpuBackend(model.topology, model.kinds, threads)
