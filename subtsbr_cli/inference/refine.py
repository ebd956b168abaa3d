"""Refinement: SubTSBR proposes models, and the evidence on all good rows decides."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.inference.calibration import calibrate, describe
from subtsbr_cli.inference.posterior import Posterior, Support
from subtsbr_cli.inference.rows import Rows, Task
from subtsbr_cli.inference.search import Scoring, Search
from subtsbr_cli.inference.system import Errors, Fit, Supports, System, Whitened, good_rows
from subtsbr_cli.inference.whitening import correlation_length

# Besides BIC's log n, a term pays this times the log of the number of candidates, and this much
# for each degree: a prior that favours few terms and simple ones.
CHOICE_COST, DEGREE_COST = 1.0, 1.5
# However many rows there are, a term must explain about 1% of the residual: past this, tiny
# departures from the noise model would pass for terms.
MAX_EFFECTIVE_ROWS = 1_500
# Rounds of searching and refitting; two or three are usual.
MAX_ROUNDS = 8
# Models within this score of the best are fitted in full, up to this many.
MARGIN, RIVALS_FITTED = 25.0, 6
# Equations are fitted together only if each leaves residuals within this factor of the noise.
NOISE_LEVEL = 1.4


@dataclass(frozen=True)
class Verdict:
    """The chosen fit, the scores of its rivals, and the terms on which they were judged."""

    system: System
    errors: Errors
    fit: Fit
    rivals: tuple[dict[Support, tuple[float, Floats]], ...]
    """For each equation, by support: the score above the chosen fit's, and the weights."""
    effective_rows: float


def penalties(rows: Rows, task: Task) -> Floats:
    count = math.log(min(rows.points, MAX_EFFECTIVE_ROWS))
    return count + CHOICE_COST * math.log(len(task.candidates)) + DEGREE_COST * task.complexity


class _Round:
    """One search around a model, with every fit judged under the same errors."""

    def __init__(self, system: System, errors: Errors, at: Whitened, effective_rows: float) -> None:
        self.system, self.errors, self.at, self.effective_rows = system, errors, at, effective_rows
        floor = len(at.residuals) * errors.floor + np.finfo(float).tiny
        self.scorings = [Scoring(effective_rows, floor, penalties(system.rows, task)) for task in system.tasks]
        everything = tuple(tuple(range(len(task.candidates))) for task in system.tasks)
        self.matrix = system.linearised(at, everything, errors)
        self.starts = np.cumsum([0, *map(len, everything)])
        self.fits: dict[Supports, Fit] = {}

    def score(self, fit: Fit) -> float:
        costs = [scoring.penalty(one) for scoring, one in zip(self.scorings, fit.supports, strict=True)]
        weights = [fit.coefficients[e, own] for e, own in enumerate(self.system.columns(fit.supports))]
        small = any((np.abs(own) < (task.threshold or 0)).any() for own, task in zip(weights, self.system.tasks, strict=True))
        # Huge weights on terms that cancel drown the target in noise, and so fit anything.
        drowned = (fit.signal < np.array(costs) * self.errors.scale**2 / 2).any()
        if small or drowned or not math.isfinite(fit.misfit):
            return math.inf
        return float(self.scorings[0].misfit(fit.misfit)) + sum(costs)

    def _places(self, supports: Supports) -> list[int]:
        return [start + at for start, support in zip(self.starts, supports, strict=False) for at in support]

    def add(self, supports: Supports, start: Floats) -> None:
        if supports not in self.fits:
            self.fits[supports] = self.system.fit(supports, start, self.errors)

    def search(self, current: Supports, equation: int, seeds: Sequence[Support], count: int) -> None:
        """Fit the best supports for one `equation`, while the others keep their terms."""
        task = self.system.tasks[equation]
        others = self._places((*current[:equation], (), *current[equation + 1 :]))
        own = range(self.starts[equation], self.starts[equation + 1])
        kept = good_rows(self.at.residuals, self.errors.cutoff)
        # Rows that stand out may be outliers, or may be where a missing term shows.
        for rows in [kept] if kept.all() else [kept, np.ones_like(kept)]:
            matrix = self.matrix[rows]
            reduced = np.linalg.qr(matrix[:, [*others, *own, -1]], mode="r")[len(others) :, len(others) :]
            most = (len(matrix) // len(current) - 1) // 2
            search = Search(reduced, self.scorings[equation], task.threshold, max(most, 1))
            for found in search.ranked([current[equation], *seeds], count, MARGIN):
                supports = (*current[:equation], found.support, *current[equation + 1 :])
                if supports not in self.fits:
                    linear = self.system.step(supports, matrix[:, [*self._places(supports), -1]], np.zeros(len(matrix)), self.errors)
                    self.add(supports, linear.coefficients)

    def best(self) -> Fit:
        return min(self.fits.values(), key=self.score)

    def verdict(self, fit: Fit) -> Verdict:
        rivals: list[dict[Support, tuple[float, Floats]]] = [{} for _ in fit.supports]
        for other in sorted(self.fits.values(), key=self.score):
            for equation, columns in enumerate(self.system.columns(other.supports)):
                entry = (self.score(other) - self.score(fit), other.coefficients[equation, columns])
                rivals[equation].setdefault(other.supports[equation], entry)
        return Verdict(self.system, self.errors, fit, tuple(rivals), self.effective_rows)


def refine(rows: Rows, task: Task, propose: Callable[[Floats], Sequence[Posterior]]) -> Verdict:
    """Find one equation. `propose` runs SubTSBR on a matrix [Φ η]."""
    system = System(rows, (task,))
    supports: Supports = ((),)
    coefficients = system.coefficients(supports, np.empty(0))
    seeds: list[Support] = []
    seen: set[Supports] = set()
    for number in range(MAX_ROUNDS):
        system, errors, at = calibrate(system, coefficients)
        effective = min(len(at.residuals), MAX_EFFECTIVE_ROWS)
        if number > 1:
            effective = min(len(at.residuals) / correlation_length(np.clip(at.residuals, -errors.cutoff, errors.cutoff)), effective)
        if not number:
            errors = Errors(errors.model_variance, errors.scale, errors.floor)
        current = _Round(system, errors, at, effective)
        if not number:
            proposals = propose(current.matrix)
            seeds = list(dict.fromkeys(model.support for model in proposals))
        current.add(((),), system.coefficients(((),), np.empty(0)))
        current.add(supports, coefficients)
        current.search(supports, 0, seeds, RIVALS_FITTED if number > 1 else 1)
        fit = current.best()
        if DEBUG:
            print(number, errors, effective, [(f.supports, round(current.score(f) - current.score(fit), 1)) for f in current.fits.values()])
        if number > 1:
            seen.add(supports)
        if fit.supports in seen:
            break
        supports, coefficients = fit.supports, fit.coefficients
    return current.verdict(fit)


DEBUG = False


def refine_together(verdicts: Sequence[Verdict]) -> Verdict | None:
    """Refit equations that share their rows as one system, or None if they are too far off.

    Each equation then constrains the noise in the variables that the others use.
    """
    if any(one.errors.scale > NOISE_LEVEL for one in verdicts):
        return None
    system = System(verdicts[0].system.rows, tuple(one.system.tasks[0] for one in verdicts))
    model_variance = np.concatenate([one.errors.model_variance for one in verdicts])
    supports = tuple(one.fit.supports[0] for one in verdicts)
    fit = system.fit(supports, np.vstack([one.fit.coefficients for one in verdicts]), Errors(model_variance))
    seen = set()
    for _ in range(MAX_ROUNDS):
        seen.add(fit.supports)
        at = system.whitened(fit.coefficients, model_variance)
        errors = describe(system, at, model_variance)
        current = _Round(system, errors, at, sum(one.effective_rows for one in verdicts))
        current.add(fit.supports, fit.coefficients)
        for equation, one in enumerate(verdicts):
            current.search(fit.supports, equation, list(one.rivals[0]), RIVALS_FITTED)
        fit = current.best()
        if DEBUG:
            print("J", errors, [(f.supports, round(current.score(f) - current.score(fit), 1)) for f in current.fits.values()])
        if fit.supports in seen:
            break
    return current.verdict(fit) if errors.scale <= NOISE_LEVEL else None
