"""The part of CuPy that the back end uses, on NumPy, refusing all else.

Each function takes only arguments that CuPy 14's source takes, in the sense that it gives them. Arrays have
no arithmetic, no conversion to the host and no fancy indexing, which would launch or synchronise unseen.
New memory holds junk, and everything but indexing needs a context, the stream and an allocator.
"""

import contextlib
import threading
import time
import weakref
from types import SimpleNamespace

import numpy as np


class OutOfMemoryError(MemoryError):
    __module__ = "cupy.cuda.memory"


class _Current(threading.local):
    stream = allocator = None


_current = _Current()
driver = None  # set when the stand-in is installed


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
        _current.stream = (self, _current.stream)

    def __exit__(self, *_):
        _current.stream = _current.stream[1]


def require_active():
    assert None not in (driver.device, _current.stream, _current.allocator), "outside Runtime.activated"


class _Chunk:
    """A part of a block, between its neighbours."""

    def __init__(self, size, before=None, after=None):
        self.size, self.before, self.after, self.is_free = size, before, after, True


class MemoryPool:
    """CuPy's rules: the best free chunk is cut to size, and free neighbours merge.

    Only blocks that are not cut go back to the driver, and the limit is on all that the pool holds.
    """

    held_by_all = peak = 0

    def __init__(self):
        self._free, self._held, self._limit = [], 0, 0

    def set_limit(self, size=None, fraction=None):
        assert type(size) is int and size > 0 and fraction is None
        self._limit = size

    def total_bytes(self):
        return self._held

    def malloc(self, size):
        began = time.thread_time()
        rounded, memory = -(-size // 512) * 512, np.full(size + 8 & -8, 0x7B, np.uint8)[:size]
        if size:
            chunk = self._cut(rounded)
            driver.allow(memory.ctypes.data, size)
            weakref.finalize(memory.base, self._put_back, chunk, memory.ctypes.data).atexit = False
        driver.machine.seconds += time.thread_time() - began
        return memory

    def free_all_blocks(self):
        require_active()
        for chunk in [chunk for chunk in self._free if not (chunk.before or chunk.after)]:
            self._free.remove(chunk)
            self._hold(-chunk.size)

    def __del__(self):
        if self._held and driver.device is None:
            driver.opened.add(0)  # CUDA's runtime frees on GPU 0 unless another is current
        self._hold(-self._held)

    def _hold(self, size):
        pools = type(self)
        self._held, pools.held_by_all = self._held + size, pools.held_by_all + size
        pools.peak = max(pools.peak, pools.held_by_all)

    def _cut(self, size):
        if fitting := [chunk for chunk in self._free if chunk.size >= size]:
            self._free.remove(chunk := min(fitting, key=lambda chunk: chunk.size))
        else:
            if self._limit and self._held + size > self._limit:
                self.free_all_blocks()
            if self._limit and self._held + size > self._limit:
                raise OutOfMemoryError
            self._hold(size)
            chunk = _Chunk(size)
        if chunk.size > size:
            self._free.append(rest := _Chunk(chunk.size - size, chunk, chunk.after))
            if chunk.after:
                chunk.after.before = rest
            chunk.size, chunk.after = size, rest
        chunk.is_free = False
        return chunk

    def _put_back(self, chunk, address):
        driver.forbid(address)
        chunk.is_free = True
        self._free.append(chunk)
        for first in (chunk, chunk.before):
            if first and first.is_free and first.after and first.after.is_free:
                self._free.remove(second := first.after)
                first.size, first.after = first.size + second.size, second.after
                if first.after:
                    first.after.before = first


class ndarray:
    __slots__ = ("held",)

    def __init__(self, held):
        self.held = held

    shape = property(lambda self: self.held.shape)
    ndim = property(lambda self: self.held.ndim)
    dtype = property(lambda self: self.held.dtype)
    nbytes = property(lambda self: self.held.nbytes)

    flags = property(lambda self: self.held.flags)
    data = property(lambda self: SimpleNamespace(ptr=self.held.ctypes.data if self.held.size else 0))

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
        assert self.ndim == 1 and self.flags.c_contiguous
        return ndarray(self.held.view(dtype))

    def reshape(self, *shape):
        assert self.flags.c_contiguous, "this would copy"
        return ndarray(self.held.reshape(shape))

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


cuda = SimpleNamespace(
    MemoryPool=MemoryPool,
    Stream=SimpleNamespace(null=_NullStream()),
    using_allocator=lambda allocator: _setting("allocator", allocator),
)
