"""The part of CuPy that the back end uses, on NumPy, refusing all else.

Each function takes only arguments that CuPy 14's source takes, in the sense that it gives them. Arrays have
no arithmetic, no conversion to the host and no fancy indexing, which would launch or synchronise unseen.
New memory holds junk, and everything but indexing needs the device, the stream and the pool to be current.
"""

import contextlib
import threading
import weakref
from types import SimpleNamespace

import numpy as np


class OutOfMemoryError(MemoryError):
    __module__ = "cupy.cuda.memory"


class _Current(threading.local):
    device = stream = allocator = None


_current = _Current()


@contextlib.contextmanager
def _setting(name, value):
    before = getattr(_current, name)
    setattr(_current, name, value)
    try:
        yield
    finally:
        setattr(_current, name, before)


class _NullStream:
    def __enter__(self):
        _current.stream = self

    def __exit__(self, *_):
        _current.stream = None


def require_active():
    assert None not in (_current.device, _current.stream, _current.allocator), "outside Runtime.activated"


class MemoryPool:
    def __init__(self):
        self.used = self.peak = self.limit = 0

    def set_limit(self, size=None, fraction=None):
        assert type(size) is int and size > 0 and fraction is None
        self.limit = size

    def malloc(self, size):
        rounded = -(-size // 512) * 512
        if self.limit and self.used + rounded > self.limit:
            raise OutOfMemoryError
        self.used += rounded
        self.peak = max(self.peak, self.used)
        memory = np.full(size, 0x7B, np.uint8)
        weakref.finalize(memory, self._free, rounded)
        return memory

    def _free(self, size):
        self.used -= size

    def free_all_blocks(self):
        require_active()


class ndarray:
    __slots__ = ("held",)

    def __init__(self, held):
        self.held = held

    shape = property(lambda self: self.held.shape)
    ndim = property(lambda self: self.held.ndim)
    dtype = property(lambda self: self.held.dtype)
    nbytes = property(lambda self: self.held.nbytes)

    @property
    def __cuda_array_interface__(self):
        return {
            "shape": self.shape,
            "typestr": self.dtype.str,
            "descr": self.dtype.descr,
            "stream": 1,
            "version": 3,
            "strides": None if self.held.flags.c_contiguous else self.held.strides,
            "data": (self.held.ctypes.data if self.held.size else 0, False),
        }

    def __len__(self):
        return len(self.held)

    def __getitem__(self, key):
        assert all(type(part) in (int, slice) for part in (key if isinstance(key, tuple) else (key,)))
        view = self.held[key]
        assert view.ndim, "CuPy gives an array here, where NumPy gives a number"
        return ndarray(view)

    def __array__(self, *_, **__):
        raise TypeError("CuPy allows no implicit conversion to a NumPy array")

    def __bool__(self):
        raise TypeError("this would synchronise")

    def view(self, dtype):
        assert np.dtype(dtype).itemsize == self.dtype.itemsize
        return ndarray(self.held.view(dtype))

    def fill(self, value):
        require_active()
        assert type(value) in (int, float)
        self.held.fill(value)


def empty(shape, *, dtype):
    require_active()
    assert np.dtype(dtype).kind in "biuf", "CuPy has no structured or object arrays"
    assert all(type(side) is int for side in (shape if isinstance(shape, tuple) else (shape,)))
    memory = _current.allocator(int(np.prod(shape)) * np.dtype(dtype).itemsize)
    return ndarray(memory.view(dtype).reshape(shape))


def array(obj, *, order):
    assert type(obj) is np.ndarray and order == "C"
    made = empty(obj.shape, dtype=obj.dtype)
    made.held[...] = obj
    return made


def asnumpy(a):
    require_active()
    return a.held.copy()


def copyto(dst, src):
    require_active()
    assert dst.shape == src.shape and dst.dtype == src.dtype and not np.shares_memory(dst.held, src.held)
    dst.held[...] = src.held


def cumsum(a, *, dtype, out):
    """CuPy copies `a` to `out` and scans it in place, with no other array only if `out` is contiguous."""
    require_active()
    assert a.ndim == 1 and len(a) and a.shape == out.shape and out.held.flags.c_contiguous
    assert a.dtype == dtype == out.dtype
    np.cumsum(a.held, dtype=dtype, out=out.held)


def lexsort(keys):
    """Unlike NumPy's, it takes one array of rank two and no tuple. Thrust borrows from the pool."""
    assert keys.ndim == 2 and keys.shape[1] and not np.isnan(keys.held).any()
    order = empty(keys.shape[1], dtype=np.intp)
    empty(keys.shape[1] + keys.held.size * (not keys.held.flags.c_contiguous), dtype=np.int64)
    order.held[:] = np.lexsort(keys.held)
    return order


def take(a, indices, *, axis):
    assert axis == 1 and indices.dtype == np.intp
    return array(np.take(a.held, indices.held, axis=axis), order="C")


def _properties(number):
    return {"name": b"Stand-in", "major": 8, "minor": 0, "totalGlobalMem": 16 * 10**9}


cuda = SimpleNamespace(
    Device=lambda number: _setting("device", number),
    MemoryPool=MemoryPool,
    Stream=SimpleNamespace(null=_NullStream()),
    using_allocator=lambda allocator: _setting("allocator", allocator),
    runtime=SimpleNamespace(
        getDeviceCount=lambda: 2, getDeviceProperties=_properties, memGetInfo=lambda: (15 * 10**9, 16 * 10**9)
    ),
)
