"""From a case to its instance, read or generated."""

import argparse
from pathlib import Path

import numpy as np

import bpc
from bench.cases import Case
from bpc.cli.generate import add_flags, generated
from bpc.io.pricing_file import PricingInstance, read_pricing
from bpc.problems import Problem


def problem_of(case: Case) -> Problem:
    if isinstance(case.source, Path):
        return bpc.read(case.source, customers=case.customers)
    kind, *flags = case.source
    parser = argparse.ArgumentParser(prog=f"generate {kind}")
    add_flags(parser, kind)
    return generated(kind, parser.parse_args(flags))


def pricing_instance_of(case: Case) -> PricingInstance:
    if isinstance(case.source, Path):
        return read_pricing(case.source, case.rounding)
    return random_pricing_instance(*map(int, case.source))


def random_pricing_instance(customers: int, seed: int) -> PricingInstance:
    """Tours of about ten customers, with duals like those of a master that has not yet converged."""
    random = np.random.RandomState(seed)
    points = np.vstack([(50, 50), random.uniform(0, 100, (customers, 2))])
    distance = np.linalg.norm(points[:, None] - points, axis=2).round()
    demand, capacity = np.append(0.0, random.randint(5, 26, customers)), 150.0
    # A customer's share of the trip out and back, and of the way between its neighbours.
    share = 2 * distance[0] * demand / capacity + np.sort(distance, axis=1)[:, 1:3].mean(axis=1)
    weight = -(share * random.uniform(0.8, 1.3, customers + 1)).round(3)
    weight[0] = 0.0
    return PricingInstance(f"generated-n{customers}-s{seed}", distance, weight, demand, capacity)
