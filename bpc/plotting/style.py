"""What the panels share."""

from matplotlib import colormaps
from matplotlib.axes import Axes

Colour = tuple[float, ...]

INK = "0.15"
FAINT = "0.55"


def route_colours(count: int) -> list[Colour]:
    """One colour for each route: ten strong ones, then their paler twins, then over again."""
    paired = [colormaps["tab20"](index) for index in (*range(0, 20, 2), *range(1, 20, 2))]
    return [paired[route % len(paired)] for route in range(count)]


def literal(text: str, longest: int = 20) -> str:
    """A user's text, shortened, and escaped so that Matplotlib never takes it for mathematics."""
    text = "".join(character if character.isprintable() else " " for character in text[: longest + 1])
    return (text if len(text) <= longest else text[: longest - 1] + "…").replace("$", r"\$")


def tidy(axes: Axes, title: str) -> None:
    axes.set_title(title, loc="left", fontsize=11, color=INK)
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=8)
