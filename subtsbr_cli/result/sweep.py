"""The result of a sweep."""

from dataclasses import dataclass

# The label of the rows that take every equation together.
ALL_TARGETS = "all"


@dataclass(frozen=True)
class SweepRow:
    """The repeats of the published algorithm at one setting, for one target or for all."""

    target: str
    S: int
    L: int
    threshold: float | None
    """None stands for auto."""
    criterion: float | None
    """The median; None if most repeats gave an empty model."""
    adjusted_criterion: float | None
    agreement: float
    """The share of repeats that found the commonest terms."""
    success: float | None
    """The share that found the stated truth, if one was stated."""
    seconds: float
    """Of one repeat."""
    terms: str
    """The commonest terms."""
