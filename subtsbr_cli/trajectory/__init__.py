"""Fitting and ranking models by how their solutions follow the data."""
