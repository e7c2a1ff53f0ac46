"""The models whose searches the first release with `Model` saved, after one node, in model_*.ckpt."""

import bpc
import gpu_pricing as gp
from tests.bpc.model.samples import COSTS


def released_model(name):
    model, graph = bpc.Model(), gp.Graph.from_matrix(COSTS, sources=0, sinks=0)
    rules = {"memory": [gp.Elementary()], "pairs": [gp.Pairs(apart=[(1, 2), (2, 3)])], "constant": []}[name]
    model.add_paths(graph, [gp.Capacity(2, [0, 1, 1, 1, 1, 1]), *rules])
    model.visit_each_item_once()
    model.add_variable(-1e9 if name == "constant" else 2, lower=1, upper=2)
    return model
