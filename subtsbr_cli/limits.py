"""Bounds on input, each well above real use. docs/config.md lists them."""

# The kernel sweeps a terms-by-terms matrix at every step; beyond this a fit takes minutes.
MAX_UNSCREENED_TERMS = 2_000
# Refinement screens a basis first, so it may hold the quadratic terms of a hundred states.
MAX_TERMS = 6_000
# Candidates in all the targets that have one left side.
MAX_TERMS_FOR_A_SIDE = 20_000
# Monomials that `dimensional` may examine before it keeps those of the right dimension.
MAX_MONOMIALS_SCREENED = 200_000
# Higher powers overflow on ordinary data.
MAX_POWER = 100
# Stencils and test functions are built to this order along each axis.
MAX_DERIVATIVE_ORDER = 4
# With time, a grid has four axes.
MAX_SPACE_AXES = 3
# Characters in one term or condition: several lines of a page.
MAX_EXPRESSION_LENGTH = 1_000
# Keeps recursion over an expression and its derivatives far from Python's limit.
MAX_EXPRESSION_DEPTH = 40
# A config is a page or two, so a larger file is most likely data.
MAX_YAML_BYTES = 1 << 20
# Values in a config once its aliases are expanded.
MAX_YAML_NODES = 100_000
# Levels of nesting in a config, which needs five.
MAX_YAML_DEPTH = 30
# Bytes in one data file after decompression.
MAX_DATA_BYTES = 4 << 30
# A compressed file may expand to this size whatever its own.
FREE_EXPANSION_BYTES = 256 << 20
# Past that size, it may expand by at most this factor. Measurements shrink far less.
MAX_EXPANSION = 200
# The default of data.max_points: a field held whole takes some 400 bytes a point to fit.
MAX_POINTS = 4_000_000
# The least data.max_points. Under it, tiles of a field are too small for windows.
MIN_POINTS = 10_000
# Cells that one sheet of a workbook may span, empty or not. Each becomes a Python object.
MAX_SHEET_CELLS = 50_000_000
# Columns in one data file. Each costs the parser a third of a millisecond, however short.
MAX_COLUMNS = 20_000
# The time between rows. Times beyond this would overflow when squared.
MAX_STEP = 1e100
# Several minutes of one core on the smallest problems.
MAX_SUBSAMPLES = 10_000_000
