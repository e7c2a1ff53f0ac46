"""How the loops call a resource's compiled methods, and how an exception comes back."""

import ctypes
import pickle
from typing import Any

import numpy as np

from gpu_pricing_jit.layouts import words_of

# After ``self``: each letter is a state, a whole number or a float.
PARAMETERS = {
    "start": "si",
    "start_back": "si",
    "extend": "ssiii",
    "extend_back": "ssiii",
    "dominate": "ssi",
    "cover": "ssif",
    "join": "ssiii",
    "partner_limit": "siiii",
}

# In place of the address of Numba's record of an exception: it is in `_raised`, by the address of the data.
_HELD_HERE = -1
_raised: dict[int, BaseException] = {}


class _Raised(ctypes.Structure):
    """How Numba's record of an exception begins."""

    _fields_ = (("pickled", ctypes.c_void_p), ("size", ctypes.c_int))


def data_of(rule: Any, width: int) -> np.ndarray:
    """What the methods take as ``self``: a word to note an exception in, the fields, and a state's width."""
    return np.array([0, *words_of(rule), width], np.int64)


def note_raised(data: int, error: BaseException) -> None:
    """`data` is the address of what `data_of` made."""
    _raised[data] = error
    ctypes.c_int64.from_address(data).value = _HELD_HERE


def raise_noted(data: np.ndarray) -> None:
    """Raise what a method raised, if one did."""
    if noted := int(data[0]):
        data[0] = 0
        if noted == _HELD_HERE:
            raise _raised.pop(data.ctypes.data)
        record = _Raised.from_address(noted)
        kind, arguments, _ = pickle.loads(ctypes.string_at(record.pickled, record.size))
        raise kind(*arguments or ())
