"""The candidate terms of a basis."""
