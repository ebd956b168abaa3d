"""The one model that is fitted, stored, simulated and exported."""
