"""From what was fitted to the records of a result."""
