"""Files or a DataFrame to numeric columns."""
