"""Grids and candidate terms to regression rows."""
