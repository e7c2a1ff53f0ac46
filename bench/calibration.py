"""Where a GPU begins to pay."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from bench.cases import Row


class Timing(NamedTuple):
    """One call on both back ends. The counts of labels are the CPU's."""

    largest_pass: int
    labels: int
    cpu_seconds: float
    gpu_seconds: float

    def seconds_under(self, threshold: float) -> float:
        """Under ``auto``, the CPU's work up to the threshold is lost when a pass moves."""
        if self.largest_pass <= threshold:
            return self.cpu_seconds
        return self.gpu_seconds + self.cpu_seconds * threshold / self.labels


def timings(rows: Sequence[Row], cpu: str, gpu: str) -> list[Timing]:
    """The calls that either of the solvers with these labels finished."""
    by_case = {(row["suite"], row["group"], row["instance"], row["solver"]): row for row in rows}
    pairs = [(row, by_case[*key[:3], gpu]) for key, row in by_case.items() if key[3] == cpu]
    return [
        Timing(ours["largest_pass"], ours["labels"], ours["counted_seconds"], theirs["counted_seconds"])
        for ours, theirs in pairs
        if "labels" in ours and (ours["proved"] or theirs["proved"])
    ]


def best_threshold(measured: Sequence[Timing]) -> int | None:
    """The threshold with the least geometric-mean time, or None if the CPU alone is best."""
    candidates = [math.inf, *sorted({0, *(timing.largest_pass for timing in measured)}, reverse=True)]
    best = min(candidates, key=lambda at: sum(math.log(timing.seconds_under(at)) for timing in measured))
    return None if best == math.inf else int(best)
