"""Predictions as CSV, and their scores as sentences."""

from collections.abc import Sequence

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.output.escape import csv_text
from subtsbr_cli.output.numbers import significant
from subtsbr_cli.simulation.scenario import Prediction
from subtsbr_cli.simulation.score import Score
from subtsbr_cli.terms.names import Names

# Enough for clock times, without the last digits of 0.30000000000000004.
AXIS_DIGITS = 15
# More than the solver's tolerance supports.
VALUE_DIGITS = 10


def prediction_columns(prediction: Prediction, names: Names) -> list[tuple[str, Floats]]:
    """Each header and its column, with one row for each time and position."""
    mesh = np.meshgrid(prediction.t, *prediction.x, indexing="ij")
    columns = [(axis, grid.ravel()) for axis, grid in zip(names.axes, mesh, strict=True)]
    curves = (prediction.path, *(prediction.band or ()))
    for place, state in enumerate(prediction.states):
        for ending, curve in zip(("", "_lower", "_upper"), curves, strict=False):
            columns.append((state + ending, curve[:, place].ravel()))
    return columns


def run_header(headers: Sequence[str]) -> str:
    return "run label" if "run" in headers else "run"


def prediction_csv(predictions: Sequence[Prediction], names: Names) -> str:
    """`run` is a column only where there are several."""
    headers = [header for header, _ in prediction_columns(predictions[0], names)]
    several = len(predictions) > 1
    lines = [csv_text([[run_header(headers), *headers] if several else headers])]
    for prediction in predictions:
        prefix = csv_text([[prediction.label, ""]])[:-1] if several else ""
        columns = [column for _, column in prediction_columns(prediction, names)]
        digits = [AXIS_DIGITS] * len(names.axes) + [VALUE_DIGITS] * (len(columns) - len(names.axes))
        template = ",".join(f"%.{count}g" for count in digits) + "\n"
        lines += (prefix + template % row for row in zip(*columns, strict=True))
    return "".join(lines)


def score_text(score: Score) -> str:
    if not score.points:
        return f"{score.state}: the path reaches no measurement."
    r2 = "undefined" if score.r2 is None else significant(score.r2, 4)
    text = f"{score.state}: RMSE {significant(score.rmse)}, R2 {r2} on {score.points:,} points"
    if score.missed:
        text += f" (the path stops short of {score.missed:,} more)"
    if score.inside is not None:
        text += f"; band coverage {score.inside:.0%}"
    if score.inside_with_noise is not None:
        text += f", or {score.inside_with_noise:.0%} allowing for measurement noise"
    return text + "."
