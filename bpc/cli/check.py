"""``gpu-pricing check``: test a plan against an instance's rules."""

import argparse
import json

import bpc
from bpc.cli.arguments import Subparsers
from bpc.cli.instance import add_instance_arguments, read_instance
from bpc.cli.report import distance_rule
from bpc.cli.terminal import printable


def add_parser(subparsers: Subparsers) -> argparse.ArgumentParser:
    """Declare the subcommand."""
    parser = subparsers.add_parser(
        "check",
        help="test a plan against an instance's rules",
        description="Test that a plan keeps every rule and costs what it says. Optimality is not tested.",
    )
    add_instance_arguments(parser)
    parser.add_argument("plan", metavar="PLAN", help="the plan, as JSON or VRPLIB .sol")
    parser.add_argument("--json", action="store_true", help="print the verdict as one JSON object")
    return parser


def run(arguments: argparse.Namespace) -> int:
    """Print the faults, and return 0 only if there are none."""
    problem = read_instance(arguments)
    plan = bpc.read_plan(arguments.plan, problem)
    faults = problem.check(plan)
    if arguments.json:
        rounding = problem.rounding if problem.matrix is None else None
        print(json.dumps({"passed": not faults, "faults": faults, "rounding": rounding}))
    else:
        print(f"Distances: {distance_rule(problem)}")
        for fault in faults:
            print(printable(fault))
        cost = "" if plan.cost is None else f", and its cost is {plan.cost:.10g}"
        count = f"{len(faults)} fault" + "s" * (len(faults) > 1)
        print(f"Failed: {count}" if faults else f"Passed: the plan keeps every rule{cost}")
    return 1 if faults else 0
