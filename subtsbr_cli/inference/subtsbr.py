"""SubTSBR (Zhang and Lin 2021, Algorithm 2): TSBR on many subsamples; the least criterion wins."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from subtsbr_cli.arrays import Floats, Ints
from subtsbr_cli.inference import tsbr
from subtsbr_cli.inference.posterior import Support, WeightPosterior, adjusted_criterion
from subtsbr_cli.linear_algebra import column_norms, least_squares
from subtsbr_cli.workers import Serial, Workers

# The automatic thresholds: a term's least share of the target's norm, which has no units.
AUTO_THRESHOLDS = (0.003, 0.03, 0.15)
# Adaptive L starts here, near the paper's choices.
FIRST_ROUND = 32
# It doubles while that lowers the criterion by this factor.
STILL_FALLING = 0.9
# But not past this, which takes some tenths of a second.
MAX_ADAPTIVE = 4_096
# Proposals need only come near the truth, since a search follows.
MAX_PROPOSALS = 64
# A fit's work is about (terms + OVERHEAD) x (rows + OVERHEAD²).
OVERHEAD = 15
# A block holds some tens of milliseconds of it, far above the cost of handing out a task.
BLOCK_WORK = 15_000_000
# Unit columns whose product is this close to 1 differ only by rounding.
REPEATED = 1e-13
# Subsamples whose criterion is kept for the report; memory must not grow with L.
CRITERIA_KEPT = 1_000
# Distinct models kept at each threshold, as proposals for refinement.
MODELS_KEPT = 4


@dataclass(frozen=True)
class Sampling:
    """The settings of SubTSBR, with S in rows."""

    sizes: tuple[int, ...]
    """The values of S to try."""
    counts: tuple[int | None, ...]
    """L for each size. None is adaptive."""
    threshold: float | None
    """On the weights, in the data's units. None tries each of `AUTO_THRESHOLDS`."""
    seed: int

    def with_seed(self, seed: int) -> "Sampling":
        return Sampling(self.sizes, self.counts, self.threshold, seed)


@dataclass(frozen=True)
class SubtsbrRun:
    """What SubTSBR gives at one threshold."""

    models: tuple[WeightPosterior, ...]
    """The winner, then the best subsamples that chose other terms."""
    size: int
    """S."""
    count: int
    """L."""
    criteria: Floats
    """Of the first subsamples, in order."""


class _Job(NamedTuple):
    data: Floats
    """[Φ η] with unit columns."""
    cuts: Floats
    """(thresholds, terms): the least size of each weight, for those columns."""
    size: int
    key: np.uint64
    models_kept: int


class _Entry(NamedTuple):
    """One subsample's result, which sorts best first. The terms with a ridge are its model."""

    criterion: float
    subsample: int
    ridges: Floats

    @property
    def support(self) -> Support:
        return tuple(np.flatnonzero(self.ridges).tolist())


class _Tally(NamedTuple):
    leaders: list[list[_Entry]]
    """For each threshold, the best subsamples with distinct supports, best first."""
    criteria: Floats
    """(subsamples, thresholds), for the first subsamples."""


def _distinct(entries: Iterable[_Entry], most: int) -> list[_Entry]:
    """The first of the `entries` with each support, up to `most` of them."""
    leaders: dict[Support, _Entry] = {}
    for entry in entries:
        leaders.setdefault(entry.support, entry)
        if len(leaders) == most:
            break
    return list(leaders.values())


def _run_block(job: _Job, block: range) -> _Tally:
    criteria, ridges = tsbr.tsbr_on_subsamples(
        job.data, job.cuts, job.key, job.size, block.start, len(block)
    )
    leaders = []
    for level in range(len(job.cuts)):
        order = np.argsort(criteria[:, level], kind="stable").tolist()
        entries = (_Entry(criteria[at, level], block[at], ridges[at, level].copy()) for at in order)
        leaders.append(_distinct(entries, job.models_kept))
    return _Tally(leaders, criteria[: max(CRITERIA_KEPT - block.start, 0)])


def _extend(tally: _Tally, job: _Job, subsamples: range, workers: Workers) -> _Tally:
    width = job.data.shape[1]
    step = max(1, BLOCK_WORK // ((width + OVERHEAD) * (job.size + OVERHEAD**2)))
    blocks = [subsamples[start : start + step] for start in range(0, len(subsamples), step)]
    leaders, criteria = tally.leaders, {-1: tally.criteria}
    for position, block in workers.map(_run_block, job, blocks):
        pairs = zip(leaders, block.leaders, strict=True)
        leaders = [_distinct(sorted(old + new), job.models_kept) for old, new in pairs]
        if len(block.criteria):
            criteria[position] = block.criteria
    return _Tally(leaders, np.concatenate([criteria[position] for position in sorted(criteria)]))


def _run(job: _Job, count: int | None, workers: Workers) -> tuple[_Tally, int]:
    tally = _Tally([[] for _ in job.cuts], np.empty((0, len(job.cuts))))
    if job.size == len(job.data):
        count = 1
    done = count or FIRST_ROUND
    tally = _extend(tally, job, range(done), workers)
    while count is None and done < (MAX_ADAPTIVE if job.models_kept == 1 else MAX_PROPOSALS):
        before = tally.leaders
        tally = _extend(tally, job, range(done, 2 * done), workers)
        done *= 2
        pairs = zip(tally.leaders, before, strict=True)
        if not any(new[0].criterion < STILL_FALLING * old[0].criterion for new, old in pairs):
            break
    return tally, done


def subsample_rows(total: int, size: int, seed: int, index: int) -> Ints:
    """The rows of subsample `index`."""
    rows = np.zeros(size, dtype=np.int64)
    tsbr.draw_rows(_key(seed, size), index, np.zeros(total, dtype=np.bool_), rows)
    return rows


def _key(seed: int, size: int) -> np.uint64:
    return np.uint64(np.random.SeedSequence([seed, size]).generate_state(1, np.uint64)[0])


def _posterior(sample: Floats, entry: _Entry) -> WeightPosterior:
    """The paper's μ̂ and Σ̂ for the kernel's ridges, by QR, which is exact where a Gram is not."""
    support = entry.support
    prior = np.zeros((len(support), len(support) + 1))
    np.fill_diagonal(prior, np.sqrt(entry.ridges[list(support)]))
    mean, inverse, residual = least_squares(np.vstack([sample[:, [*support, -1]], prior]))
    residual += tsbr.RESIDUAL_FLOOR * float(sample[:, -1] @ sample[:, -1])
    return WeightPosterior(support, mean, inverse * residual / len(sample))


def _repeated_columns(unit: Floats) -> Ints:
    """Columns that are a multiple of an earlier one. The evidence could not choose between them."""
    return np.flatnonzero(np.tril(np.abs(unit.T @ unit) > 1 - REPEATED, -1).any(axis=1))


def load_kernel() -> None:
    """Compile the kernel, or read it from its cache, ahead of a fork or a timing."""
    subtsbr(np.eye(2), Sampling((2,), (1,), 0.0, 0))


def subtsbr(
    data: Floats, sampling: Sampling, *, workers: Workers | None = None, runners_up: bool = False
) -> list[SubtsbrRun]:
    """Run SubTSBR on `data`, the (rows, terms + 1) matrix [Φ η]. One run per threshold.

    Among several sizes, the least adjusted criterion wins. A size of all the rows is plain TSBR.
    """
    norms = column_norms(data)
    unit = np.ascontiguousarray(data / norms)
    unit[:, _repeated_columns(unit[:, :-1])] = 0.0
    to_data_units = norms[-1] / norms[:-1]
    if sampling.threshold is None:
        cuts = np.outer(AUTO_THRESHOLDS, np.ones_like(to_data_units))
    else:
        cuts = (sampling.threshold / to_data_units)[None, :]
    tried = []
    for size, count in zip(sampling.sizes, sampling.counts, strict=True):
        job = _Job(unit, cuts, size, _key(sampling.seed, size), MODELS_KEPT if runners_up else 1)
        tried.append(_run(job, count, workers or Serial()))
    runs = []
    for level in range(len(cuts)):
        criteria = [tally.leaders[level][0].criterion for tally, _ in tried]
        adjusted = list(map(adjusted_criterion, criteria, sampling.sizes))
        best = adjusted.index(min(adjusted))
        size, (tally, count) = sampling.sizes[best], tried[best]
        models = []
        for entry in tally.leaders[level]:
            sample = unit[subsample_rows(len(unit), size, sampling.seed, entry.subsample)]
            models.append(_posterior(sample, entry).rescaled(to_data_units))
        runs.append(SubtsbrRun(tuple(models), size, count, tally.criteria[:, level]))
    return runs
