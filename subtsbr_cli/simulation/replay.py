"""Solves a model over a run of its own data, with no help from the user."""

import math
from dataclasses import dataclass, replace

import numpy as np

from subtsbr_cli.errors import InputError
from subtsbr_cli.result.diagnostics import RunData
from subtsbr_cli.result.model import Findings
from subtsbr_cli.simulation import SIDES
from subtsbr_cli.simulation.layout import Layout
from subtsbr_cli.simulation.planning.plan import GivenValues, plan_run
from subtsbr_cli.simulation.planning.start import with_fitted_start
from subtsbr_cli.simulation.scenario import Prediction, Scenario
from subtsbr_cli.simulation.score import scores
from subtsbr_cli.simulation.solve import solve
from subtsbr_cli.terms.expression import Number

# A few seconds for each run at worst, since nobody asked for this solution by name.
ODE_STEPS = 20_000
# The same time, for a PDE on an interval.
INTERVAL_STEPS = 1_500
# In a plane, a step costs in proportion to the nodes, so their product is what is bounded.
PLANE_WORK = 3e7
# Enough for a band in a small figure.
ODE_DRAWS = 100
# By the number of space axes. More times than this do not show in a figure.
MAX_TIMES = {0: 4_000, 1: 400, 2: 10}
# A periodic solution that explains this share of the variance leaves no need to try edges.
GOOD_R2 = 0.98


@dataclass(frozen=True)
class Replay:
    prediction: Prediction | None
    remark: str
    """How the model was solved, or why it was not."""
    r2: float = -math.inf


def _as_solved(run: RunData, result: Findings) -> RunData:
    names = result.variables.names
    if len(names.space) > len(SIDES):
        raise InputError("it has more than two space dimensions.")
    if absent := [axis for axis in names.axes if axis not in run.axes]:
        raise InputError(f"the data have no column for {absent[0]}.")
    # An ODE's start is fitted within the noise, which smoothed states would hide.
    raw = () if names.space else names.states
    smooth = {name: values for name, values in run.smooth.items() if name not in raw}
    return RunData(run.label, run.axes, {**run.measured, **smooth})


def _max_steps(scenario: Scenario) -> int:
    space = scenario.space
    if len(space) < 2:
        return INTERVAL_STEPS if space else ODE_STEPS
    nodes = len(scenario.system.variables) * math.prod(len(extent.x) for extent in space)
    return min(math.ceil(PLANE_WORK / nodes), ODE_STEPS)


def _remark(scenario: Scenario, prediction: Prediction) -> str:
    remark = "The model starts from an estimate of the first state in the data"
    if any(extent.periodic for extent in scenario.space):
        remark += ", with periodic boundaries"
    elif scenario.has_measured_edges:
        remark += ", with boundary values from the data"
    elif scenario.edge_sources:
        remark += ", with the discovered boundary conditions"
    if any("blows up" in warning for warning in prediction.warnings):
        remark += ". Noise in that start can make even a correct model blow up"
    return remark + "."


def _attempt(result: Findings, data: RunData, *, periodic: bool) -> Replay:
    layout, initial = Layout(periodic=result.variables.space if periodic else ()), {}
    for start in result.starts:
        if start.run == data.label:
            layout = replace(layout, start=start.time, run=start.run)
            initial = {name: Number(value) for name, value in start.state.items()}
    scenario = with_fitted_start(
        plan_run(result, (), layout, GivenValues(data.label, initial, (), data))
    )
    stride = math.ceil(len(scenario.times) / MAX_TIMES[len(scenario.space)])
    scenario = replace(scenario, times=scenario.times[::stride])
    draws = 0 if scenario.space else ODE_DRAWS
    prediction = solve(scenario, draws=draws, max_steps=_max_steps(scenario), spare_work=PLANE_WORK)
    scored = scores([(prediction, data.at(np.isin(data.times, scenario.times)))], {})
    r2 = min(-math.inf if score.missed or score.r2 is None else score.r2 for score in scored)
    return Replay(prediction, _remark(scenario, prediction), r2)


def replay(result: Findings, run: RunData) -> Replay:
    """Never raises for a model that will not solve. A PDE gets the boundaries that suit it best."""
    edgeless = result.variables.space and not any(equation.where for equation in result.equations)
    attempts = []
    for periodic in (True, False) if edgeless else (False,):
        try:
            with np.errstate(all="ignore"):
                attempts.append(_attempt(result, _as_solved(run, result), periodic=periodic))
        except (InputError, ValueError, ArithmeticError) as error:
            attempts.append(Replay(None, f"The model is not solved here: {error}"))
        if attempts[-1].r2 > GOOD_R2:
            break
    return max(attempts, key=lambda attempt: (attempt.prediction is not None, attempt.r2))
