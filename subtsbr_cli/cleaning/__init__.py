"""A measured variable's noise, outliers and repairs."""
