"""The algorithms of Zhang and Lin (2021), on arrays."""
