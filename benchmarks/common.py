"""What the benchmarks share."""

import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from subtsbr_cli import Result

ROOT = Path(__file__).resolve().parent.parent

DOUBTS = {"poor_fit", "ambiguous", "empty_model", "dependent_terms", "unidentifiable"}

Truth = dict[str, dict[str, float]]


def found(result: Result) -> Truth:
    """The weights by target (or its name) and term."""
    return {
        equation.name or equation.target: {one.term: one.mean for one in equation.terms}
        for equation in result.equations
    }


def exact(model: Truth, truth: Truth) -> bool:
    return all(model[target].keys() == terms.keys() for target, terms in truth.items())


def worst_error(model: Truth, truth: Truth) -> float:
    """The largest relative error among the weights of an exact model."""
    return max(
        abs(model[target][term] / weight - 1)
        for target, terms in truth.items()
        for term, weight in terms.items()
    )


def covered(result: Result, truth: Truth) -> list[bool]:
    """For each weight of each correct equation, whether mean ± 1.96 std holds the true one."""
    return [
        abs(one.mean - terms[one.term]) <= 1.96 * one.std
        for equation in result.equations
        if (terms := truth[equation.name or equation.target]).keys()
        == {t.term for t in equation.terms}
        for one in equation.terms
    ]


def timed(function: Callable, *arguments, **keywords):
    """The function's value, and the seconds that it took."""
    start = time.perf_counter()
    value = function(*arguments, **keywords)
    return value, time.perf_counter() - start


def print_table(headers: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Markdown, a row at a time."""
    print(f"\n| {' | '.join(headers)} |\n|{'---|' * len(headers)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
