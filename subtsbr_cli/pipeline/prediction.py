"""`Result.simulate`: the options of `subtsbr simulate` as keywords, and its CSV as a DataFrame."""

import io
import os
import warnings
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from subtsbr_cli.errors import InputError, suggest
from subtsbr_cli.output.prediction_text import prediction_csv
from subtsbr_cli.result.model import Findings
from subtsbr_cli.simulation import BOUNDARIES, MAX_DRAWS, MIN_DRAWS
from subtsbr_cli.simulation.layout import Layout
from subtsbr_cli.simulation.request import Request
from subtsbr_cli.simulation.run import prepare
from subtsbr_cli.simulation.signals import DEGREES

_TEXTS = ("inputs", "left", "right", "bottom", "top", "edges")
_SOLVER = ("draws", "seed", "max_steps")
_LAYOUT = tuple(field.name for field in fields(Layout))
_POSITIVE = ("step", "points", "grid", "max_steps")


def _texts(value: Any, folder: str) -> list[str]:
    """As the command line would have it. A table is saved in `folder`."""
    if isinstance(value, pd.DataFrame):
        path = Path(folder) / f"table{len([*Path(folder).iterdir()]) + 1}.csv"
        value.to_csv(path, index=False)
        return [str(path)]
    if isinstance(value, Mapping):
        return [",".join(f"{name}={one}" for name, one in value.items())]
    if isinstance(value, list | tuple):
        return [text for one in value for text in _texts(one, folder)]
    if value is None or isinstance(value, str | os.PathLike):
        return [os.fspath(value)] if value else []
    raise InputError(
        f"Give a mapping, as in {{'x': 1.0}}, a DataFrame or a file's path, not "
        f"{type(value).__name__}."
    )


def _check(options: Mapping[str, Any]) -> None:
    allowed = [*_TEXTS, *_SOLVER, *_LAYOUT, "against", "equations", "overrides"]
    choices: dict[str, list[str]] = {
        "interpolation": list(DEGREES),
        "boundary": list(BOUNDARIES),
    }
    for key, value in options.items():
        if key not in allowed:
            raise InputError(f"simulate has no option '{key}'. {suggest(key, allowed)}")
        if key in choices and value not in choices[key]:
            raise InputError(
                f"{key}: {value!r} is not a choice. {suggest(str(value), choices[key])}"
            )
        if key in _POSITIVE and not np.all(np.greater(value, 0)):
            raise InputError(f"{key} must be greater than 0, not {value}.")
    if "step" in options and "points" in options:
        raise InputError("step and points both set the reported times. Keep one.")
    if options.get("draws") and not MIN_DRAWS <= options["draws"] <= MAX_DRAWS:
        raise InputError(
            f"A 95% band needs from {MIN_DRAWS} to {MAX_DRAWS:,} draws. For no band, use 0."
        )


def predict(
    result: Findings, initial: Any, until: float | None, given: Mapping[str, Any]
) -> pd.DataFrame:
    options = {key: value for key, value in {**given, "until": until}.items() if value is not None}
    _check(options)
    options |= {"run": str(options["run"])} if "run" in options else {}
    options["periodic"] = _texts(options.get("periodic"), "")
    with TemporaryDirectory() as folder:
        request = Request(
            initial=_texts(initial, folder),
            **{key: _texts(options.get(key), folder) for key in _TEXTS},
            against=next(iter(_texts(options.get("against"), folder)), None),
            overrides=options.get("overrides", {}),
            layout=Layout(**{key: options[key] for key in _LAYOUT if key in options}),
        )
        prepared = prepare(result, request, _texts(options.get("equations"), folder))
    simulation = prepared.run(**{key: options[key] for key in _SOLVER if key in options})
    for message in simulation.warnings:
        warnings.warn(message, stacklevel=3)
    text = prediction_csv(simulation.predictions, result.variables.names)
    return pd.read_csv(io.StringIO(text))
