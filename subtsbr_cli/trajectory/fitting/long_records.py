"""Records too long to search on: rows are averaged where they crowd, and excerpts stand for the
rest."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from subtsbr_cli.arrays import Floats, Ints
from subtsbr_cli.trajectory.fitting.gauss_newton import Estimate, Fit, fit_from, regression_at
from subtsbr_cli.trajectory.fitting.record import Nodes, Record
from subtsbr_cli.trajectory.fitting.regression import solve_definite
from subtsbr_cli.trajectory.fitting.shooting import Shooting, first_path

# The most nodes to search on. The filter's cost grows as the cube of the variables.
MOST_NODES, NODE_WORK, LEAST_NODES = 4_000, 20_000_000, 200
# Averaging keeps this many nodes for each knot of the smoothing spline, and in each segment.
NODES_PER_KNOT, LEAST_IN_SEGMENT = 3.0, 20
EXCERPTS = 4
# The whole record is taken in chunks this many times as long, each fitted with this many steps.
CHUNK, CHUNK_STEPS = 10, 2


def most_nodes(variables: int) -> int:
    return min(max(NODE_WORK // variables**3, LEAST_NODES), MOST_NODES)


def averaged(record: Record, most: int) -> Record:
    """Each node stands for the rows after it, by their mean gap from the smoothed curve."""
    nodes, lengths = record.nodes, record.ends - record.starts + 1
    stride = int(
        min(
            np.ceil(len(nodes) / most),
            record.knot_spacing / NODES_PER_KNOT,
            np.median(lengths) / LEAST_IN_SEGMENT,
        )
    )
    if stride < 2:
        return record
    edges = np.flatnonzero(
        (np.arange(len(nodes)) - np.repeat(record.starts, lengths)) % stride == 0
    )
    sizes = np.diff(edges, append=len(nodes))
    kept = np.where(nodes.first[edges], edges, edges + sizes // 2)
    counts = np.add.reduceat(record.observed.astype(np.float64), edges)
    gaps = nodes.values - nodes.smooth
    gaps[~record.observed] = 0.0
    means = np.add.reduceat(gaps, edges) / np.where(counts > 0, counts, np.nan)
    scatter = (
        np.einsum("ij,ij->j", gaps, gaps) - np.nansum(counts * means**2, axis=0)
    ) / counts.sum(axis=0)
    parts = {name: values[kept] for name, values in vars(nodes).items()}
    parts["values"] = parts["smooth"] + means
    parts["profile"] = parts["profile"] * stride / np.maximum(counts, 1)
    parts["outlying"] = np.zeros_like(parts["outlying"])
    return replace(record, nodes=Nodes(**parts), noise=record.noise / stride**0.5, scatter=scatter)


def excerpts(record: Record, most: int) -> Ints:
    """The nodes of a few stretches that are spread evenly over the record."""
    if len(record.nodes) <= 1.5 * most:
        return np.arange(len(record.nodes))
    starts = np.linspace(0, len(record.nodes) - most // EXCERPTS, EXCERPTS).astype(np.int64)
    return np.add.outer(starts, np.arange(most // EXCERPTS)).ravel()


def _chunks(shooting: Shooting, record: Record) -> Iterator[Shooting]:
    count = -(-len(record.nodes) // (CHUNK * len(shooting.record.nodes)))
    for chosen in np.array_split(np.arange(len(record.nodes)), count):
        yield replace(shooting, record=replace(record, nodes=record.nodes.take(chosen)))


def on_whole_record(
    shooting: Shooting, fit: Fit, record: Record
) -> tuple[Shooting, Fit, Floats] | None:
    """A fit to excerpts, improved by one Newton step on all of `record`; and its covariance."""
    keys = shooting.dynamics.program(fit.model).keys
    hessian, gradient = np.zeros((len(keys), len(keys))), np.zeros(len(keys))
    paths, firsts = [], []
    for part in _chunks(shooting, record):
        start = Estimate(fit.values, first_path(part.system, part.record), fit.noise)
        first = regression_at(replace(part, fixed=True), fit.model, start)
        followed = first and fit_from(first, steps=CHUNK_STEPS, fixed_kinds=True)
        found = followed and regression_at(part, fit.model, followed)
        if not found:
            return None
        hessian, gradient = hessian + found.hessian, gradient + found.gradient
        paths.append(found.at.path + found.smoothed(0 * found.change).states[:, : len(part.sizes)])
        firsts.append(part.record.nodes.first)
    covariance = solve_definite(hessian, np.eye(len(keys)))[0]
    steps = zip(keys, (-covariance @ gradient).tolist(), strict=True)
    values = {**fit.values, **{key: fit.values[key] + step for key, step in steps}}
    whole = replace(record, nodes=replace(record.nodes, first=np.concatenate(firsts)))
    return (
        replace(shooting, record=whole),
        replace(fit, values=values, path=np.vstack(paths)),
        covariance,
    )
