"""The rules of a route, as summaries of its prefixes and suffixes that make each test constant-time."""

from bpc.problems.routing.ruin_recreate.layout import Record, Records
from gpu_pricing_jit import inlined
from gpu_pricing_jit.arrays import Floats2


def summarise(nodes: Records, sites: Records, route: Record, vehicle: Record) -> bool:
    """Recompute a route's summaries, distance and cost, and say whether it is feasible."""
    head, tail = nodes[route.head], nodes[route.tail]
    timed, loaded, limits_duration = vehicle.timed, vehicle.loaded, vehicle.limits_duration
    ready = sites[head.place].open
    latest = sites[tail.place].close
    head.ready, tail.latest = ready, latest
    last_departure, finish = head.last_departure, tail.finish
    distance = busy_before = busy_after = need = gain = net = peak = need_after = peak_after = 0.0
    punctual = True

    # The two directions share a loop so that the processor can overlap their chains of dependent loads.
    before, after = head, tail
    for _ in range(route.size):
        distance += before.arc_distance
        travel = before.arc_time
        before, after = nodes[before.next], nodes[after.previous]
        ahead, behind = sites[before.place], sites[after.place]
        if timed:
            start = max(ready + travel, ahead.open)
            punctual &= start <= ahead.close
            ready = start + ahead.service
            latest = min(behind.close, latest - after.arc_time - behind.service)
            before.ready, after.latest = ready, latest
        if limits_duration:
            last_departure = min(last_departure, ahead.close - busy_before - travel)
            busy_before += travel + ahead.service
            busy_after += after.arc_time + behind.service
            finish = max(finish, behind.open + busy_after)
            before.last_departure, before.busy_before = last_departure, busy_before
            after.busy_after, after.finish = busy_after, finish
        if loaded:
            need = max(need, ahead.delivery - gain)
            gain += ahead.gain
            net += ahead.net
            peak = max(peak, net)
            need_after = max(behind.delivery, need_after - behind.gain)
            peak_after = max(0.0, peak_after + behind.net)
            before.need_before, before.gain_before = need, gain
            before.net_before, before.peak_before = net, peak
            after.need_after, after.peak_after = need_after, peak_after

    route.distance = distance + before.arc_distance
    route.cost = vehicle.fixed_cost + vehicle.cost_per_distance * route.distance
    return (
        punctual and route.distance <= vehicle.max_distance and joins(vehicle, before, before.arc_time, tail)
    )


def joins(vehicle: Record, before: Record, travel: float, after: Record) -> bool:
    """Say whether the suffix from ``after`` can follow the prefix to ``before``, range aside."""
    if vehicle.timed and before.ready + travel > after.latest:
        return False
    if vehicle.limits_duration:
        busy = before.busy_before + travel
        departure = min(before.last_departure, after.latest - busy)
        finish = max(before.ready + travel + after.busy_after, after.finish)
        if max(busy + after.busy_after, finish - departure) > vehicle.max_duration:
            return False
    if vehicle.loaded:
        need = max(before.need_before, after.need_after - before.gain_before)
        return need + max(before.peak_before, before.net_before + after.peak_after) <= vehicle.capacity
    return True


@inlined
def fits(time: Floats2, vehicle: Record, before: Record, place: int, site: Record, after: Record) -> bool:
    """Say whether a stop can go between a prefix and a suffix, range aside."""
    if vehicle.timed:
        inward, onward = time[before.place, place], site.service + time[place, after.place]
        start = max(before.ready + inward, site.open)
        if start > site.close or start + onward > after.latest:
            return False
        if vehicle.limits_duration:
            busy = before.busy_before + inward
            departure = min(before.last_departure, min(site.close, after.latest - onward) - busy)
            finish = max(start + onward + after.busy_after, after.finish)
            if max(busy + onward + after.busy_after, finish - departure) > vehicle.max_duration:
                return False
    if vehicle.loaded:
        need = max(site.delivery, after.need_after - site.gain) - before.gain_before
        peak = before.net_before + site.net + after.peak_after
        return max(before.need_before, need) + max(before.peak_before, peak) <= vehicle.capacity
    return True
