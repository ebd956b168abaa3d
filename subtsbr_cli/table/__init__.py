"""Stage 2: files or a DataFrame to numeric columns."""
