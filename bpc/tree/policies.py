"""What a preset does at the points of a node where the presets differ."""

from collections.abc import Callable

from bpc.branching import paper
from bpc.branching.strong import StrongBranching
from bpc.core.errors import StoppedError
from bpc.cuts.separation import PaperSeparation, Separation, drop_idle_cuts
from bpc.heuristics.diving import dive
from bpc.heuristics.improver import Improver
from bpc.heuristics.recovery import recover_as_the_paper
from bpc.heuristics.scheduler import Scheduler
from bpc.model.extensions import Candidate, Settled
from bpc.search.node import Node
from bpc.search.pricing import Pricing
from bpc.search.relaxation import Relaxation
from bpc.search.run import Run


class Policy:
    """The default preset's. `estimate` gives a node's objective after a little heuristic pricing."""

    separation: Callable[[int], Separation | PaperSeparation] = Separation

    def __init__(
        self, run: Run, pricing: Pricing, improver: Improver, estimate: Callable[[Node], float]
    ) -> None:
        self._run, self._pricing, self._improver = run, pricing, improver
        self.scheduler = Scheduler(run, pricing, improver)
        self._branching = StrongBranching(pricing.network, estimate)

    def after_convergence(self, relaxation: Relaxation) -> None:
        """Called whenever column generation ends in a fractional solution."""
        self.scheduler.after_convergence(relaxation)

    def before_branching(self, relaxation: Relaxation) -> None:
        if self._run.options.uses("cleanup"):
            drop_idle_cuts(relaxation)

    def choose(self, relaxation: Relaxation, node_work: float) -> Candidate | Settled | None:
        return self._branching.choose(relaxation, node_work)


class _PaperPolicy(Policy):
    separation = PaperSeparation

    def after_convergence(self, relaxation: Relaxation) -> None:
        """He et al. look for plans only before they branch."""

    def before_branching(self, relaxation: Relaxation) -> None:
        recover_as_the_paper(relaxation)

    def choose(self, relaxation: Relaxation, node_work: float) -> Candidate | Settled | None:
        return paper.choose(relaxation)


class _FastPolicy(Policy):
    def after_convergence(self, relaxation: Relaxation) -> None:
        """Returns only if the dive has closed the node."""
        run = self._run
        run.reporter.stage = "diving"
        if run.options.uses("diving"):
            with run.ledger.timing("heuristics"):
                dive(relaxation, self._pricing, run.ledger.work)
        self._improver.collect(early=True)
        if run.incumbent.rounded(relaxation.node.bound) < run.incumbent.cutoff:
            raise StoppedError("the fast preset stops after the root's bound and a dive")


POLICIES = {"default": Policy, "paper": _PaperPolicy, "fast": _FastPolicy}
