"""The flags of ``gpu-pricing generate routing``."""

import argparse
import dataclasses

from bpc.problems.geometry import ROUNDINGS
from bpc.problems.routing.data import ENDS, RoutingProblem
from bpc.problems.routing.generator import LAYOUTS, Recipe, generate


def add_generator_arguments(parser: argparse.ArgumentParser) -> None:
    """Add a flag for each field of the recipe."""
    add = parser.add_argument
    add("--solomon", metavar="FILE", help="take positions, windows and service times from a Solomon file")
    add("--stops", type=int, metavar="N", help="stores and customers (default: 25, or all of the file's)")
    add("--depots", type=int, metavar="N", help="default: 2 for 25 stops, 5 for 50, then 8 per 100")
    add("--stores", type=int, metavar="N", help="default: 5 for 25 to 50 stops, then 10 per 100")
    add("--seed", type=int, metavar="N", help="default: %(default)s")
    add(
        "--mix",
        type=float,
        nargs=3,
        metavar=("DELIVERY", "PICKUP", "RETURNS"),
        help="proportions of the three kinds of customer (default: 35 35 20)",
    )
    add("--capacity", type=float, metavar="LOAD", help="default: %(default)s")
    add("--max-distance", type=float, metavar="RANGE", help="default: 80, or what the remotest stop needs")
    add("--ends", choices=ENDS, help="where routes end (default: %(default)s)")
    add("--no-redistribution", dest="redistribution", action="store_false", help="pickups serve no delivery")
    add("--rounding", choices=ROUNDINGS, help="of distances (default: %(default)s)")
    add("--layout", choices=LAYOUTS, help="of the stops, without --solomon (default: %(default)s)")
    add("--window-width", type=float, metavar="TIME", help="without --solomon (default: %(default)s)")
    parser.set_defaults(**dataclasses.asdict(Recipe()))


def generate_from_arguments(arguments: argparse.Namespace) -> RoutingProblem:
    """The instance that the flags ask for."""
    recipe = Recipe(**{field.name: getattr(arguments, field.name) for field in dataclasses.fields(Recipe)})
    if arguments.solomon is None:
        return generate(recipe)

    from bpc.io.solomon import read_solomon
    from bpc.io.text import read_text

    return generate(recipe, read_solomon(read_text(arguments.solomon), arguments.solomon))
