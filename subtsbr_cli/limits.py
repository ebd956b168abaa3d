"""Bounds on input, each well above real use. docs/config.md lists them."""

# The kernel sweeps a terms-by-terms matrix at every step; beyond this a fit takes minutes.
MAX_TERMS = 2_000
# Monomials that `dimensional` may examine before it keeps those of the right dimension.
MAX_MONOMIALS_SCREENED = 200_000
# Higher powers overflow on ordinary data.
MAX_POWER = 100
# Stencils and test functions are built to this order along each axis.
MAX_DERIVATIVE_ORDER = 4
MAX_EXPRESSION_LENGTH = 1_000
# Keeps recursion over an expression and its derivatives far from Python's limit.
MAX_EXPRESSION_DEPTH = 40
MAX_YAML_BYTES = 1 << 20
# Values in a config once its aliases are expanded.
MAX_YAML_NODES = 100_000
MAX_YAML_DEPTH = 30
# Bytes in one data file after decompression.
MAX_DATA_BYTES = 4 << 30
# Columns in one data file. Each costs the parser a third of a millisecond, however short.
MAX_COLUMNS = 20_000
# Several minutes of one core on the smallest problems.
MAX_SUBSAMPLES = 10_000_000
