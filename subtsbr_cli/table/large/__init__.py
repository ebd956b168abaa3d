"""A field too large to hold, read in chunks and reduced to a grid that can be fitted."""
