"""Solves a model over a run of its own data, with no help from the user."""

import math
from dataclasses import dataclass, replace

import numpy as np

from subtsbr_cli.errors import InputError
from subtsbr_cli.result.diagnostics import RunData
from subtsbr_cli.result.model import Findings
from subtsbr_cli.result.system import System, first_order_system
from subtsbr_cli.simulation.boundaries import SIDES
from subtsbr_cli.simulation.layout import Layout
from subtsbr_cli.simulation.observed import Observed
from subtsbr_cli.simulation.plan import Given, plan_run, with_fitted_start
from subtsbr_cli.simulation.scenario import Prediction
from subtsbr_cli.simulation.score import scores
from subtsbr_cli.simulation.signals import Samples
from subtsbr_cli.simulation.solve import solve
from subtsbr_cli.terms.expression import Number

# A few seconds for each run at worst, since nobody asked for this solution by name.
ODE_STEPS, PDE_STEPS, ODE_DRAWS = 20_000, 1_500, 100
# In a plane, a step costs in proportion to the nodes, so their product is what is bounded.
PLANE_WORK = 3e7
# More times than this do not show in a figure.
# There is a number for no space axis, for one and for two.
TIMES = (4_000, 400, 10)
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
    if len(names.space) > len(SIDES):
        raise InputError("it has more than two space dimensions.")
    if absent := [axis for axis in names.axes if axis not in run.axes]:
        raise InputError(f"the data have no column for {absent[0]}.")
    t, x = run.axes[names.time], tuple(run.axes[axis] for axis in names.space)
    # An ODE's start is fitted within the noise, which smoothed states would hide.
    raw = () if names.space else names.states
    values = {**run.measured, **{n: one for n, one in run.smooth.items() if n not in raw}}
    return Observed(run.label, t, x, {n: v.reshape(len(t), -1) for n, v in values.items()})


def _attempt(result: Findings, system: System, data: Observed, layout: Layout) -> Replay:
    own = next((one for one in result.starts if one.run == data.label), None)
    given = {name: Number(value) for name, value in own.state.items()} if own else {}
    layout = replace(layout, start=own.time, run=own.run) if own else layout
    plan = plan_run(result, system, layout, Given(data.label, given), (), data)
    scenario = with_fitted_start(result, system, plan)
    space = scenario.space
    stride = math.ceil(len(scenario.times) / TIMES[len(space)])
    scenario = replace(scenario, times=scenario.times[::stride])
    steps = PDE_STEPS if space else ODE_STEPS
    if len(space) > 1:
        nodes = len(system.variables) * math.prod(len(extent.x) for extent in space)
        steps = min(math.ceil(PLANE_WORK / nodes), ODE_STEPS)
    prediction = solve(
        result,
        system,
        scenario,
        draws=0 if space else ODE_DRAWS,
        max_steps=steps,
        spare=PLANE_WORK,
    )
    remark = "The model starts from an estimate of the first state in the data"
    if layout.boundary:
        remark += f", with {layout.boundary} boundaries"
    elif any(isinstance(source, Samples) for source in scenario.edge_sources):
        remark += ", with boundary values from the data"
    elif scenario.edge_sources:
        remark += ", with the discovered boundary conditions"
    if any("blows up" in warning for warning in prediction.warnings):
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
