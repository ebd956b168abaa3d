"""Expressions and terms: parsing, evaluation, differentiation, units and printing."""
