"""When to save a search, and how much of a saved one still holds under the present settings."""

import logging
import os
import time
from contextlib import suppress
from dataclasses import replace
from math import inf, nextafter
from pathlib import Path

import numpy as np

from bpc.core.atomic import require_writable
from bpc.core.errors import InputError
from bpc.model.precision import OFF_STEP
from bpc.search.node import Node
from bpc.search.run import Run
from bpc.tree.checkpoints import archive
from bpc.tree.checkpoints.packing import ForeignTreeError, pack, unpack
from bpc.tree.tree import Tree

logger = logging.getLogger("bpc")

# However short the interval, the search gets this many times as long as a save takes.
_SEARCH_PER_SAVE = 9


def saved_instance(path: str | os.PathLike[str]) -> str | None:
    """The text by which a checkpoint knows its instance; None if there is no sound file."""
    try:
        return archive.read(Path(path)).instance if Path(path).is_file() else None
    except InputError:
        return None


class Checkpointer:
    """Looks after one run's checkpoint. Until `attach`, each save passes the file's tree on as it was."""

    def __init__(self, path: str | os.PathLike[str], interval: float, run: Run) -> None:
        """Resume the plan and the bound. Raises InputError, and writes nothing, if the file is of no use."""
        self._path, self._interval, self._run = Path(path), interval, run
        self._tree: Tree | None = None
        self._has_tree = False  # whether the file holds a tree that this run can answer for
        require_writable(path)
        self._saved = self._load()
        self._due = time.monotonic() + interval
        if self._saved.plan is not None:
            run.offer(run.translator.read(self._saved.plan, f"{path}: the checkpoint's plan"), "checkpoint")
        run.lower_bound = _shifted_down(self._saved.bound, -run.traits.constant)
        run.ledger.inherit_work(self._saved.work)
        run.reporter.watchers.append(self._save_if_due)

    def _load(self) -> archive.Saved:
        path, translator = self._path, self._run.translator
        instance = translator.identity()
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: a checkpoint must be an ordinary file")
        if not path.exists() or not path.stat().st_size:
            return archive.Saved(instance, None, -inf, 0.0, None)
        saved = archive.read(path)
        likeness = translator.likeness(saved.instance, f"{path}: instance.json")
        if likeness == "other":
            raise InputError(f"{path}: this checkpoint belongs to another instance; name another file")
        if likeness == "edited":
            logger.warning(
                "%s: a resource or the lazy constraints have changed, so the search starts again", path
            )
            saved = saved._replace(bound=-inf, tree=None)
            try:
                translator.read(saved.plan or "", str(path))
            except InputError:
                saved = saved._replace(plan=None)
        return saved._replace(instance=instance)

    def graph_cutoff(self) -> float:
        """The cutoff to build the graphs under: the saved tree's, if that tree can answer this run."""
        run, tree = self._run, self._saved.tree
        if tree is None:
            return run.incumbent.cutoff
        if tree.constant != run.traits.constant:
            self._restart("it counts a constant cost otherwise")
            return run.incumbent.cutoff
        # The plan's cost has been summed afresh, so the same settings may move the cutoff by its last bits.
        if run.incumbent.rounded(tree.cutoff) + OFF_STEP * abs(tree.cutoff) >= run.incumbent.cutoff:
            return tree.graph_cutoff
        self._restart(f"it holds no plans from {tree.cutoff:.10g} up, which this gap and cutoff ask about")
        return run.incumbent.cutoff

    def attach(self, tree: Tree, root: Node) -> None:
        """Fill an empty tree with the saved nodes, or else with `root`, and save that tree from now on."""
        if self._saved.tree is not None:
            try:
                frontier = unpack(self._saved.tree, self._run.network)
            except ForeignTreeError as error:
                self._restart(str(error))
            else:
                tree.graft(frontier._replace(nodes=_remembering(frontier.nodes, root.memory)))
                self._run.ledger.counts["resumed_nodes"] = len(frontier.nodes)
        if self._saved.tree is None:
            tree.add(root)
        self._has_tree = self._saved.tree is not None
        self._tree, self._saved = tree, self._saved._replace(tree=None)

    def detach(self) -> None:
        """After an interrupt, which may have torn the tree in mid-change: keep the one that the file has."""
        if self._tree is not None:
            self._tree = None
            with suppress(InputError):
                self._saved = self._saved._replace(
                    tree=archive.read(self._path).tree if self._has_tree else None
                )

    def _restart(self, cause: str) -> None:
        logger.warning(
            "%s: the plan and the bound are kept, but the tree starts again: %s", self._path, cause
        )
        self._saved = self._saved._replace(tree=None)

    def _save_if_due(self) -> None:
        if time.monotonic() >= self._due:
            self.save()

    def save(self) -> None:
        """A failure, such as a full disk, is logged: it must not cost the search its result."""
        run, began = self._run, time.monotonic()
        with run.ledger.timing("checkpoint"):
            try:
                # The saved plan stays if a cutoff has kept the run from taking it up.
                plan, constant = run.incumbent.written() or self._saved.plan, run.traits.constant
                saved = self._saved._replace(
                    plan=plan, bound=_shifted_down(run.lower_bound, constant), work=run.ledger.work
                )
                if self._tree is not None:
                    tree = pack(self._tree.frontier(), run.network, self._tree.graph_cutoff)
                    saved = saved._replace(tree=tree._replace(constant=constant))
                archive.write(self._path, saved)
                self._has_tree = saved.tree is not None
            except (InputError, OSError, MemoryError) as error:
                logger.warning("%s; the checkpoint was not updated", str(error) or "out of memory")
        now = time.monotonic()
        self._due = now + max(self._interval, _SEARCH_PER_SAVE * (now - began))


def _shifted_down(bound: float, constant: float) -> float:
    """The sum, rounded so that it is still a bound."""
    return nextafter(bound + constant, -inf) if constant and bound < inf else bound


def _remembering(nodes: list[Node], least: np.ndarray | None) -> list[Node]:
    """The nodes with at least this ng memory, which the present preset relies on to stop cycles."""
    if least is None:
        return nodes
    memories = {id(node.memory): node.memory for node in nodes}
    joined = {key: least if memory is None else memory | least for key, memory in memories.items()}
    return [replace(node, memory=joined[id(node.memory)]) for node in nodes]
