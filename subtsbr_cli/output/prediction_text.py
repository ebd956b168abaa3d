"""Predictions as CSV, and their scores as sentences."""

from collections.abc import Iterator, Sequence

import numpy as np

from subtsbr_cli.output.escape import csv_text
from subtsbr_cli.output.numbers import significant
from subtsbr_cli.simulation.scenario import Prediction
from subtsbr_cli.simulation.score import Score
from subtsbr_cli.terms.names import Names

# Enough for clock times, without the last digits of 0.30000000000000004.
AXIS_DIGITS = 15
# More than the solver's tolerance supports.
VALUE_DIGITS = 10


def _lines(prediction: Prediction, prefix: str) -> Iterator[str]:
    axes = [prediction.t, *prediction.x]
    columns = [grid.ravel() for grid in np.meshgrid(*axes, indexing="ij")]
    for place in range(len(prediction.states)):
        columns += [part[:, place].ravel() for part in (prediction.path, *(prediction.band or ()))]
    digits = [AXIS_DIGITS] * len(axes) + [VALUE_DIGITS] * (len(columns) - len(axes))
    template = ",".join(f"%.{count}g" for count in digits) + "\n"
    return (prefix + template % row for row in zip(*columns, strict=True))


def prediction_csv(predictions: Sequence[Prediction], names: Names) -> str:
    """One row for each time and position. `run` is a column only where there are several."""
    first, several = predictions[0], len(predictions) > 1
    endings = ("", "_lower", "_upper") if first.band else ("",)
    header = [*names.axes, *(state + ending for state in first.states for ending in endings)]
    run = "run label" if "run" in header else "run"
    lines = [csv_text([[run] * several + header])]
    for prediction in predictions:
        lines += _lines(prediction, csv_text([[prediction.label, ""]])[:-1] if several else "")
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
