"""He et al.'s branching (their section 4.6): the vehicle count, then a pair's outflow, then an arc."""

from bpc.branching.candidates import Candidates
from bpc.model.extensions import Candidate, Settled
from bpc.search.relaxation import Relaxation


def choose(relaxation: Relaxation) -> Candidate | Settled | None:
    candidates = Candidates(relaxation)
    found = candidates.vehicles() or candidates.variables() or candidates.pairs() or candidates.arcs()
    if not found:
        if isinstance(own := candidates.own(False), Settled):
            return own
        found = [candidate for family in own[0] for candidate in family] or candidates.last_families()
    return max(found, key=lambda candidate: candidate.balance, default=None)
