"""What fitting gives: the posterior of a system's numbers, and the odds of its terms."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.model.system import Key, System, Values
from subtsbr_cli.terms.term import Term


@dataclass(frozen=True)
class Estimate:
    """What any fitter returns, and what a stored result is read back as."""

    system: System
    values: Values
    """The mean of each weight and parameter."""
    covariance: Floats
    """In the order of `values`."""

    @property
    def means(self) -> Floats:
        return np.array(list(self.values.values()))

    @property
    def stds(self) -> dict[Key, float]:
        return dict(zip(self.values, np.sqrt(self.covariance.diagonal()).tolist(), strict=True))

    def covariance_of(self, keys: list[Key]) -> Floats:
        places = {key: place for place, key in enumerate(self.values)}
        chosen = np.array([places[key] for key in keys], dtype=np.int64)
        return self.covariance[np.ix_(chosen, chosen)]


@dataclass(frozen=True)
class Alternative:
    """One set of terms for a law."""

    weights: Mapping[Term, float]
    probability: float
    """The sum over the models compared that simplify to these terms."""
    constants: Mapping[str, float] = field(default_factory=dict)
    """The values of those that the search fitted inside the terms."""
    error: float | None = None
    """Of the unforced solution, as a share of the data's scale. It is measured only where errors
    are not independent, since the likelihood then says little of it."""
    difference: float | None = None
    """How far its rates are from the answer's beyond the data, as a share of those. It is measured
    only where one of the two has a form from outside the basis."""


class Dropped(NamedTuple):
    """A term of the most probable model that the answer does without."""

    term: Term
    weight: float
    worth: float
    """How much the error rose when it went, as a share of the data's scale."""


@dataclass(frozen=True)
class Comparison:
    """How one law's terms fared against others."""

    answer: Alternative
    rivals: Sequence[Alternative]
    """The most probable first. With the answer's, their probabilities add up to at most 1."""
    dropped: Sequence[Dropped] = ()
    own_probability: float | None = None
    """Of the answer's own model, without those that simplify to it. None on regression rows."""
    own_support: Mapping[Term, float] = field(default_factory=dict)
    """The probability of each of the answer's terms before any model is simplified."""

    def support(self, term: Term) -> float:
        holders = (option for option in (self.answer, *self.rivals) if term in option.weights)
        return sum(option.probability for option in holders)
