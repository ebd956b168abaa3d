"""Stage 1: YAML text to a validated config."""
