"""Stage 3: columns to runs and grids, with their noise and outlying cells."""
