"""Gurobi's environments. Each may take a licence, so a thread has one, for as long as a solve lasts."""

import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from master.lp import SolverError

_SMALL_LICENCE_LIMIT = 2000


class _Held(threading.local):
    """Threads may not share an environment."""

    def __init__(self) -> None:
        self.environment: Any = None
        self.is_users, self.solves = False, 0
        self.limit: list[int | None] = []  # once it is known
        self.models: weakref.WeakValueDictionary[int, Any] = weakref.WeakValueDictionary()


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
    if users is not None and not _held.solves:
        _held.environment, _held.is_users, _held.limit = users, True, []
    _held.solves += 1
    outer = set(_held.models)
    try:
        yield
    finally:
        _held.solves -= 1
        for key in set(_held.models) - outer:
            if (model := _held.models.pop(key, None)) is not None:
                model.dispose()
        if not _held.solves:
            release_environment()


def release_environment() -> None:
    """Unless a model still needs it."""
    if _held.environment is not None and (_held.is_users or not _held.models):
        if not _held.is_users:
            _held.environment.dispose()
        _held.environment, _held.is_users, _held.limit = None, False, []


def new_model() -> Any:
    """A silent one, with one thread."""
    api = gurobipy()
    try:
        if _held.environment is None:
            # Given at construction, the flag also silences the licence banner.
            _held.environment = api.Env(params={"OutputFlag": 0})
        model = api.Model(env=_held.environment)
        model.Params.OutputFlag, model.Params.Threads = 0, 1
    except api.GurobiError as error:
        raise explain("Gurobi cannot start", error) from error
    _held.models[id(model)] = model
    return model


@contextmanager
def passing_model() -> Iterator[Any]:
    with new_model() as model:
        try:
            yield model
        finally:
            del _held.models[id(model)]


def licence_limit() -> int | None:
    """Return the most rows, and the most columns, that the licence allows, or None if there is no limit.

    Raises
    ------
    SolverError
        If Gurobi is missing or has no valid licence.
    """
    api = gurobipy()
    if not _held.limit:
        # No attribute tells the licences apart, so offer a model that the small one refuses.
        with passing_model() as model:
            model.addVars(_SMALL_LICENCE_LIMIT + 1)
            try:
                model.optimize()
                _held.limit = [None]
            except api.GurobiError as error:
                if error.errno != api.GRB.Error.SIZE_LIMIT_EXCEEDED:
                    raise explain("Gurobi cannot start", error) from error
                _held.limit = [_SMALL_LICENCE_LIMIT]
    return _held.limit[0]
