"""Fitting one system to a record: its weights, parameters, path and noise."""
