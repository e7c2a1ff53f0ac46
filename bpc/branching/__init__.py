"""Choosing how to split a node."""
