"""Stage 4: grids and candidate terms to regression rows."""
