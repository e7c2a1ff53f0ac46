import bpc
import gpu_pricing as gp
from bpc.heuristics.improver import Improver
from tests.searches import local_search


def test_a_solution_with_variables_is_kept_when_time_has_run_out():
    model = bpc.Model()
    paths = model.add_paths(gp.Graph.from_matrix([[0, 1, 2], [1, 0, 3], [2, 3, 0]], sources=0, sinks=0))
    model.visit_each_item_once()
    model.add(paths.count <= model.add_variable(10))
    improver = Improver(run := local_search(model)[1])
    run.deadline.interruption = "interrupted"
    improver.improve_now(None, 100)
    assert run.incumbent.cost == 16
