"""The stand-in must compute what a GPU would, and must notice what a GPU would not forgive."""

import numpy as np
import pytest
from cuda.bindings import driver as cuda

from tests.gpu_pricing.cuda.stand_in import strict_cupy
from tests.gpu_pricing.cuda.stand_in.driver import Program


def run(driver, code, blocks=1, width=1):
    """The driver's result, and four words at the address in %out."""
    cells = np.zeros(4, np.int64)
    words = np.array([cells.ctypes.data], np.uint64)
    pointers = np.array([words.ctypes.data], np.uint64)
    program = Program(f".entry k(.param .u64 p) {{ ld.param.u64 %out, [p]; {code} ret; }}", -1)
    driver.allow(cells.ctypes.data, cells.nbytes)
    try:
        return cuda.cuLaunchKernel(program.handle, blocks, 1, 1, width, 1, 1, 0, 0, pointers.ctypes.data, 0)[
            0
        ], cells.tolist()
    finally:
        driver.forbid(cells.ctypes.data)


@pytest.mark.parametrize(
    ("code", "expected"),
    [
        ("mul.wide.s32 %a, -3, 2000000000;", -6_000_000_000),
        ("mul.hi.u64 %a, -1, 4;", 3),
        ("shr.s64 %a, -8, 70;", -1),
        ("shl.b64 %a, 1, 64;", 0),
        ("shr.u32 %b, -1, 28; cvt.u64.u32 %a, %b;", 15),
        ("cvt.rzi.s64.f64 %a, 0d7FF0000000000000;", 2**63 - 1),
        ("cvt.rmi.s64.f64 %a, 0dBFF8000000000000;", -2),
        ("setp.leu.f64 %p, 0d7FF8000000000000, 0d0; selp.b64 %a, 1, 2, %p;", 1),
        ("setp.ne.f64 %p, 0d7FF8000000000000, 0d0; selp.b64 %a, 1, 2, %p;", 2),
        ("bfe.s64 %a, 240, 4, 4;", -1),
        ("mov.b64 {%b, %c}, 0x200000001; mov.b64 %a, {%c, %b};", 0x100000002),
        ("mov.u64 %a, 5; { .reg .b64 %a; mov.u64 %a, 6; }", 5),
    ],
)
def test_instructions_follow_the_ptx_manual(driver, code, expected):
    assert run(driver, f"{code} st.global.u64 [%out], %a;") == (0, [expected, 0, 0, 0])


def test_a_race_loses_updates_where_an_atomic_does_not(driver):
    code = "ld.global.u64 %a, [%out]; add.s64 %a, %a, 1; st.global.u64 [%out], %a;"
    result, (racy, atomic, *_) = run(driver, f"{code} red.global.add.u64 [%out+8], 1;", blocks=50)
    assert result == 0 and racy < atomic == 50


def test_a_barrier_waits_for_all_and_gathers_their_votes(driver):
    code = "red.global.add.u64 [%out], 1; setp.eq.u32 %p, %tid.x, 3; bar.red.or.pred %q, 0, %p;"
    code += "ld.global.u64 %a, [%out]; @%q red.global.add.u64 [%out+8], %a;"
    assert run(driver, code, width=10) == (0, [10, 100, 0, 0])


@pytest.mark.parametrize(
    ("code", "result"),
    [
        ("st.global.u64 [%out+32], 1;", 700),
        ("ld.global.u64 %a, [%out+4];", 700),
        ("ld.shared.u32 %a, [0];", 700),
        ("setp.eq.u32 %p, %tid.x, 0; @%p bar.sync 0;", 719),
    ],
)
def test_bad_addresses_and_missed_barriers_fail_the_launch(driver, code, result):
    assert run(driver, code, width=2)[0] == result


@pytest.mark.parametrize("code", ["shfl.sync.up.b32 %a, %b, 1, 0, -1;", "add.ftz.f32 %a, %a, %a;"])
def test_what_is_not_known_is_refused(driver, code):
    with pytest.raises(NotImplementedError):
        run(driver, code)


def test_a_block_that_is_cut_counts_against_the_limit(driver, monkeypatch):
    monkeypatch.setattr(strict_cupy, "require_active", lambda: None)
    pool = strict_cupy.MemoryPool()
    pool.set_limit(size=10 * 512)
    pool.malloc(6 * 512)
    small = pool.malloc(512)
    with pytest.raises(MemoryError):
        pool.malloc(7 * 512)
    del small
    assert len(pool.malloc(7 * 512)) == pool.total_bytes()
    pool.free_all_blocks()
