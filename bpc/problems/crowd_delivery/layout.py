"""One pricing graph for all carriers and depots. Who drives, and from which depot, is in a label's state."""

from typing import NamedTuple

import numpy as np

from bpc.core.numbers import common_step
from bpc.problems.crowd_delivery.arrays import NO_DEPOT, Arrays
from gpu_pricing import Capacity, Graph

_MOST_UNITS = 24


class Layout(NamedTuple):
    """The vertices are the places up to the drivers, a source for each carrier, and then the sinks.

    There is a sink for each depot, and a last one where drivers end. Only drivers pass a depot's own vertex.
    """

    graph: Graph  # its costs are those at the least rate, less revenue
    distance: np.ndarray  # [arcs]
    time: np.ndarray  # [arcs]
    first_sink: int
    # Demands and capacities in a few whole units, at least one to an item, such that every route fits.
    units: np.ndarray  # [places]
    room: np.ndarray  # [carriers]

    def sink_of(self, home: int) -> int:
        return self.graph.vertex_count - 1 if home == NO_DEPOT else self.first_sink + home


def lay_out(arrays: Arrays) -> Layout:
    depots, first_source, carriers = arrays.first_customer, arrays.first_driver, len(arrays.start)
    first_sink = first_source + carriers
    place = np.concatenate((np.arange(first_source), arrays.start, np.arange(depots), [0]))
    stops, dropoffs = slice(depots, first_source), slice(arrays.first_dropoff, first_source)
    drives = arrays.home == NO_DEPOT
    linked = np.zeros((len(place), len(place)), bool)
    linked[stops, stops] = True
    linked[first_source:first_sink, :first_source] = arrays.stocks[arrays.home, :first_source]
    linked[first_source:first_sink, dropoffs] = False
    linked[first_source:first_sink] &= np.append(arrays.demand, 0)[place] <= arrays.capacity[:, None]
    homes = arrays.home[~drives]
    linked[stops, first_sink + homes] = arrays.stocks[homes, stops].T
    if drives.any():
        linked[:depots, :first_source] = arrays.stocks[:depots, :first_source]
        linked[arrays.first_pickup : first_source, :depots] = linked[stops, -1] = True
    # Two customers share a route only if one depot stocks them both.
    customers = slice(depots, arrays.first_pickup)
    stocked = arrays.stocks[:depots, customers].astype(np.float32)
    linked[customers, customers] = stocked.T @ stocked > 0
    pickups = np.arange(arrays.first_pickup, arrays.first_dropoff)
    linked[pickups, first_sink:] = linked[pickups + len(pickups), pickups] = False
    np.fill_diagonal(linked, False)

    tails, heads = np.nonzero(linked)
    distance, time = (
        np.where(heads == len(place) - 1, 0.0, table[place[tails], place[heads]])
        for table in (arrays.distance, arrays.time)
    )
    vertices = np.arange(len(place))
    graph = Graph(
        tails,
        heads,
        arrays.rate.min() * distance - arrays.revenue[place[heads]],
        sources=vertices[first_source:first_sink],
        sinks=vertices[first_sink:],
        vertex_count=len(place),
        items=np.where((depots <= vertices) & (vertices < arrays.first_dropoff), vertices - depots, -1),
    )
    return Layout(graph, distance, time, first_sink, *_in_units(arrays))


def _in_units(arrays: Arrays) -> tuple[np.ndarray, np.ndarray]:
    items = slice(arrays.first_customer, arrays.first_dropoff)
    demand = np.minimum(arrays.demand[items], 2 * arrays.capacity.max() + 1)
    unit = max(common_step(demand), arrays.capacity.max() / _MOST_UNITS) or 1.0
    units = np.zeros(len(arrays.demand), np.int64)
    units[items] = np.clip(demand / unit + 1e-6, 1, 2 * _MOST_UNITS)
    # The fractional knapsack: no set of items that fits a capacity has more units than this.
    order = np.argsort(demand / units[items], kind="stable")
    loads, gains = (np.append(0, np.cumsum(values[order])) for values in (demand, units[items]))
    whole = np.searchsorted(loads, arrays.capacity * (1 + 1e-9), side="right") - 1
    density = np.append(units[items][order] / np.maximum(demand[order], 1e-300), 0.0)[whole]
    part = np.maximum(arrays.capacity - loads[whole], 0.0) * density
    return units, gains[whole] + (part + 1e-6).astype(np.int64)


def progress_of(arrays: Arrays, layout: Layout) -> Capacity:
    """The resource that orders labels. A task counts half at each stop, so that every stop is progress."""
    use, tasks = np.zeros(layout.graph.vertex_count), slice(arrays.first_pickup, arrays.first_dropoff)
    use[: arrays.first_driver] = layout.units[: arrays.first_driver]
    use[tasks] = use[arrays.first_dropoff : arrays.first_driver] = layout.units[tasks] / 2
    use[layout.graph.sources] = layout.room.max() - layout.room
    return Capacity(float(layout.room.max()), use)
