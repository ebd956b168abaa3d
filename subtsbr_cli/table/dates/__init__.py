"""Dates and clock times, in any spelling, to seconds."""
