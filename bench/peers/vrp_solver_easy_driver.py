"""``python THIS MODEL ANSWER``, run by the peer's own Python, which has none of our packages."""

import json
import sys
from pathlib import Path


def main(question: str, reply: str) -> None:
    from VRPSolverEasy.src import solver

    stated, model = json.loads(Path(question).read_text()), solver.Model()
    for part in ("vehicle_type", "depot", "customer", "link"):
        for arguments in stated[part]:
            getattr(model, f"add_{part}")(**arguments)
    model.set_parameters(time_limit=stated["time_limit"], print_level=-2)
    model.solve()
    answer = {"status": model.status, "message": model.message}
    if model.status >= 0:
        answer["routes"] = [(route.vehicle_type_id, route.point_ids) for route in model.solution.routes]
        answer["seconds"], answer["bound"] = model.statistics.solution_time, model.statistics.best_lb
        answer["nodes"] = model.statistics.nb_branch_and_bound_nodes
    Path(reply).write_text(json.dumps(answer))


if __name__ == "__main__":
    main(*sys.argv[1:])
