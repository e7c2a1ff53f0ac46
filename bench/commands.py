"""What each command of the harness does. Each returns the exit status."""

import sys
from argparse import Namespace
from collections.abc import Sequence
from contextlib import ExitStack
from itertools import islice, product
from math import inf
from pathlib import Path
from typing import Any

from numba import config

from bench import calibration, gpu_report, machine, plots, recording, report, tables
from bench.cases import Case, Ours, Row
from bench.peers import Peer, peer_from
from bench.peers.release import checkout_at
from bench.remote import Cluster
from bench.runner import Runner, Settings
from bench.small_calls import small_calls as time_small_calls
from bench.speed_up import TREE_HEAVY, local_cluster, random_cvrp
from bench.speed_up import rows as speed_up_rows
from bench.store import Store
from bench.studies import STUDIES
from bench.suites import SUITES, Selection, cases_of, select
from bench.waits import rows as wait_rows
from bpc import InputError, read
from bpc.core.atomic import write_atomically
from bpc.tree.cluster.workers import connect
from gpu_pricing import BackendError
from gpu_pricing_jit.machine import available_cores

_DEFAULT_SECONDS = 60.0
_REPORT_SECONDS = 15.0
_SPEED_UP_STOPS = 52


def run(arguments: Namespace) -> int:
    """Run suites, check every answer, and write tables and plots."""
    if arguments.scheduler is None:
        return _run_suites(arguments)
    if arguments.peer or arguments.jobs > 1:
        raise InputError(
            "--scheduler goes with neither --peer nor --jobs: each worker runs one of our solves"
        )
    cluster = arguments.cluster = Cluster(arguments.scheduler)
    arguments.jobs, arguments.threads = cluster.size, arguments.threads or [cluster.threads]
    with cluster.client:
        return _run_suites(arguments)


def _run_suites(arguments: Namespace) -> int:
    suites = {name: _cases(name, arguments) for name in arguments.names}
    backends, threads = _backends(arguments.backend, arguments.cluster), _threads(arguments)
    peers = [peer_from(text, max(threads)) for text in arguments.peer]
    for peer in peers:
        if not any(peer.takes(case) for cases in suites.values() for case in cases):
            raise InputError(f"{peer.label} can run none of these instances; see docs/harness.md")
    rows = []
    for name, cases in suites.items():
        settings = product(backends, threads, arguments.preset)
        ours = [Ours(*setting)._replace(lp=arguments.lp) for setting in settings]
        if cases[0].kind not in ("solve", "model"):
            ours = [Ours(*setting) for setting in product(backends, threads)]
        rows += _benchmark(name, cases, [*ours, *peers], SUITES[name].time_limit, arguments)
    return _status(rows)


def record(arguments: Namespace) -> int:
    """Solve instances, and save their hardest pricing calls in OUT/calls."""
    for name in arguments.names:
        if not SUITES[name].generated:
            raise InputError(f"the {name} suite has no solves to record")
    cases = [case for name in arguments.names for case in _cases(name, arguments)]
    return int(not sum(_record(case, arguments) for case in cases))


def replay(arguments: Namespace) -> int:
    """Run recorded calls on each back end and number of threads, and without vectors."""
    backends, threads = (
        _backends(arguments.backend),
        arguments.threads or sorted({1, available_cores()})[::-1],
    )
    folder = arguments.out / "calls"
    if not arguments.names and not any(folder.glob("*.npz")):
        for name in ("omnichannel", "solomon"):
            _record(cases_of(name, None, Selection(stops=(100,)))[0], arguments)
    cases = select(recording.replay_cases(arguments.names or [folder]), _selection(arguments))
    if not cases:
        raise InputError("no recorded call matches")
    solvers = [Ours(*setting) for setting in product(backends, threads)]
    solvers += [ours._replace(vectors=False) for ours in solvers if ours.backend == "cpu"]
    return _status(_benchmark("replay", cases, solvers, _DEFAULT_SECONDS, arguments))


def calibrate(arguments: Namespace) -> int:
    """Suggest a gpu_threshold, from recorded calls or else the pricing suite."""
    cpu, gpu = (Ours(backend, max(_threads(arguments))) for backend in _backends(["cpu", "cuda"]))
    cases = select(recording.replay_cases(arguments.names), _selection(arguments))
    if arguments.names and not cases:
        raise InputError("no recorded call matches")
    cases = cases or _cases("pricing", arguments)
    rows = _benchmark("calibrate", cases, [cpu, gpu], SUITES["pricing"].time_limit, arguments)
    measured = calibration.timings(rows, cpu.label, gpu.label)
    if _status(rows) or not measured:
        print("No suggestion: a run failed, or none finished.")
        return 1
    threshold = calibration.best_threshold(measured)
    advice = 'backend="cpu": the GPU does not pay' if threshold is None else f"gpu_threshold={threshold}"
    largest = max(timing.largest_pass for timing in measured)
    print(f"From {len(measured)} calls, with up to {largest:,} labels in a pass, use {advice}.")
    return 0


def report_on_gpu(arguments: Namespace) -> int:
    """Test a GPU, time it against the CPU, and write one report. It takes about ten minutes."""
    path = arguments.out / "gpu-report.md"
    failures = gpu_report.write(
        path, arguments.time_limit or _REPORT_SECONDS, arguments.rows, arguments.tests
    )
    print(path.read_text(encoding="utf-8"), f"This report is in {path}", sep="\n")
    return int(failures > 0)


def small_calls(arguments: Namespace) -> int:
    """Time a repeated call with 25 customers."""
    settings = product(_backends(arguments.backend), _threads(arguments), ("exact", "auto"))
    rows = [
        time_small_calls(Ours(backend, threads), effort, arguments.calls)
        for backend, threads, effort in settings
    ]
    print(_write_table("small-calls", "A repeated call with 25 customers", rows, _facts(), arguments.out))
    return _status(rows)


def speed_up(arguments: Namespace) -> int:
    """Solve one instance in this process, and then with its tree shared among workers."""
    settings = {
        "time_limit": arguments.time_limit or _DEFAULT_SECONDS,
        "threads": (arguments.threads or [1])[0],
        "lp": arguments.lp,
        "without": () if arguments.instance else TREE_HEAVY,
    }
    stops = (arguments.stops or [_SPEED_UP_STOPS])[0]
    problem = read(arguments.instance) if arguments.instance else random_cvrp(stops, seed=0)
    with ExitStack() as stack:
        address = arguments.scheduler
        if address is None:
            address = stack.enter_context(local_cluster(arguments.workers)).scheduler_address
        rows = list(speed_up_rows(problem, stack.enter_context(connect(address)), **settings))
    facts = _facts(arguments.instance, settings["time_limit"]) | {"without": ", ".join(settings["without"])}
    print(_write_table("speed-up", "One instance on a cluster", rows, facts, arguments.out))
    return _status(rows)


def waits(arguments: Namespace) -> int:
    """Time what a new user waits for, from an empty cache."""
    rows, text, title = [], "", "Waits, as whole processes"
    for row in islice(wait_rows(arguments.release and checkout_at(arguments.release)), arguments.rows):
        rows.append(row)
        text = _write_table("waits", title, rows, _facts(), arguments.out)
        print(f"{row['wait']}: {row.get('seconds', inf):.1f} s", file=sys.stderr)
    print(text)
    return _status(rows)


def study(arguments: Namespace) -> int:
    """Rerun studies from the papers, each as a table and a plot."""
    status, limit = 0, arguments.time_limit or _DEFAULT_SECONDS
    facts = _facts(arguments.data, limit)
    for name in arguments.names:
        entry, rows, text = STUDIES[name], [], ""
        for row in islice(entry.rows(arguments.data, limit), arguments.rows):
            rows.append(row)
            text = _write_table(f"study-{name}", entry.title, rows, facts, arguments.out)
            print(f"{name}: row {len(rows)}", file=sys.stderr)
        if not rows:
            raise InputError(f"the study {name} found no instances")
        plots.study(entry, rows, arguments.out / f"study-{name}.png")
        print(text)
        status |= _status(rows)
    return status


def _selection(arguments: Namespace) -> Selection:
    return Selection(arguments.only, arguments.stops, arguments.ng, arguments.sample)


def _cases(name: str, arguments: Namespace) -> list[Case]:
    cases = cases_of(name, arguments.data, _selection(arguments))
    if not cases:
        raise InputError(f"no instance of {name} matches --only and --stops")
    return cases


def _backends(asked: list[str] | None, cluster: Cluster | None = None) -> list[str]:
    if asked is None:
        return ["cpu"] if config.ENABLE_CUDASIM or (cluster or machine).gpu_obstacle() else ["cuda", "cpu"]
    if "cuda" in asked and (obstacle := (cluster or machine).gpu_obstacle()):
        raise BackendError(obstacle)
    return asked


def _threads(arguments: Namespace) -> list[int]:
    return arguments.threads or [max(1, available_cores() // arguments.jobs)]


def _record(case: Case, arguments: Namespace) -> int:
    limit = arguments.time_limit or _DEFAULT_SECONDS
    folder = arguments.out / "calls"
    return len(recording.record(case, folder, arguments.keep, time_limit=limit, backend="cpu"))


def _facts(
    data: Path | None = None, time_limit: float | None = None, cluster: Cluster | None = None
) -> dict[str, Any]:
    instances = "generated" if data is None else "from files"
    limit = time_limit and f"{time_limit:g} s"
    return {
        "instances": instances,
        "time limit": limit,
        **(cluster or machine).describe(),
        "commit": machine.commit(),
    }


def _benchmark(
    name: str, cases: Sequence[Case], solvers: Sequence[Ours | Peer], time_limit: float, arguments: Namespace
) -> list[Row]:
    settings = Settings(solvers, arguments.time_limit or time_limit, arguments.jobs, arguments.cluster)
    facts = _facts(
        cases[0].source if isinstance(cases[0].source, Path) else None, settings.time_limit, settings.cluster
    )
    arguments.out.mkdir(parents=True, exist_ok=True)
    rows = Runner(settings, Store(arguments.out / "results.jsonl")).run(cases)
    peers = [
        solver.version for solver in solvers if not isinstance(solver, Ours) and any(map(solver.takes, cases))
    ]
    print(report.write(name, rows, facts | {"jobs": settings.jobs, "peers": "; ".join(peers)}, arguments.out))
    return rows


def _write_table(name: str, title: str, rows: Sequence[Row], facts: dict[str, Any], folder: Path) -> str:
    folder.mkdir(parents=True, exist_ok=True)
    text = tables.document(title, facts, {"Results": rows})
    tables.write_csv(rows, folder / f"{name}.csv")
    write_atomically(folder / f"{name}.md", text)
    return text


def _status(rows: Sequence[Row]) -> int:
    """A peer's faults are reported, but are not ours to fail on."""
    return int(any(row.get("fault") and not row.get("peer") for row in rows))


def networks(arguments: Namespace) -> int:
    """Price large acyclic networks beside a Python sweep, and beside cspy if it is installed."""
    from bench.networks import table

    lines = []
    for line in table(arguments.stops or (10_000, 100_000), arguments.time_limit or 20.0):
        print(line, flush=True)
        lines.append(line + "\n")
    arguments.out.mkdir(parents=True, exist_ok=True)
    (arguments.out / "networks.md").write_text("".join(lines))
    return 0
