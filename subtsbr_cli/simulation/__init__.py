"""Stage 7: a result to solved paths and fields."""
