"""Checks a PDE by solving it on small patches of its own data."""
