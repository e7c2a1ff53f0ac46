"""The papers' studies. To add one, write its ``rows`` function in this folder and list it in `STUDIES`."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from bench.studies import crowd_delivery, echelons, express_backhaul, omnichannel, store_fulfilment


class Study(NamedTuple):
    """A table, and how to plot it.

    Attributes
    ----------
    rows
        Takes the data folder, or None for generated instances, and the time limit of each solve. A row
        with a ``"fault"`` makes the command fail.
    x, y, series
        Columns. Each of `y` gets a panel, with its mean against `x` for each value of `series`.
    logarithmic
        Those of `y` that have a logarithmic axis.
    """

    rows: Callable[[Path | None, float], Iterator[dict[str, float | str]]]
    title: str
    x: str
    y: tuple[str, ...]
    series: str | None = None
    logarithmic: tuple[str, ...] = ()


STUDIES = {
    "subset-row-cuts": Study(
        omnichannel.subset_row_cuts,
        "The paper preset with and without subset-row cuts",
        "instance",
        ("seconds", "nodes", "gap_percent"),
        "variant",
        ("seconds",),
    ),
    "accelerations": Study(
        omnichannel.accelerations,
        "Bidirectional labeling and two-cycle elimination in the paper preset",
        "instance",
        ("seconds", "gap_percent"),
        "variant",
        ("seconds",),
    ),
    "redistribution": Study(
        omnichannel.redistribution,
        "Redistribution against capacity",
        "capacity",
        ("cost", "vehicles", "loaded_at_depots", "redistributed"),
        "variant",
    ),
    "demand-mix": Study(
        omnichannel.demand_mix, "The mix of customers", "percent_of_customers", ("cost", "vehicles"), "varied"
    ),
    "half-open": Study(
        omnichannel.half_open,
        "Half-open against closed routes",
        "instance",
        ("travel_cost", "redistributed", "half_open_percent"),
        "variant",
    ),
    "dispatch-rule": Study(
        crowd_delivery.rows, "Crowd delivery against a dispatcher's rule", "instance", ("cost",), "variant"
    ),
    "echelons": Study(
        echelons.rows, "One fleet against three echelons", "instance", ("cost", "vehicles"), "variant"
    ),
    "separate-fleets": Study(
        store_fulfilment.fleet_rows, "Store fulfilment with separate fleets", "fleets", ("cost",), "instance"
    ),
    "stock-levels": Study(
        store_fulfilment.stock_rows, "Store fulfilment against stock", "stock", ("cost",), "sharing"
    ),
    "max-wait": Study(
        express_backhaul.rows, "Express backhaul against max_wait", "max_wait", ("cost", "round_trips")
    ),
}
