"""Rows to runs and grids, and the operators that act along an axis."""
