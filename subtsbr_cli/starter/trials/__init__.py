"""Quick regressions that settle what headers cannot.

They import neither SciPy nor Numba, which would take about as long as all the rest of `init`.
"""
