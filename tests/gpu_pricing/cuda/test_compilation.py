"""Every kernel through numba-cuda's own compiler and launch path, and then to cubins."""

import ctypes
import re

import pytest

from gpu_pricing.cuda.kernels.dominance import TILE
from tests.gpu_pricing.cuda import driverless, stand_in
from tests.gpu_pricing.cuda.battery import assert_battery_agrees
from tests.oracles.agreement import assert_agrees
from tests.oracles.paths import RULE_SETS, random_case

# Four kernels for each of two sets of resources, and those that all sets share.
KERNELS = 2 * 4 + 11
PARAMETER_BYTES = 4096


@pytest.fixture(scope="module")
def launches():
    """From calls in every mode with the fewest resources, and from calls with all and a user's."""
    with pytest.MonkeyPatch.context() as patch:
        stand_in.install(patch, driverless.Driverless)
        made = driverless.install(patch)
        for seed in range(2):
            assert_agrees(random_case(seed, RULE_SETS["capacity"]), backend="cuda")
        for seed in range(4):
            assert_battery_agrees(seed)
        yield made


@pytest.fixture(scope="module")
def libraries(launches):
    found = list(dict.fromkeys(launch.library for launch in launches))
    assert len(found) == KERNELS
    return found


@pytest.mark.parametrize("capability", [(7, 5), (8, 0), (9, 0)])
def test_every_kernel_assembles_without_spills(libraries, capability):
    for library in libraries:
        assembly = driverless.assemble(library.get_asm_str(capability), "{}{}".format(*capability))
        assert assembly.cubin.startswith(b"\x7fELF")
        assert (assembly.spilled_bytes, assembly.stack_bytes) == (0, 0), library.name


def size_of(parameter):
    """As cuda.core packs it."""
    return {bool: 1, int: 8}.get(type(parameter)) or ctypes.sizeof(parameter)


def test_each_launch_passes_what_its_kernel_declares(launches, libraries):
    declared = {}
    for library in libraries:
        ptx = library.get_asm_str((8, 0))
        header = ptx[ptx.index(".entry") :].partition(")")[0]
        sizes = [int(bits) // 8 for bits in re.findall(r"\.param \.[usfb](\d+)", header)]
        assert 8 * len(sizes) <= PARAMETER_BYTES
        declared[library] = sizes, int(re.search(r"\.maxntid (\d+)", ptx)[1])
    for launch in launches:
        assert ([size_of(value) for value in launch.parameters], launch.width) == declared[launch.library]


def test_dominance_reads_its_tiles_from_shared_memory(launches):
    sifts = {launch.library for launch in launches if launch.width == TILE}
    assert len(sifts) == 2
    for library in sifts:
        ptx = library.get_asm_str((8, 0))
        assert "ld.shared.f32" in ptx and "bar.red.or" in ptx
