"""Running sums whose length the device alone knows, in two launches of the same size.

Each thread has a run of the values. The first launch sums the runs and the blocks; the second writes.
"""

from typing import Any

from gpu_pricing.cuda.kernels import layout as at
from gpu_pricing.cuda.kernels.launching import launched
from gpu_pricing.cuda.kernels.layout import Block, Network
from gpu_pricing.cuda.kernels.primitives import barrier, index

WIDTH, MOST_BLOCKS = 128, 128
SHORTEST_RUN = 16
SUMS = (WIDTH + 1) * MOST_BLOCKS
_BLOCK_SUMS = WIDTH * MOST_BLOCKS


def _run(block: Block, count: int) -> tuple[int, int]:
    length = max(SHORTEST_RUN, -(-count // (block.blocks * block.width)))
    first = (block.number * block.width + block.thread) * length
    return first, min(first + length, count)


def _share(block: Block, network: Network, total: int, count: int) -> None:
    """Note what the block's earlier runs hold. Two int32 halves carry a sum through shared memory."""
    block.shared[0, block.thread], block.shared[1, block.thread] = total >> 31, total & 0x7FFFFFFF
    barrier()
    if _run(block, count)[0] < count:
        earlier = 0
        for thread in range(block.thread):
            earlier += (index(block.shared[0, thread]) << 31) + block.shared[1, thread]
        network.sums[block.number * block.width + block.thread] = earlier
        if block.thread == block.width - 1:
            network.sums[_BLOCK_SUMS + block.number] = earlier + total


def _before(block: Block, network: Network) -> int:
    earlier = network.sums[block.number * block.width + block.thread]
    for number in range(block.number):
        earlier += network.sums[_BLOCK_SUMS + number]
    return earlier


def _two(_: int) -> int:
    return 2


@launched(halts=True, width=WIDTH, shared_rows=_two)
def count_living(block: Block, network: Network, marks: Any) -> None:
    total, (first, end) = 0, _run(block, network.control[at.PAIRS])
    for pair in range(first, end):
        total += marks[at.ALIVE, pair]
    _share(block, network, total, network.control[at.PAIRS])


@launched(halts=True, width=WIDTH, shared_rows=_two)
def list_living(block: Block, network: Network, marks: Any) -> None:
    first, end = _run(block, network.control[at.PAIRS])
    rank = _before(block, network) if first < end else 0
    for pair in range(first, end):
        if marks[at.ALIVE, pair]:
            marks[at.MEMBERS, rank] = pair
            rank += 1
        marks[at.RANKS, pair] = rank


@launched(halts=True, width=WIDTH, shared_rows=_two)
def count_pairs(block: Block, network: Network) -> None:
    total, (first, end) = 0, _run(block, len(network.sizes))
    for slot in range(first, end):
        total += network.sizes[slot]
    _share(block, network, total, len(network.sizes))


@launched(halts=True, width=WIDTH, shared_rows=_two)
def place_pairs(block: Block, network: Network) -> None:
    first, end = _run(block, len(network.sizes))
    total = _before(block, network) if first < end else 0
    for slot in range(first, end):
        total += network.sizes[slot]
        network.ends[slot] = total
