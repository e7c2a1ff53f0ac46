"""The figure of a plan, built without pyplot so that it touches no global state."""

import io
import os
from pathlib import Path

from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from bpc.core.atomic import write_atomically
from bpc.core.errors import InputError
from bpc.core.plan import Plan
from bpc.plotting.bounds import draw_bounds, has_bounds
from bpc.plotting.docks import draw_docks, has_docks
from bpc.plotting.loads import draw_loads, has_loads
from bpc.plotting.routes import draw_routes, has_routes
from bpc.plotting.style import literal
from bpc.plotting.timeline import draw_timeline, has_timeline

# Each panel has a test of whether a plan has anything for it. The first that does gets the large place.
_PANELS = (
    (has_docks, draw_docks),
    (has_routes, draw_routes),
    (has_timeline, draw_timeline),
    (has_loads, draw_loads),
    (has_bounds, draw_bounds),
)


def plot_plan(plan: Plan, path: str | os.PathLike[str] | None = None) -> Figure:
    """Draw a plan's docks, its routes, their times and loads, and the bounds, as far as it has them.

    Parameters
    ----------
    plan
        The plan. A map needs its ``problem``; without that, the routes are drawn as sequences.
    path
        Where to save the picture, in the format of its suffix: ``.png``, ``.svg``, ``.pdf`` and others.
    """
    panels = [draw for applies, draw in _PANELS if applies(plan)]
    figure = Figure(figsize=(14, 7.5) if len(panels) > 1 else (8.5, 7.5), layout="constrained")
    figure.suptitle(_title(plan), fontsize=13)
    if len(panels) > 1:
        grid = figure.add_gridspec(len(panels) - 1, 2, width_ratios=(5, 4))
        cells = [grid[:, 0]] + [grid[row, 1] for row in range(len(panels) - 1)]
    else:
        cells = [figure.add_gridspec(1, 1)[0]]
    for draw, cell in zip(panels, cells, strict=False):
        draw(figure.add_subplot(cell), plan)
    if not panels:
        figure.text(0.5, 0.5, "No routes and no bounds to draw", ha="center")
    if path is not None:
        picture = io.BytesIO()
        figure.savefig(picture, format=_picture_format(path), dpi=120)
        write_atomically(path, picture.getvalue())
    return figure


def _picture_format(path: str | os.PathLike[str]) -> str:
    """The format in which a picture is written to `path`. A name with no suffix means PNG."""
    suffix = Path(path).suffix.lower().lstrip(".") or "png"
    # PGF would need a TeX installation.
    if suffix == "pgf" or suffix not in FigureCanvasBase.get_supported_filetypes():
        raise InputError(
            f"{os.fspath(path)}: a picture is written as .png, .svg, .pdf or the like, not .{suffix}"
        )
    return suffix


def _title(plan: Plan) -> str:
    facts = [plan.status]
    if plan.cost is not None:
        facts += [
            f"cost {round(plan.cost, 2 if abs(plan.cost) >= 10 else 6):,.12g}",
            f"{len(plan.routes)} route{'' if len(plan.routes) == 1 else 's'}",
        ]
    if plan.status == "feasible" and plan.gap is not None:
        facts.append(f"gap {plan.gap:.2%}")
    name = plan.problem.name if plan.problem else ""
    return (f"{literal(name, 50)}: " if name else "") + ", ".join(facts)
