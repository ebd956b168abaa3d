"""Stage 5: regression rows to a posterior. This stage sees arrays only."""
