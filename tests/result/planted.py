"""Results built by hand, so that their solutions are known."""

from subtsbr_cli import Result
from subtsbr_cli.result.model import Declared, Equation, Weight


def equation(target, terms, **fields):
    """`terms` maps each term to its mean, or to its mean and standard deviation."""
    pairs = {term: w if isinstance(w, tuple) else (w, 0.0) for term, w in terms.items()}
    weights = [Weight(term=t, factors={}, mean=mean, std=std) for t, (mean, std) in pairs.items()]
    return Equation(target=target, terms=weights, **fields)


def planted(*equations, states=("x",), data=None, settings=None, **variables):
    return Result(
        config="planted.yaml",
        equations=list(equations),
        variables=Declared(states=list(states), **variables),
        data=data or {},
        settings=settings or {},
    )


def predator_prey(std=0.0):
    return planted(
        equation("x_t", {"x": (0.5, std), "x*y": (-1.5, std)}),
        equation("y_t", {"y": (-0.5, std), "x*y": (1.0, std)}),
        states="xy",
    )


def enzyme(std=0.0):
    """x_t = 0.6 - 1.5 x / (0.3 + x), multiplied out."""
    terms = {"1": (0.6, std), "x": (-3.0, std), "x*x_t": (-1 / 0.3, std)}
    return planted(equation("x_t", terms, solves_for="x_t"))
