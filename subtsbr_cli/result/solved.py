"""Names that belong to `result.laws`."""

from subtsbr_cli.result.laws import WeightedTerms, known_term, solved_form

__all__ = ["WeightedTerms", "known_term", "solved_form"]
