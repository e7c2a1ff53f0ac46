"""VRPSolverEasy, by the path of a Python that has it."""

import json
import os
import shutil
import tempfile
from math import fsum, inf
from pathlib import Path
from typing import Any

import numpy as np

import bpc
from bench.cases import Case, Row
from bench.instances import problem_of
from bench.peers.programs import answer, ask
from bpc.problems.routing.data import Tour
from bpc.problems.routing.schedule import describe

_DRIVER = Path(__file__).with_name("vrp_solver_easy_driver.py")
_OVERRUN_SECONDS = 30.0
_DECIMALS = 3  # as in its own demos
_OPTIMAL = 0


class VrpSolverEasy:
    """It runs on one thread, with its default settings and no upper bound. Our checker sees its routes."""

    label = "VRPSolverEasy"

    def __init__(self, path: str, threads: int) -> None:
        # Links are not followed: a virtual environment's Python is one.
        self._python = os.path.abspath(shutil.which(path) or path)
        question = "import importlib.metadata as m; print(m.version('VRPSolverEasy'))"
        self.version = "VRPSolverEasy " + ask([self._python, "-c", question], "a Python with VRPSolverEasy")

    def takes(self, case: Case) -> bool:
        # Generated instances limit a route's distance as well as its time, which it cannot express.
        return case.suite in ("solomon", "cvrp", "cordeau") and isinstance(case.source, Path)

    def run(self, case: Case, time_limit: float) -> Row:
        problem = problem_of(case)
        assert isinstance(problem, bpc.RoutingProblem)
        with tempfile.TemporaryDirectory() as folder:
            question, reply = Path(folder, "model.json"), Path(folder, "answer.json")
            question.write_text(json.dumps({**model_of(problem), "time_limit": time_limit}))
            return answer(
                [self._python, "-I", str(_DRIVER), str(question), str(reply)],
                time_limit + _OVERRUN_SECONDS,
                lambda _: _row(problem, json.loads(reply.read_text())),
                folder,
            )


def _fleets(problem: bpc.RoutingProblem) -> list[tuple[int, int]]:
    """Its vehicle types have one depot each."""
    return [
        (kind, home)
        for kind, vehicle in enumerate(problem.vehicles)
        for home, depot in enumerate(problem.depots)
        if vehicle.depots is None or depot.id in vehicle.depots
    ]


def model_of(problem: bpc.RoutingProblem) -> dict[str, Any]:
    """The arguments of its ``add_...`` methods. A point's id is its index among the problem's places."""
    first_stop, places = len(problem.depots), problem.places
    longest = max(vehicle.max_duration for vehicle in problem.vehicles)
    # Without windows, every route may leave at 0, so a limit on duration is a window on the vehicle.
    horizon = min(max(depot.close for depot in problem.depots), longest)

    def window(opening: float, closing: float, service: float | None = None) -> dict[str, float]:
        """Its windows bound the end of service. Time is left out altogether where nothing limits it."""
        times = {"tw_begin": opening, "tw_end": min(closing + (service or 0.0), horizon)}
        return {} if horizon == inf else times | ({} if service is None else {"service_time": service})

    vehicles = []
    for number, (kind, home) in enumerate(_fleets(problem), start=1):
        vehicle, depot = problem.vehicles[kind], problem.depots[home]
        ends = {"id": number, "start_point_id": home, "end_point_id": home}
        limits = {"capacity": int(vehicle.capacity), "max_number": vehicle.count or len(problem.stops)}
        costs = {"fixed_cost": vehicle.fixed_cost, "var_cost_dist": vehicle.cost_per_distance}
        vehicles.append(ends | limits | costs | window(depot.open, min(depot.close, vehicle.max_duration)))
    distance, time = (table.round(_DECIMALS).tolist() for table in (problem.distance, problem.time))
    return {
        "vehicle_type": vehicles,
        "depot": [{"id": at, **window(depot.open, depot.close)} for at, depot in enumerate(problem.depots)],
        "customer": [
            {"id": at, "demand": int(stop.delivery), **window(stop.open, stop.close, stop.service)}
            for at, stop in enumerate(problem.stops, start=first_stop)
        ],
        "link": [
            {"start_point_id": tail, "end_point_id": head, "distance": distance[tail][head]}
            | ({} if horizon == inf else {"time": time[tail][head]})
            for tail in range(len(places))
            for head in range(max(tail + 1, first_stop), len(places))
        ],
    }


def _row(problem: bpc.RoutingProblem, reply: dict[str, Any]) -> Row:
    if reply["status"] < 0:
        return {"status": "error", "fault": reply["message"]}
    fleets = _fleets(problem)
    routes = tuple(
        describe(problem, Tour(fleets[kind - 1][0], tuple(places))) for kind, places in reply["routes"]
    )
    cost = fsum(route.cost or 0.0 for route in routes) if routes else None
    # Its bound is for the rounded distances, and a plan has at most two arcs for each stop.
    rounding = float(np.abs(problem.distance.round(_DECIMALS) - problem.distance).max())
    proved = reply["status"] == _OPTIMAL
    return {
        "status": "optimal" if proved else "feasible" if routes else "unknown",
        "proved": proved,
        "seconds": reply["seconds"],
        "cost": cost,
        "bound": min(reply["bound"], inf if cost is None else cost) - 2 * len(problem.stops) * rounding,
        "nodes": reply["nodes"],
        "checked": bool(routes),
        "fault": "; ".join(problem.check(bpc.Plan("feasible", cost, None, routes))[:3]) if routes else "",
    }
