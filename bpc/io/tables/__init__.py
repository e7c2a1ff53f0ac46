"""Routing problems from CSV files and Excel workbooks."""
