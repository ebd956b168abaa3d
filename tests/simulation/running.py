"""Runs a simulation from options as the command gives them."""

import pandas as pd

from subtsbr_cli.simulation.request import request_of
from subtsbr_cli.simulation.run import prepare


def simulated(result, *initial, draws=0, seed=0, max_steps=None, equations=(), **options):
    for key in options.keys() & {"inputs", "left", "right", "bottom", "top", "edges"}:
        options[key] = [options[key]]
    prepared = prepare(result, request_of(options | {"initial": initial}), equations)
    return prepared.run(draws=draws, seed=seed, max_steps=max_steps)


def predicted(result, *initial, **options):
    (prediction,) = simulated(result, *initial, **options).predictions
    return prediction


def written(path, columns, **style):
    pd.DataFrame(columns).to_csv(path, index=False, **style)
    return str(path)
