"""Omnichannel pickup and delivery, with the classic vehicle routing problems as special cases."""

from bpc.problems.routing.data import FORMAT
from bpc.problems.routing.generator_arguments import add_generator_arguments, generate_from_arguments

__all__ = ["FORMAT", "add_generator_arguments", "generate_from_arguments"]
