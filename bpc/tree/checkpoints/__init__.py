"""Saving a search, and taking it up again."""
