"""A GPU made of the CPU: the real host code and the real kernels, with threads run in a shuffled order."""

import contextlib
from functools import cache
from unittest import mock

import numpy as np
from numba import config, njit

from gpu_pricing.cuda import device
from gpu_pricing.cuda.kernels.dominance import TILE, Block, sift
from gpu_pricing.cuda.linking import Linker, entry_point, integer_rows
from gpu_pricing.cuda.toolkit import Gpu
from gpu_pricing.cuda.views import VIEWS
from gpu_pricing.engine import backends
from gpu_pricing_jit.compiler import back_end, front_end
from tests.gpu_pricing.cuda import strict_cupy

_OPTIONS = {"_nrt": False, "error_model": "numpy", "boundscheck": True, "no_cfunc_wrapper": True}
body = None


class _LinkedLate(front_end.Draft):
    """Numba then optimises a kernel once, as a whole, where it would do so for each helper too."""

    def _get_module_for_linking(self):
        module = back_end._linked(self)
        for function in module.functions:
            if not function.is_declaration:
                function.linkage = "linkonce_odr"
        return module


class _Pipeline(front_end._Pipeline):
    def define_pipelines(self):
        pipelines = super().define_pipelines()
        self.state.library = _LinkedLate(self.state.targetctx, self.state.func_id.func_qualname)
        return pipelines


def _part(function):
    return front_end._Function(function, {}, front_end._OPTIONS | _OPTIONS, _Pipeline)


@_part
def _atomic_add(array, index, value):
    old = array[index]
    array[index] = old + value
    return old


@_part
def _atomic_min(array, index, value):
    old = array[index]
    array[index] = min(old, value)
    return old


@_part
def _atomic_max(array, index, value):
    old = array[index]
    array[index] = max(old, value)
    return old


# A block's threads all finish the loop before a barrier, so there is nothing to wait for.
SUPPLIED = (
    VIEWS
    | {"atomic_add": _atomic_add, "atomic_min": _atomic_min, "atomic_max": _atomic_max}
    | {"barrier": _part(lambda: None), "barrier_any": _part(lambda flag: flag)}
)
_LINKER = Linker(_part, SUPPLIED)


def _each_thread(runs, team, count, arguments):
    for run in runs:
        for thread in team:
            if run * len(team) + thread < count:
                body(run * len(team) + thread, *arguments)


def _each_block(blocks, team, shared, arguments):
    for number in blocks:
        body(Block(number, len(blocks), len(team), team, shared[0], shared[1]), *arguments)


def template_of(kernel):
    return _each_block if kernel is sift else _each_thread


@cache
def _compiled(kernel, kinds):
    entry, cacheable = entry_point(template_of(kernel), kernel, kinds, body=_LINKER.body(kernel, kinds))
    return njit(cache=cacheable, **_OPTIONS)(entry)


def _light_optimisation():
    """Compiling is most of these tests' time."""
    return mock.patch.object(config, "OPT", type(config.OPT)(1))


class View:
    """What `as_cuda_array` gives: only kernels can use it."""

    def __init__(self, held):
        self.held, self.ndim, self.dtype = held, held.ndim, held.dtype


def _unwrapped(view):
    assert type(view) is View, "a kernel would copy a host array, and would have to inspect one of CuPy's"
    return view.held


class StandIn(Gpu):
    """`seed` decides the order of blocks, and of the threads within them."""

    def __init__(self, number=0, seed=0):
        super().__init__(strict_cupy, number)
        self._random = np.random.default_rng(seed)

    @property
    def peak_bytes(self):
        return self._pool.peak

    def _context(self):
        return contextlib.nullcontext()

    def view(self, array):
        strict_cupy.require_active()
        assert array.held.flags.c_contiguous, "kernels are compiled for C order"
        return View(array.held)

    def entry(self, kernel, kinds):
        """The compiled kernel, and the context in which it is to compile."""
        return _compiled(kernel, kinds), _light_optimisation

    def launcher(self, kernel, kinds, arguments):
        (compiled, compiling), signature = self.entry(kernel, kinds), _shape_of(arguments)

        def launch(count, arguments):
            strict_cupy.require_active()
            assert type(count) is int and count > 0
            assert _shape_of(arguments) == signature, "the compiled kernel would misread these arguments"
            blocks, team = self._random.permutation(-(-count // TILE)), self._random.permutation(TILE)
            third = np.full((2, integer_rows(kinds), TILE), -77, np.int32) if kernel is sift else count
            with contextlib.nullcontext() if compiled.overloads else compiling():
                compiled(blocks, team, third, device.mapped(_unwrapped, arguments))

        return launch


def _shape_of(value):
    """All that a Numba type says of an argument, at a tenth of the cost."""
    if isinstance(value, tuple):
        return type(value), [_shape_of(part) for part in value]
    return (value.ndim, value.dtype) if type(value) is View else type(value)


def install(monkeypatch, make=StandIn):
    """Give every pricer a stand-in for its GPU. Returns the list of those made."""
    made = []

    def open_runtime(number):
        made.append(make(number, seed=len(made)))
        return made[-1]

    monkeypatch.setattr(device, "open_runtime", open_runtime)
    monkeypatch.setattr(backends, "_gpu_is_conceivable", lambda: True)
    return made
