"""Pictures of plans."""

from bpc.plotting.figure import plot_plan

__all__ = ["plot_plan"]
