"""Performance profiles (Dolan and Moré, 2002), and the plots of studies."""

import math
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from statistics import fmean
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bench.studies import Study
    from bench.tables import Table

# By solver, then by instance: the seconds to a proof, or None.
Times = Mapping[str, Mapping[str, float | None]]

_LINES = ("-", "--", "-.", ":")


def ratios_to_fastest(times: Times) -> dict[str, list[float]]:
    """For each solver, rising: its time over the fastest solver's, on each instance that it proved."""
    fastest: dict[str, float] = defaultdict(lambda: math.inf)
    for runs in times.values():
        for instance, seconds in runs.items():
            fastest[instance] = min(fastest[instance], seconds or math.inf)
    return {
        solver: sorted(seconds / fastest[instance] for instance, seconds in runs.items() if seconds)
        for solver, runs in times.items()
    }


def _panels(title: str, count: int, columns: int, width: float) -> tuple[Any, list[Any]]:
    from matplotlib.figure import Figure

    columns = min(columns, count)
    rows = math.ceil(count / columns)
    figure = Figure((width * columns, 3.4 * rows + 0.3), dpi=120, layout="constrained")
    figure.suptitle(title)
    panels = [figure.add_subplot(rows, columns, at + 1) for at in range(count)]
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(alpha=0.25)
        axes.set_axisbelow(True)
    return figure, panels


def performance_profiles(title: str, groups: Mapping[str, Times], path: Path) -> None:
    """A panel for each group. A lone solver has nobody to be compared with, so its axis is in seconds."""
    figure, panels = _panels(title, len(groups), 2, 5.2)
    solvers = list(dict.fromkeys(solver for times in groups.values() for solver in times))
    for axes, (group, times) in zip(panels, groups.items(), strict=True):
        alone = len(times) == 1
        curves = ratios_to_fastest(times)
        if alone:
            curves = {solver: sorted(filter(None, runs.values())) for solver, runs in times.items()}
        values = [value for curve in curves.values() for value in curve] or [1.0]
        left, right = min(values) / 2 if alone else 1.0, 2 * max(values)
        for solver, curve in curves.items():
            shares = [100 * count / len(times[solver]) for count in range(len(curve) + 1)]
            at = solvers.index(solver)
            style = {"color": f"C{at}", "linestyle": _LINES[at % len(_LINES)], "label": solver}
            axes.step([left, *curve, right], [*shares, shares[-1]], where="post", **style)
        axes.set(xscale="log", xlim=(left, right), ylim=(-2, 102), ylabel="instances proved (%)", title=group)
        axes.set_xlabel("seconds" if alone else "within this factor of the fastest")
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter("{x:g}" if right < 8 * left else "")
        axes.legend(loc="lower right", fontsize=8)
    figure.savefig(path)


def study(entry: "Study", rows: "Table", path: Path) -> None:
    """A panel for each measure, with the mean at each `x`: lines if that is a number, and bars if not."""
    places = list(dict.fromkeys(row[entry.x] for row in rows))
    named = any(isinstance(place, str) for place in places)
    wide = named and len(places) > 8
    figure, panels = _panels(entry.title, len(entry.y), 1 if wide else 2, 10.0 if wide else 5.2)
    for axes, measure in zip(panels, entry.y, strict=True):
        samples: dict[str, dict[Any, list[float]]] = defaultdict(lambda: defaultdict(list))
        for row in rows:
            by_place = samples[str(row[entry.series]) if entry.series else ""]
            if isinstance(row.get(measure), int | float) and math.isfinite(row[measure]):
                by_place[row[entry.x]].append(row[measure])
        for at, (series, by_place) in enumerate(samples.items()):
            shown = list(by_place) if named else sorted(by_place)
            means, width = [fmean(by_place[place]) for place in shown], 0.8 / len(samples)
            if named:
                lefts = [places.index(place) - 0.4 + at * width for place in shown]
                axes.bar(lefts, means, width, align="edge", label=series, color=f"C{at}")
            else:
                axes.plot(shown, means, marker="o", linestyle=_LINES[at % len(_LINES)], label=series)
        if named:
            axes.set_xticks(range(len(places)), places, rotation=40, ha="right", fontsize=8)
        axes.set(xlabel=entry.x.replace("_", " "), ylabel=measure.replace("_", " "))
        if measure in entry.logarithmic:
            axes.set_yscale("log")
    if entry.series:
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, fontsize=9)
    figure.savefig(path)
