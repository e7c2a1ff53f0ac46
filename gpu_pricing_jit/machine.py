"""The processor that code is made for, the cores that may be used, and the loading of machine code."""

import ctypes
import math
import os
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from gpu_pricing_jit.settings import flag, numba_settings


class Binary(NamedTuple):
    """An object file. It can serve another process unless it holds addresses of this one."""

    code: bytes
    needs_numba: bool = False  # whether it calls into Numba's runtime
    portable: bool = True
    constants: tuple[tuple[str, Any], ...] = ()  # Python objects whose addresses it wants, by symbol


def available_cores() -> int:
    """The cores that the process may run on, or fewer if its container's CPU quota is less."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(1, int(min(cores, _own_quota())))


@cache
def _own_quota() -> float:
    return cpu_quota(Path("/proc/self/cgroup"), Path("/sys/fs/cgroup"))


def cpu_quota(memberships: Path, root: Path) -> float:
    """The least quota, in cores, of the process's control groups and those above them, in either version."""
    quota = math.inf
    try:
        lines = memberships.read_text().splitlines()
    except OSError:
        return quota
    for line in lines:
        controllers, _, group = line.partition(":")[2].partition(":")
        if controllers and "cpu" not in controllers.split(","):
            continue
        files = ("cpu.cfs_quota_us", "cpu.cfs_period_us") if controllers else ("cpu.max",)
        # In a container the root of the hierarchy is often the container's own group.
        own = Path(group.lstrip("/"))
        for mount in {root / controllers, root / "cpu"} if controllers else {root}:
            for folder in (own, *own.parents):
                with suppress(OSError, ValueError, ZeroDivisionError):
                    allowed, period = " ".join((mount / folder / name).read_text() for name in files).split()
                    quota = min(quota, int(allowed) / int(period)) if int(allowed) > 0 else quota
    return quota


@cache
def llvm() -> Any:
    from llvmlite import binding

    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    return binding


@cache
def processor() -> tuple[str, str, str]:
    """LLVM's triple, CPU and features: this machine's, unless Numba's settings name others."""
    settings, triple = numba_settings(), llvm().get_process_triple()
    name, features = settings.get("CPU_NAME"), settings.get("CPU_FEATURES", "")
    if not name and "CPU_FEATURES" not in settings:
        with suppress(RuntimeError):
            features = llvm().get_host_cpu_features().flatten()
    if flag("ENABLE_AVX") is False and triple.startswith("x86"):
        # It comes last, since it takes with it all that builds on AVX, and any of those would bring it back.
        features = f"{features},-avx".lstrip(",")
    return triple, name or llvm().get_host_cpu_name(), features


def target_machine() -> Any:
    triple, name, features = processor()
    target = llvm().Target.from_triple(triple)
    relocation = "static" if target.name.startswith("x86") else "pic" if "ppc" in target.name else "default"
    return target.create_target_machine(name, features, 3, relocation, "jitdefault", jit=True)


PYTHON_FUNCTIONS = (
    "PyBool_FromLong",
    "PyErr_Clear",
    "PyErr_Occurred",
    "PyErr_SetString",
    "PyEval_RestoreThread",
    "PyEval_SaveThread",
    "PyFloat_AsDouble",
    "PyFloat_FromDouble",
    "PyLong_AsLongLong",
    "PyLong_AsUnsignedLongLong",
    "PyLong_FromLongLong",
    "PyObject_IsTrue",
    "PyObject_RichCompareBool",
    "PyTuple_GetItem",
    "PyTuple_New",
    "PyTuple_SetItem",
    "PyTuple_Size",
    "PyType_IsSubtype",
    "Py_IncRef",
)
SYSTEM_FUNCTIONS = ("gpu_pricing_yield", "gpu_pricing_sleep")
SLEEP_UNIT = 1000 if os.name == "nt" else 1  # in microseconds


@cache
def name_symbols() -> None:
    """Tell LLVM where the functions above are."""
    if os.name == "nt":
        kernel32 = ctypes.windll.kernel32  # type: ignore[attr-defined]
        system = kernel32.SwitchToThread, kernel32.Sleep
    else:
        system = ctypes.CDLL(None).sched_yield, ctypes.CDLL(None).usleep
    functions = {name: getattr(ctypes.pythonapi, name) for name in PYTHON_FUNCTIONS}
    for name, function in (functions | dict(zip(SYSTEM_FUNCTIONS, system, strict=True))).items():
        llvm().add_symbol(name, ctypes.cast(function, ctypes.c_void_p).value)


class Loaded:
    """A binary in memory. Its addresses are valid while this object lives."""

    def __init__(self, binary: Binary) -> None:
        name_symbols()
        if binary.needs_numba:
            from numba.core.registry import cpu_target

            cpu_target.target_context.refresh()
        binding, self._constants = llvm(), binary.constants
        self._engine = binding.create_mcjit_compiler(binding.parse_assembly(""), target_machine())
        self._engine.add_object_file(binding.ObjectFileRef.from_data(binary.code))
        self._engine.finalize_object()
        for symbol, value in binary.constants:
            ctypes.c_void_p.from_address(self._engine.get_global_value_address(symbol)).value = id(value)

    def address(self, name: str) -> int:
        return self._engine.get_function_address(name)
