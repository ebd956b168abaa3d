"""Records too long to search on. Crowded rows are averaged, and excerpts stand for the rest."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.trajectory.fitting.gauss_newton import Fit, Guess, fit_system, regression_at
from subtsbr_cli.trajectory.fitting.record import Nodes, Record
from subtsbr_cli.trajectory.fitting.regression import solve_definite
from subtsbr_cli.trajectory.fitting.shooting import Shooting, first_path

MOST_NODES = 4_000
LEAST_NODES = 200
# Between those limits, the nodes times the cube of the variables: the filter's cost.
NODE_WORK = 20_000_000
# Averaging keeps this many nodes for each knot of the smoothing spline...
NODES_PER_KNOT = 3.0
# ...and this many in a segment.
LEAST_IN_SEGMENT = 20
EXCERPTS = 4
# A record up to this many times too long is searched whole.
TOLERATED_EXCESS = 1.5
# The whole record is fitted in chunks, each this many times as long as all the excerpts.
CHUNK_LENGTH = 10
CHUNK_STEPS = 2


class WholeFit(NamedTuple):
    shooting: Shooting
    fit: Fit
    covariance: Floats


def most_nodes(variables: int) -> int:
    return min(max(NODE_WORK // variables**3, LEAST_NODES), MOST_NODES)


def averaged(record: Record, most: int) -> Record:
    """Each node stands for a block of rows, by their mean gap from the smoothed curve."""
    nodes, lengths = record.nodes, record.ends - record.starts + 1
    needed = np.ceil(len(nodes) / most)
    allowed = min(record.knot_spacing / NODES_PER_KNOT, np.median(lengths) / LEAST_IN_SEGMENT)
    block = int(min(needed, allowed))
    if block < 2:
        return record
    in_segment = np.arange(len(nodes)) - np.repeat(record.starts, lengths)
    edges = np.flatnonzero(in_segment % block == 0)
    middles = edges + np.diff(edges, append=len(nodes)) // 2
    kept = np.where(nodes.starts_segment[edges], edges, middles)
    counts = np.add.reduceat(record.observed.astype(np.float64), edges)
    gaps = nodes.values - nodes.smooth
    gaps[~record.observed] = 0.0
    means = np.add.reduceat(gaps, edges) / np.where(counts > 0, counts, np.nan)
    within = np.einsum("ij,ij->j", gaps, gaps) - np.nansum(counts * means**2, axis=0)
    parts = {name: values[kept] for name, values in vars(nodes).items()}
    parts["values"] = parts["smooth"] + means
    parts["profile"] = parts["profile"] * block / np.maximum(counts, 1)
    parts["outlying"] = np.zeros_like(parts["outlying"])
    return replace(
        record,
        nodes=Nodes(**parts),
        noise=record.noise / block**0.5,
        scatter=within / counts.sum(axis=0),
    )


def excerpts(record: Record, most: int) -> Record:
    """A few stretches that are spread evenly over the record, or all of one that is short."""
    if len(record.nodes) <= TOLERATED_EXCESS * most:
        return record
    length = most // EXCERPTS
    starts = np.linspace(0, len(record.nodes) - length, EXCERPTS).astype(np.int64)
    chosen = np.add.outer(starts, np.arange(length)).ravel()
    return replace(record, nodes=record.nodes.take(chosen))


def _chunks(shooting: Shooting, record: Record) -> Iterator[Shooting]:
    count = -(-len(record.nodes) // (CHUNK_LENGTH * len(shooting.record.nodes)))
    for chosen in np.array_split(np.arange(len(record.nodes)), count):
        yield replace(shooting, record=replace(record, nodes=record.nodes.take(chosen)))


def on_whole_record(shooting: Shooting, fit: Fit, record: Record) -> WholeFit | None:
    """A fit to excerpts, improved by one Newton step on all of `record`."""
    keys = shooting.compiler.program(fit.system).keys
    hessian, gradient = np.zeros((len(keys), len(keys))), np.zeros(len(keys))
    paths, segment_starts = [], []
    for chunk in _chunks(shooting, record):
        guess = Guess(fit.system, fit.values, first_path(fit.system, chunk.record), fit.noise)
        fixed = replace(chunk, fixed=True)
        followed = fit_system(fixed, guess, steps=CHUNK_STEPS, keep_components=True)
        regression = regression_at(chunk, followed) if followed else None
        if regression is None:
            return None
        hessian += regression.hessian
        gradient += regression.gradient
        paths.append(regression.smoothed_path())
        segment_starts.append(chunk.record.nodes.starts_segment)
    covariance = solve_definite(hessian, np.eye(len(keys)))[0]
    values = dict(fit.values)
    for key, step in zip(keys, (-covariance @ gradient).tolist(), strict=True):
        values[key] += step
    nodes = replace(record.nodes, starts_segment=np.concatenate(segment_starts))
    whole = replace(shooting, record=replace(record, nodes=nodes))
    return WholeFit(whole, replace(fit, values=values, path=np.vstack(paths)), covariance)
