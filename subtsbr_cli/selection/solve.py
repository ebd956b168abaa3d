"""One goal's settings applied to its regression problem."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.config.schema import Target
from subtsbr_cli.config.values import Confidence
from subtsbr_cli.errors import InputError
from subtsbr_cli.inference.posterior import WeightPosterior
from subtsbr_cli.inference.subsample_count import subsamples_needed
from subtsbr_cli.inference.subtsbr import Sampling, SubtsbrRun, subtsbr
from subtsbr_cli.limits import MAX_SUBSAMPLES
from subtsbr_cli.problem.build import Problem
from subtsbr_cli.problem.goals import Goal, complexities
from subtsbr_cli.selection.generalised_least_squares import LinearModel, Task
from subtsbr_cli.selection.scoring import penalties
from subtsbr_cli.selection.selected_model import SelectedModel
from subtsbr_cli.selection.shortlist import screen_and_refine
from subtsbr_cli.selection.threshold_choice import choose_threshold
from subtsbr_cli.terms.names import Names
from subtsbr_cli.workers import Workers

# `S: auto` tries these shares of the rows; the paper uses a quarter.
AUTO_SHARES = (0.125, 0.25, 0.5)
# Proposals for refinement need only one.
PROPOSAL_SHARE = 0.25
# Fewer rows cannot fix a few weights and the noise.
LEAST_AUTO_SIZE = 10
# With more rows, no subsample escapes the outliers.
MOST_AUTO_SIZE = 200
# Past this many expected outliers in a subsample, a clean one is out of reach.
MOST_EXPECTED_OUTLIERS = 3


@dataclass(frozen=True)
class Solution:
    goal: Goal
    task: Task
    posterior: WeightPosterior
    outcome: SubtsbrRun
    selected: SelectedModel | None
    """None without refinement."""

    @property
    def model(self) -> LinearModel:
        return LinearModel(self.posterior.support, self.posterior.mean)


def _sizes(settings: Target, rows: int) -> tuple[int, ...]:
    if settings.S == "all":
        return (rows,)
    if settings.S == "auto":
        shares = (PROPOSAL_SHARE,) if settings.refine else AUTO_SHARES
        counted = min(rows, MOST_AUTO_SIZE / max(shares))
        auto = {min(max(round(counted * share), LEAST_AUTO_SIZE), rows) for share in shares}
        return tuple(sorted(auto))
    listed = settings.S if isinstance(settings.S, tuple) else (settings.S,)
    sizes = tuple(max(round(size * rows), 2) if size < 1 else int(size) for size in listed)
    if max(sizes) > rows:
        raise InputError(
            f"S is {max(sizes)}, but {settings.label} has only {rows} regression rows. "
            f"Lower S to {rows} or less, or use a fraction, all or auto."
        )
    return sizes


def _count(settings: Target, size: int, rows: int) -> int | None:
    if settings.L == "auto":
        return None
    if not isinstance(settings.L, Confidence):
        return settings.L
    count = 1 if size == rows else subsamples_needed(settings.L.p, settings.L.q, size, rows)
    if count > MAX_SUBSAMPLES:
        raise InputError(
            f"L: p = {settings.L.p:g} and q = {settings.L.q:g} call for {count:.3g} subsamples of "
            f"S = {size}, and the limit is {MAX_SUBSAMPLES:,}. Lower S."
        )
    return int(count)


def sampling_for(settings: Target, rows: int) -> Sampling:
    """S, L and the threshold as numbers, for a problem of that many `rows`."""
    sizes = _sizes(settings, rows)
    if settings.S == "auto" and isinstance(settings.L, Confidence) and settings.L.p:
        reach = min(MOST_EXPECTED_OUTLIERS / settings.L.p, (1 - settings.L.p) * rows)
        sizes = tuple(sorted({min(size, max(math.floor(reach), 2)) for size in sizes}))
    counts = tuple(_count(settings, size, rows) for size in sizes)
    threshold = None if settings.threshold == "auto" else settings.threshold
    return Sampling(sizes, counts, threshold, settings.seed)


def task_for(problem: Problem, goal: Goal, names: Names) -> Task:
    *candidates, target = problem.columns([*goal.candidates, goal.target])
    threshold = None if goal.settings.threshold == "auto" else goal.settings.threshold
    complexity = np.array(complexities(goal.candidates, names))
    return Task(problem.rows, target, tuple(candidates), complexity, threshold)


def solve(
    problem: Problem, goal: Goal, names: Names, workers: Workers, starts: Sequence[LinearModel] = ()
) -> Solution:
    return solve_task(task_for(problem, goal, names), goal, workers, starts)


def solve_task(
    task: Task, goal: Goal, workers: Workers, starts: Sequence[LinearModel] = ()
) -> Solution:
    sampling = sampling_for(goal.settings, len(task.rows.design))
    if not goal.settings.refine:
        each_threshold = subtsbr(task.data, sampling, workers=workers)
        run = choose_threshold(task.data, penalties(task), each_threshold)
        return Solution(goal, task, run.models[0], run, None)
    runs: list[SubtsbrRun] = []

    def propose(data: Floats) -> list[WeightPosterior]:
        runs.extend(subtsbr(data, sampling, workers=workers, runners_up=True))
        return [model for run in runs for model in run.models]

    selected = screen_and_refine(task, propose, starts)
    size = len(selected.posterior.support)
    nearest = min(runs, key=lambda run: abs(len(run.models[0].support) - size))
    return Solution(goal, task, selected.posterior, nearest, selected)
