"""The instance argument, and the flags that say how to read it."""

import argparse

import bpc
from bpc.cli.arguments import at_least, comma_separated
from bpc.core.geometry import ROUNDINGS
from bpc.io.tables.options import TableOptions
from bpc.problems import Problem
from bpc.problems.routing.data import ENDS


def _meaning(text: str) -> tuple[str, str]:
    heading, _, field = text.rpartition("=")
    if not heading or not field:
        raise argparse.ArgumentTypeError(f"expected HEADING=FIELD, such as 'Kilos=delivery', not {text!r}")
    return heading, field


def add_instance_arguments(parser: argparse.ArgumentParser) -> None:
    """Add FILE, and a flag for each keyword of `bpc.read`."""
    parser.add_argument(
        "file", metavar="FILE", help="the instance; its format is recognised from its content"
    )
    add = parser.add_argument_group("reading").add_argument
    add("--customers", type=at_least(1, int), metavar="N", help="keep only the first N stops")
    add("--rounding", choices=ROUNDINGS, help="of Euclidean distances (default: the format's own)")
    add("--penalty", type=at_least(0), metavar="COST", help="allow any stop to be left out, at this cost")
    add("--encoding", metavar="NAME", help="of a file that is not Unicode, such as cp1250 (default: guess)")

    add = parser.add_argument_group("CSV and Excel tables").add_argument
    add("--fleet", metavar="FILE", help="a table of vehicle types")
    add("--distances", metavar="FILE", help="a table of distances")
    add("--times", metavar="FILE", help="a table of travel times")
    add("--speed", type=at_least(0), help="per hour if the table has clock times, else per unit of time")
    add("--depots", type=comma_separated, action="extend", metavar="IDS", help="the rows that are depots")
    add("--ignore", type=comma_separated, action="extend", metavar="NAMES", help="columns and sheets to skip")
    add(
        "--column",
        dest="columns",
        type=_meaning,
        action="append",
        metavar="HEADING=FIELD",
        help="what a heading means",
    )
    add("--decimal", choices=(".", ","), metavar="MARK", help="'.' or ',', where a table leaves it open")
    add(
        "--no-redistribution",
        dest="redistribution",
        action="store_false",
        default=None,
        help="pickups serve no delivery",
    )

    add = parser.add_argument_group(
        "one vehicle type, for a table without a fleet or a bike-sharing file"
    ).add_argument
    add("--capacity", type=at_least(0), metavar="LOAD", help="default: no limit")
    add("--vehicle-count", type=at_least(0, int), metavar="N", help="default: no limit")
    add("--fixed-cost", type=at_least(0), metavar="COST", help="of each route (default: 0)")
    add("--cost-per-distance", type=at_least(0), metavar="COST", help="default: 1")
    add("--max-distance", type=at_least(0), metavar="RANGE", help="of each route (default: no limit)")
    add("--max-duration", metavar="TIME", help="of each route: a number, or hours and minutes as in 8:00")
    add("--ends", choices=ENDS, help="where routes end (default: start)")


def read_instance(arguments: argparse.Namespace) -> Problem:
    """The problem that the arguments name."""
    keywords = ("customers", "rounding", "encoding", "penalty", *TableOptions.__annotations__)
    given = {name: getattr(arguments, name) for name in keywords if getattr(arguments, name) is not None}
    given["columns"] = dict(given.get("columns", ()))
    return bpc.read(arguments.file, **given)


def input_files(arguments: argparse.Namespace) -> list[str | None]:
    """The paths that `read_instance` reads, with None for a table that was not given."""
    return [arguments.file, arguments.fleet, arguments.distances, arguments.times]
