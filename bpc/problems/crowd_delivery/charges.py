"""Handing the master's duals to the resource, with bounds to match."""

import numpy as np

from bpc.problems.crowd_delivery.arrays import Arrays
from bpc.problems.crowd_delivery.assignments import BONUS
from bpc.problems.crowd_delivery.layout import Layout
from bpc.problems.crowd_delivery.outlook import Outlook
from bpc.problems.crowd_delivery.resource import CrowdRoute, rest_bound
from bpc.rows import Prices


class Charges:
    def __init__(self, arrays: Arrays, layout: Layout) -> None:
        self._arrays, self._layout, self._outlook = arrays, layout, Outlook(arrays, layout)
        graph = layout.graph
        skipped = (graph.items < 0) & (np.arange(graph.vertex_count) < arrays.first_driver)
        self._skipped_arcs = np.flatnonzero(skipped[graph.tails] & skipped[graph.heads])
        task_units = np.sort(layout.units[arrays.first_pickup : arrays.first_dropoff])
        self._most_open = int((np.cumsum(task_units) <= layout.room.max()).sum())

    def take_over(self, prices: Prices) -> CrowdRoute:
        """The resource that charges `prices`. They are left with only the bounds at the sources."""
        arrays, layout, outlook, graph = self._arrays, self._layout, self._outlook, self._layout.graph
        carriers = len(arrays.start)
        charge = self._without_negative_cycles(graph.costs - prices.arcs - prices.vertices[graph.heads])
        extra_rate = (arrays.rate - arrays.rate.min()) * (not prices.free)
        penalty = 0.0 if prices.free else arrays.late_penalty
        bonus = prices.other.get(BONUS, np.zeros((carriers, graph.item_count)))
        active = np.ones(graph.arc_count, bool) if prices.active is None else prices.active
        traits = np.column_stack((arrays.home, extra_rate, bonus[:, bonus.any(axis=0)]))
        rule = CrowdRoute(
            charge,
            layout.distance,
            layout.time,
            arrays.home,
            arrays.capacity,
            layout.room,
            extra_rate,
            np.unique(traits, axis=0, return_inverse=True)[1].ravel(),
            np.zeros(carriers),
            bonus,
            arrays.demand,
            layout.units,
            arrays.due,
            arrays.stocks,
            outlook.table(charge, extra_rate, bonus, penalty, active),
            outlook.column,
            outlook.slot_rate,
            outlook.latest,
            penalty,
            arrays.first_customer,
            arrays.first_pickup,
            arrays.first_dropoff,
            arrays.first_driver,
            self._most_open,
        )
        state = np.zeros(rule.width())
        for carrier, source in enumerate(graph.sources.tolist()):
            rule.start(state, source)
            bound = rest_bound(rule, state, source)
            rule.opening[carrier] = bound if bound < np.inf else 0.0
        prices.arcs, prices.vertices = graph.costs, np.zeros(graph.vertex_count)
        prices.vertices[graph.sources] = -rule.opening
        return rule

    def _without_negative_cycles(self, charge: np.ndarray) -> np.ndarray:
        """Move what branches pay for arcs among dropoffs and depots to the pickups. Routes' sums stay."""
        arrays, graph = self._arrays, self._layout.graph
        paid = self._skipped_arcs[charge[self._skipped_arcs] < 0]
        if not len(paid):
            return charge
        toll, refund = np.zeros((2, graph.vertex_count))
        for ends in (graph.tails, graph.heads):
            np.maximum.at(toll, ends[paid], -charge[paid])
        toll[: arrays.first_customer] = 0.0
        refund[arrays.first_pickup : arrays.first_dropoff] = (
            2 * toll[arrays.first_dropoff : arrays.first_driver]
        )
        return charge + toll[graph.tails] + toll[graph.heads] - refund[graph.heads]
