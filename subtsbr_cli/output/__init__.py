"""Results to text, JSON, CSV, LaTeX, plots and reports."""
