"""The two output streams: results go to standard output, and everything else to standard error."""

import contextlib
import ctypes
import logging
import os
import sys
import unicodedata
from collections.abc import Callable, Iterator

_LOGGERS = ("bpc", "master", "gpu_pricing")
_DIRECTION_CONTROLS = {"LRE", "RLE", "LRO", "RLO", "PDF", "LRI", "RLI", "FSI", "PDI"}


def printable(text: str) -> str:
    """The text with control characters spelt out, so that an id cannot command the terminal."""
    if text.isprintable():
        return text
    return "".join(ascii(letter)[1:-1] if _is_control(letter) else letter for letter in text)


def _is_control(letter: str) -> bool:
    category, direction = unicodedata.category(letter), unicodedata.bidirectional(letter)
    return category in ("Cc", "Cs", "Zl", "Zp") or direction in _DIRECTION_CONTROLS


def tell(line: str) -> None:
    """Write a line on standard error. That nobody listens is no reason to lose a solve."""
    with contextlib.suppress(OSError):
        if sys.stderr is not None:
            print(line, file=sys.stderr, flush=True)


class _LineHandler(logging.Handler):
    def __init__(self, write: Callable[[str], None]) -> None:
        super().__init__()
        self.write = write

    def emit(self, record: logging.LogRecord) -> None:
        prefix = "warning: " if record.levelno >= logging.WARNING else ""
        self.write(prefix + printable(record.getMessage()))


@contextlib.contextmanager
def logging_to(write: Callable[[str], None], level: int = logging.WARNING) -> Iterator[None]:
    """Send the product's log lines from `level` up to `write`, and nowhere else, for a while."""
    loggers = [logging.getLogger(name) for name in _LOGGERS]
    before = [(logger.handlers, logger.level) for logger in loggers]
    for logger in loggers:
        logger.handlers = [_LineHandler(write)]
        logger.setLevel(level)
    try:
        yield
    finally:
        for logger, (handlers, old_level) in zip(loggers, before, strict=True):
            logger.handlers = handlers
            logger.setLevel(old_level)


@contextlib.contextmanager
def stdout_reserved() -> Iterator[None]:
    """Divert to standard error whatever is printed meanwhile, even by an LP solver's C code."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        if os.name == "posix":
            ctypes.CDLL(None).fflush(None)
        os.dup2(saved, 1)
        os.close(saved)
