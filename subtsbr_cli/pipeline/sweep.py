"""The paper's study of S and L, on any data, with the threshold as a third axis."""

import math
import time
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.config.schema import Config
from subtsbr_cli.errors import InputError, suggest
from subtsbr_cli.execution.cores import single_threaded_blas
from subtsbr_cli.inference.posterior import Support, adjusted_criterion
from subtsbr_cli.inference.subtsbr import Sampling, load_kernel, subtsbr
from subtsbr_cli.pipeline.preparation import prepare
from subtsbr_cli.problem.goals import Goal
from subtsbr_cli.result.sweep import ALL_TARGETS, SweepRow
from subtsbr_cli.selection.scoring import penalties
from subtsbr_cli.selection.solve import sampling_for, task_for
from subtsbr_cli.selection.threshold_choice import choose_threshold
from subtsbr_cli.terms.names import Names
from subtsbr_cli.terms.term import Term
from subtsbr_cli.workers import Workers

# The default sizes S, as shares of the rows, as in the paper's figure.
DEFAULT_SHARES = (0.05, 0.1, 0.2, 0.3, 0.5, 0.75, 1.0)
# They are shares of at most this many rows, so that a sweep stays quick.
MAX_DEFAULT_SIZE = 2_000
# Half a decade apart, from no choice at all to where the paper's success levels off.
DEFAULT_COUNTS = (1, 3, 10, 30, 100)

_Regression = tuple[Floats, Floats]
"""[Φ η], of shape (rows, terms + 1), and the cost of each term."""


@dataclass(frozen=True)
class Study:
    """Empty axes take their defaults; for the threshold, the config's own."""

    sizes: Sequence[float | str]
    counts: Sequence[int]
    thresholds: Sequence[float | str]
    repeats: int
    truth: Mapping[str, Sequence[str]]
    """The true terms, by target or its name."""


class _Repeats(NamedTuple):
    """The winner of each repeat, for one goal at one setting of the grid."""

    supports: list[Support]
    criteria: list[float]
    sampling: Sampling
    seconds: float
    """Of one repeat."""


@single_threaded_blas()
def _repeat(shared: tuple[list[_Regression], int], cell: tuple[int, Sampling]) -> _Repeats:
    regressions, repeats = shared
    goal, sampling = cell
    data, term_costs = regressions[goal]
    load_kernel()
    start = time.perf_counter()
    winners = []
    for seed in range(sampling.seed, sampling.seed + repeats):
        fits = subtsbr(data, sampling.with_seed(seed))
        winners.append(choose_threshold(data, term_costs, fits).models[0])
    seconds = (time.perf_counter() - start) / repeats
    supports = [winner.support for winner in winners]
    return _Repeats(supports, [winner.criterion for winner in winners], sampling, seconds)


def _true_supports(
    goals: Sequence[Goal], truth: Mapping[str, Sequence[str]], names: Names
) -> list[Support | None]:
    labels = [goal.settings.label for goal in goals]
    supports: list[Support | None] = [None] * len(goals)
    for label, texts in truth.items():
        if label not in labels:
            raise InputError(f"--truth: '{label}' is not a target. {suggest(label, labels)}")
        candidates = goals[labels.index(label)].candidates
        try:
            terms = {Term.parse(text, names) for text in texts}
        except InputError as error:
            raise InputError(f"--truth: {error}") from None
        if missing := terms - set(candidates):
            raise InputError(
                f"--truth: '{missing.pop()}' is not a candidate for {label}. Add it to the basis."
            )
        supports[labels.index(label)] = tuple(sorted(map(candidates.index, terms)))
    return supports


def _row(goals: list[Goal], outcomes: list[_Repeats], truth: list[Support | None]) -> SweepRow:
    """Several goals agree in a repeat only if each does; their criteria and times add up."""
    sampling = outcomes[0].sampling
    models = Counter(zip(*(outcome.supports for outcome in outcomes), strict=True))
    commonest, count = models.most_common(1)[0]
    criteria = np.sum([outcome.criteria for outcome in outcomes], axis=0)
    median = float(np.quantile(criteria, 0.5, method="lower"))
    finite = math.isfinite(median)
    return SweepRow(
        target=goals[0].settings.label if len(goals) == 1 else ALL_TARGETS,
        S=sampling.sizes[0],
        L=sampling.counts[0] or 0,
        threshold=sampling.threshold,
        criterion=median if finite else None,
        adjusted_criterion=adjusted_criterion(median, sampling.sizes[0]) if finite else None,
        agreement=count / models.total(),
        success=None if None in truth else models[tuple(truth)] / models.total(),
        seconds=sum(outcome.seconds for outcome in outcomes),
        terms="; ".join(
            ", ".join(str(goal.candidates[term]) for term in support) or "none"
            for goal, support in zip(goals, commonest, strict=True)
        ),
    )


def _cells(study: Study, goals: list[Goal], row_counts: list[int]) -> list[tuple[int, Sampling]]:
    """Every setting of the grid, and within each setting every goal."""
    largest = min(MAX_DEFAULT_SIZE, *row_counts)
    sizes = study.sizes or sorted({max(round(share * largest), 2) for share in DEFAULT_SHARES})
    thresholds = [{"threshold": threshold} for threshold in study.thresholds] or [{}]
    cells = []
    for threshold, size, count in product(thresholds, sizes, study.counts or DEFAULT_COUNTS):
        for position, goal in enumerate(goals):
            settings = goal.settings.model_copy(update={"S": size, "L": count, **threshold})
            cells.append((position, sampling_for(settings, row_counts[position])))
    return cells


@single_threaded_blas()
def run_sweep(config: Config, study: Study, workers: Workers) -> list[SweepRow]:
    """The rows of each target in turn, then those of all the targets together."""
    # The sweep sets S and L, so the config's own need not suit the data.
    free = {"S": "auto", "L": "auto"}
    targets = tuple(target.model_copy(update=free) for target in config.resolved_targets())
    prepared = prepare(config.model_copy(update={"targets": targets}))
    if len(prepared.plain) < len(prepared.goals):
        raise InputError(
            "A sweep studies the published algorithm, which has no known terms, parameters, hidden "
            "states or delays. Remove them from the config."
        )
    names = prepared.data.names
    goals = [goal for goal, _ in prepared.plain]
    truth = _true_supports(goals, study.truth, names)
    tasks = [task_for(problem, goal, names) for goal, problem in prepared.plain]
    cells = _cells(study, goals, [len(task.rows.design) for task in tasks])
    regressions = [(task.data, penalties(task)) for task in tasks]
    outcomes = dict(workers.map(_repeat, (regressions, study.repeats), cells))
    # A row covers a range of the goals: each alone, and then all.
    ranges = [slice(position, position + 1) for position in range(len(goals))]
    if len(goals) > 1:
        ranges.append(slice(0, len(goals)))
    rows = []
    for covered, first in product(ranges, range(0, len(cells), len(goals))):
        setting = [outcomes[first + position] for position in range(len(goals))]
        rows.append(_row(goals[covered], setting[covered], truth[covered]))
    return rows
