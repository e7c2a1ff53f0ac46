"""All that the search is given: a model, its traits, and the way to and from its client's solutions."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, Literal, NamedTuple, Protocol

from bpc.model.columns import Columns
from bpc.model.extensions import NodeSolution, Search
from bpc.model.model import Model
from bpc.model.network import Network
from bpc.model.traits import Traits

# A path in whatever form a client's own heuristics use. A solution is a list of them.
Tour = Any


class LocalSearch(Protocol):
    """A client's own ways to good solutions, which need no graph. Each gives None if it finds none."""

    def greedy(self, stop: Callable[[], bool]) -> list[Tour] | None: ...

    def improve(
        self,
        start: list[Tour] | None,
        iterations: int,
        stop: Callable[[], bool],
        seconds: float | None = None,
    ) -> list[Tour] | None:
        """One run from `start`, which may be partial. An iteration takes some 10 µs."""

    def elite_tours(self, limit: int) -> list[Tour]:
        """Paths of the good solutions met."""


class Sketch(NamedTuple):
    """The network in which local search works, and the way between its paths and a client's tours.

    Each of the `walks` lists vertices. Only their items count, and where the first lies.
    """

    network: Network
    walks: Callable[[Any], Iterable[Sequence[int]]]
    tours: Callable[[Columns], list[Tour]]


class Translator(Protocol):
    """Solutions are kept in their client's form, since the first are found before there is a graph."""

    def cost(self, solution: Any) -> float:
        """To be minimised, and without `Traits.constant`."""

    def spread(self, solution: Any) -> float:
        """The least `bpc.core.numbers.spread` of any kind of cost. A solution, if given, may show more."""

    def accepts(self, solution: Any, source: str) -> bool:
        """Whether it passes a checker that shares no logic with the search."""

    def solution_of(self, point: NodeSolution) -> Any:
        """For columns that meet all rows and lazy constraints."""

    def proposed(self, proposal: Any, search: Search) -> Any:
        """The solution that `Model.heuristic` meant, or None."""

    def columns(self, tours: Any) -> Columns:
        """The columns of those tours, or parts of a solution, that the graphs have."""

    def tours(self, columns: Columns) -> list[Tour]:
        """Where local search is to start."""

    def identity(self) -> str:
        """A text that a checkpoint knows the instance by."""

    def likeness(self, identity: str, source: str) -> Literal["same", "edited", "other"]:
        """Of the instance with such a text, perhaps from another release. "edited" is for its code."""

    def write(self, solution: Any) -> str:
        """As JSON."""

    def read(self, text: str, source: str) -> Any:
        """The inverse of `write`. Raises InputError if the text is no solution."""


class Task(NamedTuple):
    """`model` may leave its graphs to its presolve. `moves` takes a seed, and comes before `sketch`.

    `package` has the kernels that the client will want. `network` is that of `model`, if at hand.
    `first_bound` is asked before any graph is built.
    """

    model: Model
    traits: Traits
    translator: Translator
    sketch: Callable[[], Sketch | None]
    moves: Callable[[int], LocalSearch | None] = lambda seed: None
    package: str = ""
    network: Network | None = None
    first_bound: Callable[[Search], float] | None = None
