"""A result to solved paths and fields. `run.py` serves `simulate`, and `replay.py` the report."""

# A 95% band needs one draw for each 2.5%.
MIN_DRAWS = 40
# More draws than this only cost memory.
MAX_DRAWS = 10_000
# What `--boundary` can give the edges that nothing else does.
BOUNDARIES = ("periodic", "zero-flux", "fixed", "data")
# The choices of `--interpolation`, with the degree of each.
INTERPOLATIONS = {"cubic": 3, "linear": 1, "hold": 0}
# The options that give the conditions at the low and high ends of each space axis.
SIDES = (("left", "right"), ("bottom", "top"))
