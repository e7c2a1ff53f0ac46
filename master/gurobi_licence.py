"""Gurobi's environments. Each may take a licence, so a solve has one, for as long as it lasts."""

import os
import re
import sys
import threading
import weakref
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from master.gurobi_parameters import settings_for
from master.gurobi_running import keeping_ctrl_c, optimise
from master.lp import SolverError
from master.stopping import never

_SMALL_LICENCE_LIMIT = 2000
# Gurobi looks for a licence in folders here that are named after it, with or without its version.
_SYSTEM_FOLDER = Path({"win32": "C:/", "darwin": "/Library"}.get(sys.platform, "/opt"))


class Lease:
    """An environment, opened on first use, and its models. Only one thread at a time may use them."""

    def __init__(self) -> None:
        self.environment: Any = None
        self.is_users, self.solves = False, 0
        self.limit: list[int | None] = []  # once it is known
        self.settings: dict[str, Any] = {}  # likewise
        self.models: weakref.WeakValueDictionary[int, Any] = weakref.WeakValueDictionary()

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """Meanwhile this thread's new models belong here. For work that moves from thread to thread."""
        usual, _held.lease = _held.lease, self
        try:
            yield
        finally:
            _held.lease = usual

    def free_models(self, spared: Collection[int] = ()) -> None:
        for key in set(self.models).difference(spared):
            if (model := self.models.pop(key, None)) is not None:
                model.dispose()

    def release(self) -> None:
        """Give the environment back, unless a model still needs it."""
        if self.environment is not None and (self.is_users or not self.models):
            if not self.is_users:
                self.environment.dispose()
            self.take(None)

    def take(self, users: Any) -> None:
        self.environment, self.is_users, self.limit, self.settings = users, users is not None, [], {}

    def close(self) -> None:
        self.free_models()
        self.release()


class _Held(threading.local):
    def __init__(self) -> None:
        self.lease = Lease()


_held = _Held()


def gurobipy() -> Any:
    try:
        import gurobipy
    except ImportError as error:
        raise SolverError("Gurobi cannot start, because the gurobipy package is not installed.") from error
    return gurobipy


def explain(what: str, error: object) -> SolverError:
    reason = " ".join(str(error).split()).rstrip(".").replace(". ", "; ")
    return SolverError(f"{what} ({reason}).")


@contextmanager
def holding_environment(users: Any = None) -> Iterator[None]:
    """On leaving, this thread's models are freed, and its environment too unless it is the user's.

    A solve inside another, as from a callback, shares the outer one's.
    """
    lease = _held.lease
    if users is not None and not lease.solves:
        lease.take(users)
    lease.solves += 1
    outer = set(lease.models)
    try:
        yield
    finally:
        lease.solves -= 1
        lease.free_models(spared=outer)
        if not lease.solves:
            lease.release()


def release_environment() -> None:
    """Unless a model still needs it, or it is the user's and an outer solve is using it."""
    if not (_held.lease.is_users and _held.lease.solves):
        _held.lease.release()


def new_model() -> Any:
    """With the settings of `master.gurobi_parameters`."""
    api, lease = gurobipy(), _held.lease
    try:
        if lease.environment is None:
            with keeping_ctrl_c():
                # Given at construction, the flag also silences the licence banner.
                lease.environment = api.Env(params={"OutputFlag": 0})
        # The model has a copy of the environment's parameters, so the user's stay as they are.
        model = api.Model(env=lease.environment)
        lease.models[id(model)] = model
        lease.settings = lease.settings or settings_for(model, dir(api.GRB.Param), lease.is_users)
        model.setParam("OutputFlag", 0)
        for name, value in lease.settings.items():
            model.setParam(name, value)
    except api.GurobiError as error:
        raise explain("Gurobi cannot start", error) from error
    return model


@contextmanager
def passing_model() -> Iterator[Any]:
    with new_model() as model:
        try:
            yield model
        finally:
            del _held.lease.models[id(model)]


def own_licence() -> Path | None:
    """The file by which the user has set up a licence, good or not. Pip's own does not count."""
    if named := os.environ.get("GRB_LICENSE_FILE"):
        files = [Path(named)]
    else:
        usual = [Path(os.path.expanduser("~/gurobi.lic")), *_SYSTEM_FOLDER.glob("gurobi*/gurobi.lic")]
        files = list(filter(os.path.isfile, usual))
    own = next((file for file in files if not _says(file, rb"TYPE\s*=\s*PIP")), None)
    servers = rb"(?i:ComputeServer|TokenServer|CSManager|CloudAccessID|WLSAccessID|WLSToken)\s"
    return own or (Path("gurobi.env") if _says(Path("gurobi.env"), servers) else None)


def _says(file: Path, line: bytes) -> bool:
    with suppress(OSError):
        return re.search(rb"(?m)^\s*" + line, file.read_bytes()) is not None
    return False


def licence_limit() -> int | None:
    """Return the most rows, and the most columns, that the licence allows, or None if there is no limit.

    Raises
    ------
    SolverError
        If Gurobi is missing or has no valid licence.
    """
    api, lease = gurobipy(), _held.lease
    if not lease.limit:
        # No attribute tells the licences apart, so offer a model that the small one refuses.
        with passing_model() as model:
            model.addVars(_SMALL_LICENCE_LIMIT + 1)
            try:
                optimise(model, never)
                lease.limit = [None]
            except api.GurobiError as error:
                if error.errno != api.GRB.Error.SIZE_LIMIT_EXCEEDED:
                    raise explain("Gurobi cannot start", error) from error
                lease.limit = [_SMALL_LICENCE_LIMIT]
    return lease.limit[0]
