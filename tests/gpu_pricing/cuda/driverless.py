"""numba-cuda with its driver replaced: real compilation, views and marshalling, up to the launch."""

import contextlib
import re
from types import SimpleNamespace
from typing import NamedTuple

from cuda.bindings import nvjitlink
from cuda.core._kernel_arg_handler import ParamHolder
from numba.cuda import api, codegen, dispatcher
from numba.cuda.cudadrv import devices

from gpu_pricing.cuda.device import mapped
from gpu_pricing.cuda.toolkit import Gpu
from tests.gpu_pricing.cuda.stand_in import StandIn, View


class Launch(NamedTuple):
    library: object  # numba-cuda's, of the kernel
    blocks: int
    width: int
    parameters: tuple


def install(monkeypatch):
    """Returns the list to which launches are added."""
    launches = []
    device = SimpleNamespace(compute_capability=(8, 0), id=0)
    context = SimpleNamespace(device=device, create_external_stream=lambda pointer: pointer)

    def launch(stream, config, library, *parameters):
        assert int(stream.handle) == 0
        ParamHolder(parameters)  # refuses what the driver could not be given
        launches.append(Launch(library, config.grid[0], config.block[0], parameters))

    monkeypatch.setattr(dispatcher, "get_current_device", lambda: device)
    monkeypatch.setattr(dispatcher, "launch", launch)
    monkeypatch.setattr(dispatcher._Kernel, "bind", lambda self: None)
    monkeypatch.setattr(devices, "get_context", lambda *_: context)
    monkeypatch.setattr(devices._runtime, "ensure_context", contextlib.nullcontext)
    monkeypatch.setattr(api, "current_context", lambda: context)
    monkeypatch.setattr(api, "external_stream", lambda pointer: pointer)
    monkeypatch.setattr(codegen.CUDACodeLibrary, "get_cufunc", lambda self: SimpleNamespace(kernel=self))
    monkeypatch.setattr(codegen.JITCUDACodegen, "magic_tuple", lambda self: ("no driver", (8, 0)))
    return launches


class Driverless(StandIn):
    """Every launch goes through numba-cuda, to no effect, and then runs on the stand-in."""

    def view(self, array):
        view = super().view(array)
        view.real = Gpu.view(self, array)
        return view

    def launcher(self, kernel, kinds, arguments):
        real = Gpu.launcher(self, kernel, kinds, _real(arguments))
        emulated = super().launcher(kernel, kinds, arguments)

        def launch(count, arguments):
            real(count, _real(arguments))
            emulated(count, arguments)

        return launch


def _real(arguments):
    return mapped(lambda view: view.real if type(view) is View else None, arguments)


class Assembly(NamedTuple):
    cubin: bytes
    registers: int
    spilled_bytes: int
    stack_bytes: int


def assemble(ptx, architecture):
    """Assemble with nvJitLink, as numba-cuda does. It holds ptxas, and passes on its report."""
    options = [f"-arch=sm_{architecture}", "-Xptxas=-v", "-verbose", "-no-cache"]
    handle = nvjitlink.create(len(options), options)
    try:
        nvjitlink.add_data(handle, nvjitlink.InputType.PTX, ptx.encode(), len(ptx.encode()), "kernel")
        nvjitlink.complete(handle)
        cubin = bytearray(nvjitlink.get_linked_cubin_size(handle))
        nvjitlink.get_linked_cubin(handle, cubin)
        log = bytearray(nvjitlink.get_info_log_size(handle))
        nvjitlink.get_info_log(handle, log)
    finally:
        nvjitlink.destroy(handle)

    def most(pattern):
        return max(map(int, re.findall(pattern, log.decode())))

    return Assembly(
        bytes(cubin),
        most(r"Used (\d+) registers"),
        most(r"(\d+) bytes spill"),
        most(r"(\d+) bytes stack frame"),
    )
