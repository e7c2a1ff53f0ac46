"""NVIDIA's driver, as far as the product and its libraries use it, for two GPUs."""

import ctypes
import hashlib
import os
import subprocess
import threading
import traceback
from ctypes import CFUNCTYPE, c_char_p, c_int, c_int64, c_long, c_uint64, c_void_p
from pathlib import Path

from gpu_pricing_jit import cache
from tests.gpu_pricing.cuda.stand_in.translation import Translation

CAPABILITY = (8, 9)
MEMORY = 16 * 10**9
INVALID_CONTEXT, NOT_SUPPORTED, UNKNOWN = 201, 801, 999
_ATTRIBUTES = {16: 1, 75: CAPABILITY[0], 76: CAPABILITY[1]}  # the first is the number of multiprocessors
_FIRST_CONTEXT = 0x1000
_HERE = Path(__file__).parent
_FLAGS = (
    "-O1",
    "-w",
    "-fwrapv",
    "-ffp-contract=off",
    "-fno-strict-aliasing",
    "-shared",
    "-fPIC",
    f"-I{_HERE}",
)


def built(source, *flags):
    """A library from C source. It is kept beside the product's compiled code."""
    key = hashlib.sha256(repr((source, (_HERE / "thread.h").read_text(), flags)).encode()).hexdigest()
    path = cache.folders()[-1] / f"stand-in-{key[:32]}.so"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(f".{os.getpid()}.part")
        command = ["cc", *_FLAGS, *flags, "-xc", "-", "-o", draft, "-lm"]
        subprocess.run(command, input=source.encode(), check=True)
        draft.replace(path)
    return ctypes.CDLL(str(path), ctypes.RTLD_GLOBAL if flags else ctypes.RTLD_LOCAL)


class Program:
    """A kernel, loaded on a GPU. `handle` is the address of the scheduler's `Function`."""

    def __init__(self, ptx, device):
        translation = Translation(ptx)
        kernel = ctypes.addressof(ctypes.c_char.in_dll(built(translation.source), "kernel"))
        self._function = (c_int64 * 3)(kernel, len(translation.parameters), device)
        self.handle = ctypes.addressof(self._function)


class Machine(ctypes.Structure):
    """The scheduler's settings.

    Attributes
    ----------
    preempts
        Whether a thread may lose its turn at each store and atomic, and not only at barriers.
    seconds
        The time spent in kernels and in the stand-in's own books, which is no part of the host's.
    """

    _fields_ = (
        *((name, c_long) for name in ("preempts", "failure", "range_count")),
        ("seconds", ctypes.c_double),
        ("ranges", c_uint64 * 2 * 4096),
    )


class _Contexts(threading.local):
    def __init__(self):
        self.stack = []


def _put(address, value, kind=c_int):
    kind.from_address(address).value = value


class Driver:
    """A method named as in libcuda takes its arguments as whole numbers, and returns an error or None.

    Attributes
    ----------
    opened
        The GPUs on which a context was made.
    assemblies
        What the product has loaded, by handle. Entry 0 is what it is about to load: the PTX is what runs.
    names
        Those of the kernels, by their entries'.
    """

    def __init__(self):
        self.opened, self.assemblies, self.names = set(), {}, {}
        self._contexts, self._programs, self._callbacks = _Contexts(), [], {}
        self._places, self._vacant = {}, []  # in the machine's ranges
        # Later searches for libcuda find the one that is loaded.
        self._library = library = built((_HERE / "scheduler.c").read_text(), "-Wl,-soname,libcuda.so.1")
        self.machine = Machine.in_dll(library, "machine")
        self.machine.preempts = True
        self._finder = CFUNCTYPE(c_void_p, c_char_p, c_int)(self._look_up)
        c_void_p.in_dll(library, "look_up").value = ctypes.cast(self._finder, c_void_p).value

    @property
    def device(self):
        """The GPU whose context is current, or None."""
        return self._contexts.stack[-1] - _FIRST_CONTEXT if self._contexts.stack else None

    def allow(self, first, size):
        """Let kernels at this memory."""
        place = self._places[first] = self._vacant.pop() if self._vacant else self.machine.range_count
        self.machine.ranges[place][:] = first, first + size
        self.machine.range_count = max(self.machine.range_count, place + 1)

    def forbid(self, first):
        self.machine.ranges[place := self._places.pop(first)][:] = 0, 0
        self._vacant.append(place)

    def _replace_context(self, count, contexts):
        stack = self._contexts.stack
        stack[max(0, len(stack) - count) :] = contexts
        self._library.set_device(c_long(-1 if self.device is None else self.device))

    def _look_up(self, name, version):
        name = name.decode()
        if name in ("cuGetProcAddress", "cuLaunchKernel"):
            return ctypes.cast(self._library[name.replace("Address", "Address_v2")], c_void_p).value
        name += "_v2" * (name == "cuCtxGetDevice" and version >= 13000)
        if name not in self._callbacks:
            count = getattr(Driver, name).__code__.co_argcount - 1 if hasattr(self, name) else 0

            def call(*arguments):
                try:
                    return (getattr(self, name)(*arguments) or 0) if hasattr(self, name) else NOT_SUPPORTED
                except Exception:
                    traceback.print_exc()  # ctypes would answer with success
                    return UNKNOWN

            self._callbacks[name] = CFUNCTYPE(c_int, *[c_int64] * count)(call)
        return ctypes.cast(self._callbacks[name], c_void_p).value

    def cuInit(self, flags):
        return None

    def cuDriverGetVersion(self, version):
        _put(version, 13000)

    def cuDeviceGetCount(self, count):
        _put(count, 2)

    def cuDeviceGet(self, device, number):
        _put(device, number)

    def cuDeviceGetName(self, name, room, device):
        ctypes.memmove(name, b"Stand-in\0", 9)

    def cuDeviceGetUuid(self, uuid, device):
        ctypes.memset(uuid, 1 + c_int(device).value, 16)

    def cuDeviceGetAttribute(self, value, attribute, device):
        _put(value, _ATTRIBUTES.get(c_int(attribute).value, 1))

    def cuDeviceTotalMem(self, size, device):
        _put(size, MEMORY, c_uint64)

    def cuMemGetInfo(self, free, total):
        _put(free, MEMORY, c_uint64)
        _put(total, MEMORY, c_uint64)
        return INVALID_CONTEXT if self.device is None else None

    def cuDevicePrimaryCtxRetain(self, context, device):
        self.opened.add(c_int(device).value)
        _put(context, _FIRST_CONTEXT + c_int(device).value, c_uint64)

    def cuDevicePrimaryCtxRelease(self, device):
        return None

    def cuCtxGetCurrent(self, context):
        _put(context, self._contexts.stack[-1] if self._contexts.stack else 0, c_uint64)

    def cuCtxSetCurrent(self, context):
        self._replace_context(1, [context] if context else [])

    def cuCtxPushCurrent(self, context):
        self._replace_context(0, [context])

    def cuCtxPopCurrent(self, context):
        if context:
            self.cuCtxGetCurrent(context)
        self._replace_context(1, [])

    def cuCtxGetDevice(self, device):
        return INVALID_CONTEXT if self.device is None else _put(device, self.device)

    def cuCtxGetDevice_v2(self, device, context):
        return _put(device, context - _FIRST_CONTEXT) if context else self.cuCtxGetDevice(device)

    def cuModuleLoadData(self, module, image):
        assembly = self.assemblies.pop(0)
        assert ctypes.string_at(image, len(assembly.cubin)) == assembly.cubin
        self._programs.append(program := Program(assembly.ptx, self.device))
        self.assemblies[program.handle] = assembly
        _put(module, program.handle, c_uint64)

    def cuModuleGetFunction(self, function, module, name):
        assert ctypes.string_at(name).decode() == self.assemblies[module].entry
        _put(function, module, c_uint64)
