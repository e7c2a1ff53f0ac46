"""``gpu-pricing solve``: solve an instance, and print, write and draw its plan."""

import argparse
import json
import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

import bpc
from bpc.cli.arguments import Subparsers, at_least, comma_separated, require_safe_output
from bpc.cli.instance import add_instance_arguments, input_files, read_instance
from bpc.cli.progress import showing_progress
from bpc.cli.report import distance_rule, plan_report
from bpc.cli.terminal import printable, stdout_reserved, tell
from bpc.core.deadline import Deadline
from bpc.core.errors import InputError
from bpc.core.fields import LARGEST
from bpc.core.plan import plan_suffix
from bpc.problems import Problem
from bpc.solver import best_before
from bpc.tree.cluster.workers import connect

_PICTURE_SUFFIXES = (".png", ".svg", ".pdf", ".jpg", ".jpeg")
# The flags that go to `bpc.solve` under their own names. It has the defaults of those not given.
_SETTINGS = (
    "time_limit",
    "gap",
    "cutoff",
    "preset",
    "without",
    "seed",
    "backend",
    "device",
    "lp",
    "threads",
    "memory_limit",
    "checkpoint",
    "checkpoint_interval",
)


def add_parser(subparsers: Subparsers) -> argparse.ArgumentParser:
    """Declare the subcommand."""
    parser = subparsers.add_parser(
        "solve",
        help="find the cheapest plan, and prove it",
        description="Find the cheapest plan, and prove it. Ctrl-C stops with the best plan so far.",
    )
    add = parser.add_argument_group("results").add_argument
    add("--json", action="store_true", help="print the plan as one JSON object, and nothing else")
    add("--output", metavar="PLAN", help="write the plan as .json, .csv, .xlsx or .sol")
    add("--plot", metavar="PNG", help=f"draw the plan as {', '.join(_PICTURE_SUFFIXES)}")
    add("--quiet", action="store_true", help="show no progress")

    add = parser.add_argument_group("search").add_argument
    add("--time-limit", type=at_least(0), metavar="S", help="stop after this many seconds")
    add("--gap", type=at_least(0), metavar="G", help="stop at this relative gap (default: 1e-6)")
    add("--cutoff", type=at_least(-LARGEST), metavar="COST", help="seek no plan dearer than this")
    add("--start", metavar="PLAN", help="begin from this plan, as JSON or .sol")
    add(
        "--preset",
        choices=("default", "paper", "fast"),
        help="the fastest proof, He et al.'s settings, or a root bound and a dive",
    )
    add("--without", type=comma_separated, action="extend", metavar="NAMES", help="techniques to switch off")
    add("--seed", type=at_least(0, int), metavar="N", help="of the random choices (default: 0)")
    add("--checkpoint", metavar="FILE", help="save the search in this file, and resume it if it exists")
    add("--checkpoint-interval", type=at_least(0), metavar="S", help="seconds between saves (default: 60)")

    add = parser.add_argument_group("machine").add_argument
    add("--backend", choices=("auto", "cpu", "cuda"), help="where pricing runs (default: auto)")
    add("--device", type=at_least(0, int), metavar="N", help="the GPU to use (default: 0)")
    add("--lp", choices=("auto", "gurobi", "highs"), help="the LP solver (default: auto)")
    add("--threads", type=at_least(1, int), metavar="N", help="default: all cores")
    add("--memory-limit", type=at_least(0.001), metavar="GB", help="the most memory for pricing")
    add("--scheduler", metavar="ADDRESS", help="share the search among this Dask scheduler's workers")
    add_instance_arguments(parser)
    return parser


def run(arguments: argparse.Namespace) -> int:
    """Solve, and return 0 only if there is a plan."""
    _require_usable_outputs(arguments)
    problem = read_instance(arguments)
    start = None if arguments.start is None else bpc.read_plan(arguments.start, problem)
    settings = {name: getattr(arguments, name) for name in _SETTINGS if getattr(arguments, name) is not None}
    if not arguments.quiet:
        tell(printable(f"Solving {problem.name or arguments.file}. Distances: {distance_rule(problem)}"))
    plan: Any = None
    with _ending_as_on_ctrl_c():
        try:
            with (
                stdout_reserved(),
                nullcontext() if arguments.scheduler is None else connect(arguments.scheduler) as client,
                showing_progress(arguments.quiet) as progress,
            ):
                plan = bpc.solve(problem, start=start, progress=progress, client=client, **settings)
        except BaseException as error:
            plan = plan or best_before(error)
            raise
        finally:
            if plan is not None:
                _deliver(problem, plan, arguments)
    return 0 if plan.status in ("optimal", "feasible") else 1


@contextmanager
def _ending_as_on_ctrl_c() -> Iterator[None]:
    """A scheduler's SIGTERM, and the SIGHUP of a closed terminal, unless they are ignored or handled."""
    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    is_main = threading.current_thread() is threading.main_thread()
    fatal = [number for number in numbers if is_main and signal.getsignal(number) == signal.SIG_DFL]
    for number in fatal:
        signal.signal(number, signal.default_int_handler)
    try:
        yield
    finally:
        for number in fatal:
            signal.signal(number, signal.SIG_DFL)


def _deliver(problem: Problem, plan: bpc.Plan, arguments: argparse.Namespace) -> None:
    """A full disk must not cost the printed plan, nor a closed pipe or one more signal the files."""
    try:
        with Deadline().catching_signals(with_sigterm=False):
            _save(plan, arguments)
    finally:
        print(json.dumps(plan.to_json()) if arguments.json else plan_report(problem, plan), flush=True)


def _save(plan: bpc.Plan, arguments: argparse.Namespace) -> None:
    if arguments.output is not None:
        if plan.cost is None and plan_suffix(arguments.output) == ".sol":
            tell(printable(f"warning: {arguments.output} was not written, as there are no routes"))
        else:
            plan.write(arguments.output)
    if arguments.plot is not None:
        plan.plot(arguments.plot)


def _require_usable_outputs(arguments: argparse.Namespace) -> None:
    if arguments.checkpoint is not None:
        require_safe_output(arguments.checkpoint, arguments.start, *input_files(arguments))
        for output in (arguments.output, arguments.plot):
            if output is not None and os.path.realpath(output) == os.path.realpath(arguments.checkpoint):
                raise InputError(f"{output}: this is the checkpoint, and would be overwritten")
    elif arguments.checkpoint_interval is not None:
        raise InputError("--checkpoint-interval needs --checkpoint")
    if arguments.output is not None:
        plan_suffix(arguments.output)
        require_safe_output(arguments.output, *input_files(arguments))
    if arguments.plot is not None:
        if Path(arguments.plot).suffix.lower() not in _PICTURE_SUFFIXES:
            raise InputError(f"{arguments.plot}: a picture's name ends in {', '.join(_PICTURE_SUFFIXES)}")
        require_safe_output(arguments.plot, *input_files(arguments))
