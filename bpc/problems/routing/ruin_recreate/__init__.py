"""Compiled kernels of the ruin-and-recreate search; `bpc.problems.routing.local_search` drives them."""
