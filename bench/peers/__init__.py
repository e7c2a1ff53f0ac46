"""Other solvers, each run from a program that the user has installed."""

from collections.abc import Callable
from typing import Protocol

from bench.cases import Case, Row
from bench.peers.bgspprc import Bgspprc
from bench.peers.release import Release
from bench.peers.vrp_solver_easy import VrpSolverEasy
from bpc import InputError


class Peer(Protocol):
    """`version` names everything about the peer that can change a result."""

    label: str
    version: str

    def takes(self, case: Case) -> bool:
        """Whether it can answer the same question as we do."""

    def run(self, case: Case, time_limit: float) -> Row:
        """Its answer, timed by its own clock."""


PEERS: dict[str, Callable[[str, int], Peer]] = {
    "bgspprc": Bgspprc,
    "vrpsolvereasy": VrpSolverEasy,
    "release": Release,
}


def peer_from(text: str, threads: int) -> Peer:
    """The peer that ``NAME=PATH`` stands for."""
    name, _, path = text.partition("=")
    if name.lower() not in PEERS or not path:
        raise InputError(f"--peer takes {' or '.join(f'{name}=PATH' for name in PEERS)}, not {text!r}")
    return PEERS[name.lower()](path, threads)
