"""What a pricing call reports of its work."""

from dataclasses import dataclass


@dataclass
class Statistics:
    """The work of one call. The counts do not depend on timing or on the number of threads.

    `labels` were kept, out of `extensions`. `dominance_tests` counts pairs of labels, whether a vector
    instruction or the full rule decided. The last three count work on a GPU.
    """

    backend: str = "cpu"
    seconds: float = 0.0
    passes: int = 0
    waves: int = 0
    extensions: int = 0
    labels: int = 0
    dominance_tests: int = 0
    launches: int = 0
    synchronisations: int = 0
    bytes_moved: int = 0
