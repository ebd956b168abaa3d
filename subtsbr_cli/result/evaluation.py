"""What `System.evaluate` needs, to solve a model whose numbers are settled."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np

from subtsbr_cli.model.estimate import Estimate
from subtsbr_cli.model.system import Key, ParameterKey, System, WeightKey
from subtsbr_cli.terms.expression import MODEL_RULES, evaluate

Value = TypeVar("Value")


def _divide(numerator: Any, denominator: Any) -> Any:
    quotient = MODEL_RULES["/"](numerator, denominator)
    if np.all(denominator):
        return quotient
    return np.where((denominator == 0) & (numerator != 0), np.copysign(np.inf, numerator), quotient)


def _power(base: Any, exponent: Any) -> Any:
    power = MODEL_RULES["^"](base, exponent)
    if isinstance(exponent, float) and exponent >= 0:
        return power
    return np.where((base == 0) & (exponent < 0), np.inf, power)


RULES_WITH_POLES: dict[str, Callable[..., Any]] = MODEL_RULES | {"/": _divide, "^": _power}
"""The model's rules, except that a non-zero number over zero is infinite.

A fit passes over a pole's own point, but a prediction that stands on one has to say so.
"""


def weights_by_law(system: System, values: Mapping[Key, Value]) -> list[list[Value]]:
    """For each of the system's laws, and then its conditions, the weight of each term."""
    return [
        [values[WeightKey(place, term)] for term in law.terms]
        for place, law in enumerate((*system.laws, *system.conditions))
    ]


def parameters_by_name(values: Mapping[Key, Value]) -> dict[str, Value]:
    return {key.name: value for key, value in values.items() if isinstance(key, ParameterKey)}


def state_lags(estimate: Estimate) -> list[float]:
    """How far back each delayed state is read, at the mean parameters."""
    known = {**estimate.system.constants, **parameters_by_name(estimate.values)}
    return [float(evaluate(lag, known, MODEL_RULES)) for _, lag in estimate.system.delayed_states]
