"""A PDE as a system of ODEs, by the method of lines."""
