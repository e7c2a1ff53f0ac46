"""The error for whatever the user gave, and the signal that ends a search."""

from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """A file, an instance, a model or a setting is wrong. The message names the place and the cause."""


class StoppedError(Exception):
    """The search must end now. The argument says why, for people to read."""


@contextmanager
def users_code() -> Iterator[None]:
    """What fails in here is the user's to see, even if it looks like a fault of the machine."""
    try:
        yield
    except Exception as error:
        vars(error)["_in_users_code"] = True
        raise


def is_users(error: BaseException) -> bool:
    return "_in_users_code" in vars(error) and not isinstance(error, StoppedError)
