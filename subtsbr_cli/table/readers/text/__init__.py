"""Delimited text, as people and instruments write it."""
