"""A result to solved paths and fields."""

# A 95% band needs one draw for each 2.5%; past the upper bound the draws only cost memory.
MIN_DRAWS, MAX_DRAWS = 40, 10_000
# What `--boundary` can give the edges that nothing else does.
BOUNDARIES = ("periodic", "zero-flux", "fixed", "data")
