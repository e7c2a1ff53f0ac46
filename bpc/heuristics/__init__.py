"""Finding good plans from inside the search."""
