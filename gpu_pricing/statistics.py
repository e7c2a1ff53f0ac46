"""What a pricing call reports of its work."""

from dataclasses import dataclass


@dataclass
class Statistics:
    """The work of one call. The counts do not depend on timing or on the number of threads.


    Attributes
    ----------
    backend
        ``"cuda"`` if any pass ran on a GPU, and otherwise ``"cpu"``.
    seconds
        Without compilation.
    passes, waves
        Runs of the labeling, and the batches of labels in them.
    extensions, labels
        The labels that were made, and those of them that were kept.
    dominance_tests
        Pairs of labels, whether a vector instruction or the full rule decided.
    launches, synchronisations, bytes_moved
        Work on a GPU: kernels, waits of the host, and copies between the two.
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
