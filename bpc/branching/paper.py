"""He et al.'s branching (their section 4.6): the vehicle count, then a pair's outflow, then an arc."""

from bpc.branching.candidates import Candidate, Candidates
from bpc.search.relaxation import Relaxation


def choose(relaxation: Relaxation) -> Candidate | None:
    candidates = Candidates(relaxation)
    found = candidates.vehicles() or candidates.pairs() or candidates.arcs()
    own = relaxation.run.formulation.candidates
    found = found or [candidate for family in own(relaxation, False) for candidate in family]
    return max(found, key=lambda candidate: candidate.balance, default=None)
