"""How much sooner a cluster proves one instance than a single process does."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

import bpc
from bench.cases import Row
from bpc.problems import Problem
from bpc.tree.cluster.workers import DASK_IS_MISSING

# Without these the tree does the work that the root otherwise would.
TREE_HEAVY = ("capacity_cuts", "subset_row_cuts", "enumeration")
_WARM_UP_STOPS = 20


def random_cvrp(stops: int, seed: int) -> bpc.RoutingProblem:
    """Routes of about four stops, whose relaxation is weak."""
    random = np.random.RandomState(seed)
    places, demands = random.randint(0, 100, (stops, 2)).tolist(), random.randint(5, 16, stops).tolist()
    return bpc.RoutingProblem(
        [bpc.Depot("depot", 50, 50)],
        [bpc.Stop(f"C{at}", x, y, delivery=demands[at]) for at, (x, y) in enumerate(places)],
        [bpc.Vehicle("van", capacity=40)],
        rounding="nearest",
        name=f"cvrp-n{stops}-s{seed}",
    )


def local_cluster(workers: int) -> Any:
    """Processes on this machine, reachable on loopback only."""
    try:
        from distributed import LocalCluster
    except ImportError:
        raise bpc.InputError(DASK_IS_MISSING) from None
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        memory_limit=0,
    )


def rows(problem: Problem, client: Any, **settings: Any) -> Iterator[Row]:
    """A row for this process alone, then one for the cluster. Kernels are loaded everywhere beforehand."""
    brief: dict[str, Any] = {**settings, "time_limit": 1.0}
    warm_up = partial(bpc.solve, random_cvrp(_WARM_UP_STOPS, 0), **brief)
    warm_up()
    workers = list(client.nthreads())
    client.gather([client.submit(warm_up, workers=[worker], pure=False) for worker in workers])
    alone = bpc.solve(problem, **settings)
    yield _row(problem, alone, 0)
    shared = bpc.solve(problem, client=client, **settings)
    row = _row(problem, shared, len(workers))
    if alone.status == shared.status == "optimal":
        row["speed_up"] = alone.seconds / shared.seconds
        if not np.isclose(row["cost"], alone.cost or 0.0, rtol=2e-6):
            row["fault"] = "the optima differ"
    yield row


def _row(problem: Problem, plan: bpc.Plan, workers: int) -> Row:
    nodes = plan.statistics.get("nodes", 0)
    return {
        "instance": problem.name,
        "workers": workers,
        "status": plan.status,
        "cost": plan.cost,
        "bound": plan.lower_bound,
        "seconds": plan.seconds,
        "nodes": nodes,
        "nodes_per_second": nodes / plan.seconds,
    }
