"""Searching among systems: which to fit, how they rank, and what the answer can do without."""
