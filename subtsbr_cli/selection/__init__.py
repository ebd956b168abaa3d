"""Whitening, search and scoring on all the rows, from SubTSBR's proposals."""
