"""Solves a model over a run of its own data, with no help from the user."""

import math
from dataclasses import dataclass, replace

import numpy as np

from subtsbr_cli.errors import InputError
from subtsbr_cli.result.diagnostics import RunData
from subtsbr_cli.result.model import Findings
from subtsbr_cli.result.system import System, first_order_system
from subtsbr_cli.simulation.layout import Layout
from subtsbr_cli.simulation.observed import Observed
from subtsbr_cli.simulation.plan import Given, plan_run, with_fitted_start
from subtsbr_cli.simulation.scenario import Prediction
from subtsbr_cli.simulation.score import scores
from subtsbr_cli.simulation.signals import Samples
from subtsbr_cli.simulation.solve import solve

# A few seconds for each run at worst, since nobody asked for this solution by name.
ODE_STEPS, PDE_STEPS, ODE_DRAWS = 20_000, 1_500, 100
# More times than this do not show in a figure.
ODE_TIMES, PDE_TIMES = 4_000, 400
# A periodic solution that explains this share of the variance leaves no need to try edges.
GOOD_R2 = 0.98


@dataclass(frozen=True)
class Replay:
    prediction: Prediction | None
    remark: str
    """How the model was solved, or why it was not."""
    r2: float = -math.inf


def _observed(run: RunData, result: Findings) -> Observed:
    names = result.variables.names
    if len(names.space) > 1:
        raise InputError("it has more than one space dimension.")
    if absent := [axis for axis in names.axes if axis not in run.axes]:
        raise InputError(f"the data have no column for {absent[0]}.")
    t, x = run.axes[names.time], run.axes[names.space[0]] if names.space else None
    # An ODE's start is fitted within the noise, which smoothed states would hide.
    raw = () if names.space else names.states
    values = {**run.measured, **{n: one for n, one in run.smooth.items() if n not in raw}}
    return Observed(run.label, t, x, {n: v.reshape(len(t), -1) for n, v in values.items()})


def _attempt(result: Findings, system: System, data: Observed, layout: Layout) -> Replay:
    plan = plan_run(result, system, layout, Given(data.label, {}), ({}, {}), data)
    scenario = with_fitted_start(result, system, plan)
    space = scenario.space
    stride = math.ceil(len(scenario.times) / (PDE_TIMES if space else ODE_TIMES))
    scenario = replace(scenario, times=scenario.times[::stride])
    prediction = solve(
        result,
        system,
        scenario,
        draws=0 if space else ODE_DRAWS,
        max_steps=PDE_STEPS if space else ODE_STEPS,
    )
    remark = "The model starts from an estimate of the first state in the data"
    if space and space.edges is None:
        remark += ", with periodic boundaries"
    elif any(isinstance(source, Samples) for source in scenario.edge_sources):
        remark += ", with boundary values from the data"
    elif scenario.edge_sources:
        remark += ", with the discovered boundary conditions"
    if len(prediction.t) < len(scenario.times):
        remark += ". Noise in that start can make even a correct model blow up"
    fits = scores([(prediction, data.at(scenario.times))], {})
    r2 = min(-math.inf if fit.missed or fit.r2 is None else fit.r2 for fit in fits)
    return Replay(prediction, remark + ".", r2)


def replay(result: Findings, run: RunData) -> Replay:
    """Never raises for a model that will not solve. A PDE gets the boundaries that suit it best."""
    layouts = [Layout()]
    if result.variables.space and not any(equation.where for equation in result.equations):
        layouts.insert(0, Layout(boundary="periodic"))
    attempts = []
    for layout in layouts:
        try:
            with np.errstate(all="ignore"):
                data = _observed(run, result)
                attempts.append(_attempt(result, first_order_system(result), data, layout))
        except (InputError, ValueError, ArithmeticError) as error:
            attempts.append(Replay(None, f"The model is not solved here: {error}"))
        if attempts[-1].r2 > GOOD_R2:
            break
    return max(attempts, key=lambda attempt: (attempt.prediction is not None, attempt.r2))
