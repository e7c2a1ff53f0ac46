"""What every part of one solve shares: its task, its limits, and the ways to offer it a solution."""

import logging
import math
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from math import inf
from typing import Any

import numpy as np

from bpc.core.deadline import Deadline
from bpc.core.errors import InputError, users_code
from bpc.core.options import Options
from bpc.core.plan import Progress
from bpc.model.assembly import assemble
from bpc.model.columns import Columns
from bpc.model.extensions import NodeSolution, Presolved, Search
from bpc.model.model import Model
from bpc.model.network import Network, listed
from bpc.model.rows import Row, RowSet
from bpc.model.task import Task
from bpc.model.translation import ModelTranslator
from bpc.search.incumbent import Incumbent
from bpc.search.ledger import Ledger
from bpc.search.reporter import Reporter

logger = logging.getLogger("bpc")

# Between the LP solvers' tolerance and the checker's.
_VIOLATION = 5e-7


class Run:
    """`model` and `network` are as presolve has left them."""

    network: Network

    def __init__(
        self,
        make_task: Callable[[], Task],
        options: Options,
        deadline: Deadline | None = None,
        limit: float = inf,
        progress: Callable[[Progress], None] | None = None,
    ) -> None:
        self.make_task, self.options, self.tuning = make_task, options, options.tuning
        self.deadline = deadline or Deadline()
        self.task = task = make_task()
        self.model, self.traits, self.translator = task.model, task.traits, task.translator
        self.incumbent, self.lower_bound = Incumbent(task, options.gap, limit), -inf
        self.ledger = Ledger()
        self.reporter = Reporter(self.incumbent, self.ledger, self.deadline, self.traits.constant, progress)

    def poll(self) -> bool:
        """Whether the deadline has passed. For the main thread, as it keeps the progress display alive."""
        if self.reporter.is_due():
            self.reporter.report(self.lower_bound)
        return self.deadline.has_passed()

    def check(self) -> None:
        if self.poll():
            raise self.deadline.error()

    def extension_point(self) -> AbstractContextManager[None]:
        """To call one in. Those of the five problems are no user's code."""
        return users_code() if isinstance(self.translator, ModelTranslator) else nullcontext()

    @property
    def search(self) -> Search:
        cutoff = self.incumbent.cutoff
        if constant := self.traits.constant:
            cutoff = math.nextafter(cutoff + constant, inf)
        return Search(-cutoff if self.model.maximise else cutoff, self.poll, self.check, self.options)

    def presolve(self, cutoff: float) -> float:
        """Build the network, which may lack what only solutions from `cutoff` up use. Returns a bound."""
        model, answer = self.task.model, Presolved(self.task.model)
        if model.presolve is not None:
            with self.incumbent.holding_cutoff(cutoff), self.extension_point():
                given = model.presolve(model._copy(), self.search)
            if isinstance(given, Model) and not _has_same_columns(model, given):
                raise InputError("presolve may add constraints, but no lazy ones, no paths and no variables")
            if not isinstance(given, Model | Presolved):
                raise InputError(f"presolve must return the model that it is given, not {given!r}")
            answer = Presolved(given) if isinstance(given, Model) else given
        self.ledger.work += answer.work
        if answer.model is not None:
            self.model = answer.model
            known = self.task.network if answer.model is model else None
            self.network = known or assemble(answer.model, answer.structure)
        return max(answer.bound, self.traits.least_cost)

    def offer(self, solution: Any, source: str) -> bool:
        """Keep a solution if it is the best so far. It must pass the checker, since it will prune nodes."""
        if solution is None:
            return False
        cost = self.translator.cost(solution)
        if self.incumbent.rules_out(cost):
            return False
        with self.extension_point():
            if not self.translator.accepts(solution, source):
                return False
        self.incumbent.update(solution, cost, self.ledger.work)
        self.ledger.counts[f"plans_from_{source}"] += 1
        logger.debug("%.2f s: solution of cost %.6f from %s", self.deadline.seconds, cost, source)
        self.reporter.report(self.lower_bound)
        return True

    def offer_columns(self, columns: Columns, uses: np.ndarray, source: str) -> list[Row]:
        """Offer columns that meet every row. Returns the lazy constraints that they violate, if any."""
        network = self.network
        uses = np.where(network.is_whole(columns), np.rint(uses), uses)
        point = NodeSolution(network, columns.take(uses > 0), uses[uses > 0], self.search)
        if self.model.lazy_constraints is not None:
            with self.extension_point():
                lazy = listed(self.model.lazy_constraints(point))
            rows = RowSet(network.rows_of(lazy, is_cut=True), network.graph)
            coefficients = rows.coefficients(point.columns)
            sums, margin = point.uses @ coefficients, _VIOLATION + 1e-10 * (point.uses @ abs(coefficients))
            if (violated := (sums < rows.lower - margin) | (sums > rows.upper + margin)).any():
                return [rows.rows[at] for at in np.argsort(~violated, kind="stable").tolist()]
        self.offer(self.translator.solution_of(point), source)
        return []

    def offer_written(self, text: str | None, source: str) -> None:
        if text is not None:
            self.offer(self.translator.read(text, f"the solution from the {source}"), source)


def _has_same_columns(model: Model, other: Model) -> bool:
    own, others = (
        [*map(id, each.path_sets + each.variables), each.maximise, each.lazy_constraints]
        for each in (model, other)
    )
    return own == others
