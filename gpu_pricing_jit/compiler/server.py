"""A process that compiles the units that its parent sends. See `gpu_pricing_jit.workshop`."""

import gc
import os
import pickle
import queue
import sys
import threading
from typing import Any

from gpu_pricing_jit.machine import Binary


def serve() -> None:
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a module prints must not be taken for an answer
    requests: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests,), daemon=True).start()
    gc.disable()  # the compiler makes millions of objects, and keeps most of them
    while True:
        pickle.dump(_compiled(*requests.get()), answers)
        answers.flush()
        gc.collect(0)
        gc.freeze()


def _listen(requests: "queue.SimpleQueue[Any]") -> None:
    """The process ends with its parent, even in the middle of a unit."""
    try:
        while True:
            requests.put(pickle.load(sys.stdin.buffer))
    finally:
        os._exit(0)


def _compiled(name: str, pickled: bytes) -> Binary | None:
    """On None the parent compiles the unit itself, and meets any error where it can be shown."""
    try:
        unit = pickle.loads(pickled)
        # The files may have been edited since the parent imported them.
        binary = unit.compile() if unit.file_name == name else None
    except Exception:
        return None
    return binary if binary is not None and binary.portable else None
