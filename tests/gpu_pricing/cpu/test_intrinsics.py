import platform
import re

import numpy as np
import pytest
from numba import njit

from gpu_pricing.cpu.intrinsics import BLOCK
from gpu_pricing.cpu.lowering import at_most, avoiding, pointer

_PACKED = {
    "x86_64": (r"\bv?cmp\w*ps\b", r"\bv?(pcmpeqd|ptestnmd)\b", r"\bv?u?comiss\b"),
    "aarch64": (r"\bfcm[gl]e\b.*\.4s", r"\bcm(eq|tst)\b.*\.4s", r"\bfcmp\b"),
}


@njit
def sieve(costs, limit, digests, foreign):
    return at_most(pointer(costs, 0), limit) & avoiding(pointer(digests, 0), foreign)


def test_the_sieve_is_right_and_compiles_to_vector_instructions():
    costs, digests = np.arange(BLOCK, dtype=np.float32), np.arange(BLOCK, dtype=np.uint32)
    costs[4] = np.nan
    hits = sieve(costs, np.float32(9), digests, np.uint32(2))
    assert [at for at in range(BLOCK) if hits >> at & 1] == [0, 1, 5, 8, 9]
    if platform.machine() not in _PACKED:
        pytest.skip("the instructions of this processor are not listed")
    floats, masks, scalar = _PACKED[platform.machine()]
    assembly = sieve.inspect_asm(sieve.signatures[0])
    assert re.search(floats, assembly)
    assert re.search(masks, assembly)
    assert not re.search(scalar, assembly)
