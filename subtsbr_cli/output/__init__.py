"""Stage 8: results to text, JSON, CSV, LaTeX, plots and reports."""
