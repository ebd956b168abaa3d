"""What the text of a cell, or of a column of cells, means as a number."""
