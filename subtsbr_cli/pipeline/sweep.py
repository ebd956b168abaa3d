"""The paper's study of S and L, on any data, with the threshold as a third axis."""

import math
import time
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product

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

# The default grid: shares of the rows, as in the paper's figure, up to a size that stays quick.
DEFAULT_SHARES, MOST_ROWS = (0.05, 0.1, 0.2, 0.3, 0.5, 0.75, 1.0), 2_000
# Half a decade apart, from no choice at all to where the paper's success levels off.
DEFAULT_COUNTS = (1, 3, 10, 30, 100)


@dataclass(frozen=True)
class Study:
    """Empty axes take their defaults; for the threshold, the config's own."""

    sizes: Sequence[float | str]
    counts: Sequence[int]
    thresholds: Sequence[float | str]
    repeats: int
    truth: Mapping[str, Sequence[str]]
    """The true terms, by target or its name."""


@dataclass(frozen=True)
class _Repeats:
    supports: list[tuple[Support, ...]]
    criteria: list[float]
    seconds: float


@single_threaded_blas()
def _repeat(
    shared: tuple[Sequence[tuple[Floats, Floats]], int], cell: tuple[int, Sampling]
) -> _Repeats:
    (problems, repeats), (position, sampling) = shared, cell
    data, costs = problems[position]
    load_kernel()
    start = time.perf_counter()
    winners = [
        choose_threshold(
            data, costs, subtsbr(data, sampling.with_seed(sampling.seed + repeat))
        ).models[0]
        for repeat in range(repeats)
    ]
    seconds = (time.perf_counter() - start) / repeats
    return _Repeats(
        [(one.support,) for one in winners], [one.criterion for one in winners], seconds
    )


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
        for term in terms - set(candidates):
            raise InputError(
                f"--truth: '{term}' is not a candidate for {label}. Add it to the basis."
            )
        supports[labels.index(label)] = tuple(sorted(map(candidates.index, terms)))
    return supports


def _row(
    goals: Sequence[Goal],
    sampling: Sampling,
    found: Sequence[_Repeats],
    truth: Sequence[Support | None],
) -> SweepRow:
    """Several goals agree in a repeat only if each does; their criteria and times add up."""
    models = Counter(sum(parts, ()) for parts in zip(*(one.supports for one in found), strict=True))
    commonest, count = models.most_common(1)[0]
    criterion = float(
        np.quantile(np.sum([one.criteria for one in found], axis=0), 0.5, method="lower")
    )
    finite = math.isfinite(criterion)
    return SweepRow(
        goals[0].settings.label if len(goals) == 1 else ALL_TARGETS,
        sampling.sizes[0],
        sampling.counts[0] or 0,
        sampling.threshold,
        criterion if finite else None,
        adjusted_criterion(criterion, sampling.sizes[0]) if finite else None,
        count / models.total(),
        None if None in truth else models[tuple(one or () for one in truth)] / models.total(),
        sum(one.seconds for one in found),
        "; ".join(
            ", ".join(str(goal.candidates[at]) for at in one) or "none"
            for goal, one in zip(goals, commonest, strict=True)
        ),
    )


def _unsampled(config: Config) -> Config:
    """The sweep sets S and L, so the config's own need not suit the data."""
    free = {"S": "auto", "L": "auto"}
    targets = tuple(target.model_copy(update=free) for target in config.resolved_targets())
    return config.model_copy(update={"targets": targets})


@single_threaded_blas()
def run_sweep(config: Config, study: Study, workers: Workers) -> list[SweepRow]:
    """The rows of each target in turn, then those of all the targets together."""
    prepared = prepare(_unsampled(config))
    data, pairs = prepared.data, prepared.plain
    if len(pairs) < len(prepared.goals):
        raise InputError(
            "A sweep studies the published algorithm, which has no known terms, parameters, hidden "
            "states or delays. Remove them from the config."
        )
    goals = [goal for goal, _ in pairs]
    truth = _true_supports(goals, study.truth, data.names)
    tasks = [task_for(problem, goal, data.names) for goal, problem in pairs]
    fewest = min(MOST_ROWS, *(len(task.rows.design) for task in tasks))
    sizes = study.sizes or sorted({max(round(share * fewest), 2) for share in DEFAULT_SHARES})
    thresholds: Sequence[float | str | None] = [*study.thresholds] or [None]
    settings = list(product(thresholds, sizes, study.counts or DEFAULT_COUNTS))
    cells = []
    for (threshold, size, count), (position, goal) in product(settings, enumerate(goals)):
        update = {"S": size, "L": count} | ({} if threshold is None else {"threshold": threshold})
        rows_held = len(tasks[position].rows.design)
        cells.append((position, sampling_for(goal.settings.model_copy(update=update), rows_held)))
    problems = [(task.data, penalties(task)) for task in tasks]
    found = dict(workers.map(_repeat, (problems, study.repeats), cells))
    rows = [
        _row([goals[position]], sampling, [found[at]], [truth[position]])
        for at, (position, sampling) in enumerate(cells)
    ]
    rows = [row for position in range(len(goals)) for row in rows[position :: len(goals)]]
    if len(goals) > 1:
        for first in range(0, len(cells), len(goals)):
            rows.append(
                _row(goals, cells[first][1], [found[first + at] for at in range(len(goals))], truth)
            )
    return rows
