"""`Result.simulate`: the options of `subtsbr simulate` as keywords, and its rows as a DataFrame."""

import os
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import fields, replace
from typing import Any

import numpy as np
import pandas as pd

from subtsbr_cli.errors import InputError, suggest
from subtsbr_cli.output.prediction_text import AXIS_DIGITS, prediction_columns, run_header
from subtsbr_cli.result.model import Findings
from subtsbr_cli.simulation import BOUNDARIES, INTERPOLATIONS, MAX_DRAWS, MIN_DRAWS
from subtsbr_cli.simulation.layout import Layout
from subtsbr_cli.simulation.request import Argument, InMemory, request_of
from subtsbr_cli.simulation.run import prepare
from subtsbr_cli.simulation.scenario import Prediction
from subtsbr_cli.terms.names import Names

_ARGUMENTS = ("initial", "inputs", "left", "right", "bottom", "top", "edges", "periodic")
_SOLVER = ("draws", "seed", "max_steps")
_LAYOUT = tuple(field.name for field in fields(Layout))
_POSITIVE = ("step", "points", "grid", "max_steps")


def _arguments(value: Any) -> list[Argument]:
    """As the command line would have them, but for a table, which stays in memory."""
    if isinstance(value, pd.DataFrame):
        return [InMemory(value)]
    if isinstance(value, Mapping):
        return [",".join(f"{name}={formula}" for name, formula in value.items())]
    if isinstance(value, list | tuple):
        return [argument for item in value for argument in _arguments(item)]
    if value is None or isinstance(value, str | os.PathLike):
        return [os.fspath(value)] if value else []
    raise InputError(
        f"Give a mapping, as in {{'x': 1.0}}, a DataFrame or a file's path, not "
        f"{type(value).__name__}."
    )


def _check(options: Mapping[str, Any]) -> None:
    allowed = sorted({*_ARGUMENTS, *_SOLVER, *_LAYOUT, "against", "equations", "overrides"})
    choices = {"interpolation": tuple(INTERPOLATIONS), "boundary": BOUNDARIES}
    for key, value in options.items():
        if key not in allowed:
            raise InputError(f"simulate has no option '{key}'. {suggest(key, allowed)}")
        if key in choices and value not in choices[key]:
            fix = suggest(str(value), choices[key])
            raise InputError(f"{key}: {value!r} is not a choice. {fix}")
        if key in _POSITIVE and not np.all(np.greater(value, 0)):
            raise InputError(f"{key} must be greater than 0, not {value}.")
    if options.get("draws") and not MIN_DRAWS <= options["draws"] <= MAX_DRAWS:
        raise InputError(
            f"A 95% band needs from {MIN_DRAWS} to {MAX_DRAWS:,} draws. For no band, use 0."
        )


def _frame(prediction: Prediction, names: Names) -> pd.DataFrame:
    # Coordinates are rounded as the command writes them, so that `t == 0.3` finds its row.
    t, *x = (
        np.array([float(f"{value:.{AXIS_DIGITS}g}") for value in axis])
        for axis in (prediction.t, *prediction.x)
    )
    return pd.DataFrame(dict(prediction_columns(replace(prediction, t=t, x=tuple(x)), names)))


def predict(
    result: Findings, initial: Any, until: float | None, given: Mapping[str, Any]
) -> pd.DataFrame:
    given = {**given, "initial": initial, "until": until}
    options = {key: value for key, value in given.items() if value is not None}
    _check(options)
    options |= {key: _arguments(options.get(key)) for key in _ARGUMENTS}
    options["against"] = next(iter(_arguments(options.get("against"))), None)
    equations = list(map(str, _arguments(options.get("equations"))))
    prepared = prepare(result, request_of(options), equations)
    simulation = prepared.run(**{key: options[key] for key in _SOLVER if key in options})
    for message in simulation.warnings:
        warnings.warn(message, stacklevel=3)
    frames = [_frame(prediction, result.variables.names) for prediction in simulation.predictions]
    table = pd.concat(frames, ignore_index=True)
    if len(frames) > 1:
        labels = pd.Series([prediction.label for prediction in simulation.predictions])
        with suppress(ValueError):
            labels = pd.to_numeric(labels)
        column = labels.repeat(list(map(len, frames))).tolist()
        table.insert(0, run_header(list(table.columns)), column)
    return table
