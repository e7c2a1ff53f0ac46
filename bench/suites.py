"""The named sets of instances."""

import csv
import itertools
from collections.abc import Callable, Iterator, Sequence
from fnmatch import fnmatchcase
from pathlib import Path
from typing import NamedTuple

import bpc
from bench.cases import Case, Reference
from bpc.problems import KINDS

NG_SIZES = (8, 16, 24, None)
_SEEDS = range(3)
_GENERATED_CUSTOMERS = (25, 50, 100, 150, 200)


class Suite(NamedTuple):
    """Its files are ``data/NAME/**/FILES``, and its known values ``reference/NAME.csv``, if that exists.

    Attributes
    ----------
    generated
        Without a data folder: the flags of ``gpu-pricing generate`` for each family of instances.
    value, decimals, proved
        The column of known values, the decimals that they were rounded to, and whether a row's is optimal.
    truncates
        Whether a size means the first so many customers of each file.
    example_sign
        Not 0 if ``examples/NAME.py`` reads the files and models them: 1 if it minimises, -1 if it maximises.
    listed_in
        If it has no folder: the reference table that names its instances, each in a suite's ``folder``.
    """

    files: str
    generated: tuple[str, ...]
    time_limit: float = 120.0
    value: str = "optimum"
    decimals: int = 4
    proved: Callable[[dict[str, str]], bool] = lambda row: True
    truncates: bool = False
    example_sign: int = 0
    listed_in: str = ""


def _routing(flags: str, *sizes: int) -> tuple[str, ...]:
    return tuple(f"routing --stops {size} {flags}" for size in sizes)


_CLASSIC = "--stores 0 --mix 1 0 0 --ends start"
_CLASSIC_SETS = ("solomon", "homberger", "cvrp", "cvrp_x")
_NO_WINDOWS = "--window-width 1000"

SUITES = {
    "pricing": Suite("*.*", (), time_limit=20.0, decimals=3),
    "omnichannel": Suite("*.json", _routing("", 25, 50, 100), time_limit=300.0),
    "solomon": Suite("*.txt", _routing(f"{_CLASSIC} --depots 1", 25, 50, 100), decimals=1, truncates=True),
    "cvrp": Suite(
        "*.vrp", _routing(f"{_CLASSIC} {_NO_WINDOWS} --depots 1 --capacity 80", 30, 50), decimals=0
    ),
    "homberger": Suite("*.txt", _routing(f"{_CLASSIC} --depots 1", 200), time_limit=300.0, decimals=1),
    "cvrp_x": Suite(
        "*.vrp", _routing(f"{_CLASSIC} {_NO_WINDOWS} --depots 1 --capacity 80", 150), 300.0, decimals=0
    ),
    "hard": Suite("", (), time_limit=300.0, decimals=1, listed_in="vrpsolver"),
    "days": Suite("*.json", (), time_limit=300.0),
    "pdptw": Suite("*.txt", (), time_limit=300.0, decimals=2),
    "cordeau": Suite(
        "p*",
        _routing(f"{_CLASSIC} {_NO_WINDOWS} --depots 4 --capacity 80", 30, 50),
        value="best_known",
        decimals=2,
        proved=lambda row: False,
    ),
    "split_rebalancing": Suite(
        "*.json",
        ("split_rebalancing",),
        value="best_known",
        decimals=0,
        proved=lambda row: row["confirmed_optimal"] == "yes",
    ),
    "store_fulfilment": Suite("*.json", ("store_fulfilment",)),
    "crowd_delivery": Suite("*.json", ("crowd_delivery",)),
    "express_backhaul": Suite("*.json", ("express_backhaul",)),
    "team_orienteering": Suite("*.txt", (), example_sign=-1),
    "assignment": Suite("*.txt", (), time_limit=300.0, example_sign=1),
}


class Selection(NamedTuple):
    """Which cases to run: by patterns for names, by size, by ng size, and then a sample of each group."""

    only: Sequence[str] = ()
    stops: Sequence[int] = ()
    ng: Sequence[int | None] = NG_SIZES
    sample: int | None = None


def cases_of(name: str, data: Path | None, selection: Selection) -> list[Case]:
    """The chosen cases of a suite, group by group; generated ones if there is no `data`."""
    suite = SUITES[name]
    if name == "pricing":
        cases = _pricing_cases(suite, data, selection.ng)
    elif data is None:
        cases = _generated_cases(name, suite)
    elif suite.listed_in:
        cases = _listed_cases(name, suite, data)
    else:
        cases = _file_cases(name, suite, data, selection)
    return select(list(cases), selection)


def select(cases: Sequence[Case], selection: Selection) -> list[Case]:
    """Those that match. A sample is evenly spaced, so that it is the same in every run."""
    groups: dict[str, list[Case]] = {}
    sizes = [_size_group(size) for size in selection.stops]
    for case in cases:
        sized = not sizes or not case.group.endswith(" stops") or case.group in sizes
        if sized and _matches(case.name, selection.only):
            groups.setdefault(case.group, []).append(case)
    chosen = []
    for group in sorted(groups, key=lambda group: (len(group), group)):
        members = groups[group]
        count = min(selection.sample or len(members), len(members))
        chosen += [members[at * len(members) // count] for at in range(count)]
    return chosen


def _matches(name: str, patterns: Sequence[str]) -> bool:
    """Pricing files are named SET/FILE, and match by either."""
    names = (name, name.rpartition("/")[2])
    return not patterns or any(fnmatchcase(*pair) for pair in itertools.product(names, patterns))


def _size_group(size: int | str) -> str:
    return f"{size} stops"


def _files(name: str, suite: Suite, data: Path) -> list[Path]:
    files = sorted(path for path in (data / "data" / name).rglob(suite.files) if path.is_file())
    if not files:
        raise bpc.InputError(
            f"{data / 'data' / name}: no {suite.files} files; --data is the folder above data/"
        )
    return files


def _reference_rows(name: str, suite: Suite, data: Path) -> Iterator[tuple[dict[str, str], Reference]]:
    path = data / "reference" / f"{name}.csv"
    if not path.exists():
        return
    with path.open(newline="", encoding="utf-8-sig") as file:
        for line, row in enumerate(csv.DictReader(file), start=2):
            try:
                if row["instance"] and row[suite.value]:
                    value = float(row[suite.value]) * (suite.example_sign or 1)
                    yield row, Reference(value, suite.proved(row), 0.5 / 10**suite.decimals)
            except KeyError as error:
                raise bpc.InputError(f"{path}: there is no column {error}") from None
            except ValueError:
                raise bpc.InputError(f"{path}, line {line}: {row[suite.value]!r} is not a number") from None


def _file_cases(name: str, suite: Suite, data: Path, selection: Selection) -> Iterator[Case]:
    known = {
        (row["instance"], row.get("customers")): value for row, value in _reference_rows(name, suite, data)
    }
    for path in _files(name, suite, data):
        if not _matches(path.stem, selection.only):
            continue
        case = Case(name, "solve", "all", path.stem, path, known.get((path.stem, None)))
        if suite.truncates:
            for size in selection.stops or (len(_routing_problem(path).stops),):
                reference = known.get((path.stem, str(size)))
                yield case._replace(group=_size_group(size), customers=size, reference=reference)
        elif suite.example_sign:
            yield case._replace(kind="model", group="all" if case.reference else "open")
        elif name == "omnichannel":
            yield case._replace(group=_size_group(len(_routing_problem(path).stops)))
        else:
            yield case


def _listed_cases(name: str, suite: Suite, data: Path) -> Iterator[Case]:
    rows = [
        each
        for each in _reference_rows(suite.listed_in, suite, data)
        if each[0].get("folder") in _CLASSIC_SETS
    ]
    if not rows:
        raise bpc.InputError(f"{data / 'reference' / suite.listed_in}.csv is missing or lists no instance")
    for row, reference in rows:
        files = _files(folder := row["folder"], SUITES[folder], data)
        if (path := next((path for path in files if path.stem == row["instance"]), None)) is None:
            raise bpc.InputError(f"{data / 'data' / folder}: there is no instance {row['instance']}")
        yield Case(name, "solve", "all", path.stem, path, reference)


def _routing_problem(path: Path) -> bpc.RoutingProblem:
    problem = bpc.read(path)
    if not isinstance(problem, bpc.RoutingProblem):
        raise bpc.InputError(f"{path}: expected a routing problem, not {problem.kind}")
    return problem


def _generated_cases(name: str, suite: Suite) -> Iterator[Case]:
    if not suite.generated:
        raise bpc.InputError(f"the suite {name} has no generator, so it needs --data")
    for family, seed in itertools.product(suite.generated, _SEEDS):
        flags = (*family.split(), "--seed", str(seed))
        if flags[0] not in KINDS:
            raise bpc.InputError(f"this version has no problem {flags[0]}")
        size = flags[flags.index("--stops") + 1] if "--stops" in flags else None
        group, stem = (_size_group(size), f"n{size}-") if size else ("all", "")
        yield Case(name, "solve", group, f"generated-{stem}s{seed}", flags)


def _pricing_cases(suite: Suite, data: Path | None, sizes: Sequence[int | None]) -> Iterator[Case]:
    sources: dict[str, Path | tuple[str, ...]] = {}
    known = {}
    if data is None:
        for customers, seed in itertools.product(_GENERATED_CUSTOMERS, _SEEDS):
            sources[f"generated-n{customers}-s{seed}"] = (str(customers), str(seed))
    else:
        sources = {f"{path.parent.name}/{path.stem}": path for path in _files("pricing", suite, data)}
        for row, value in _reference_rows("pricing", suite, data):
            known[f"{row.get('set')}/{row['instance']}", row.get("ng")] = value, row.get("rounding")
    for ng, (name, source) in itertools.product(sizes, sources.items()):
        reference, rounding = known.get((name, str(ng or "elementary")), (None, None))
        group = f"ng {ng}" if ng else "elementary"
        yield Case("pricing", "price", group, name, source, reference, ng=ng, rounding=rounding)
