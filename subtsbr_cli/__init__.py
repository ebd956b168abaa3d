"""Find the differential equation behind noisy data."""
