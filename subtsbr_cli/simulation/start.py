"""A start taken from noisy data. Its first row alone would make a correct model look wrong."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.errors import InputError
from subtsbr_cli.grids.axis import Axis
from subtsbr_cli.result.estimates import estimates_of
from subtsbr_cli.result.model import Findings
from subtsbr_cli.result.system import Law, System
from subtsbr_cli.simulation.observed import Observed
from subtsbr_cli.simulation.scenario import Scenario
from subtsbr_cli.simulation.signals import Samples
from subtsbr_cli.table.table import Source, Table
from subtsbr_cli.terms import expression as ex
from subtsbr_cli.terms.expression import Expression, Number

# Noise shows in this many points along each axis, and is judged from up to this many times.
LEAST_POINTS, OPENING_TIMES = 12, 300
# With less noise than this share of a state's spread, the data are taken as they are.
EXACT = 1e-3
# A start is fitted on up to this many times.
FITTED_TIMES = 2_000


def denoised(data: Observed, states: Sequence[str]) -> tuple[Observed, dict[str, float]]:
    """The opening of `data` with its noisy `states` repaired, and their noise."""
    opening = data.at(data.times[:OPENING_TIMES])
    lines = [line for line in (opening.t, *opening.x) if line is not None]
    if opening.t is None or min(map(len, lines)) < LEAST_POINTS:
        return opening, {}
    # Cleaning needs SciPy's filters and a compiled kernel, which other simulations do without.
    from subtsbr_cli.cleaning.clean import clean

    axes = [Axis.whole("", line) for line in lines]
    values, noise = dict(opening.values), {}
    for name in states:
        field = values.get(name)
        if field is None or np.isfinite(field).sum(axis=0).max() < LEAST_POINTS:
            continue
        cleaned = clean(axes, field.reshape([len(line) for line in lines]), repair=True)
        if cleaned.noise > EXACT * cleaned.values.std() > 0:
            noise[name] = cleaned.noise
            values[name] = cleaned.values.reshape(field.shape).copy()
            values[name][0] = cleaned.smoothed.values[0].ravel()
    return replace(opening, values=values), noise


def _right_side(law: Law, weights: Floats) -> Expression:
    above, below = (
        reduce(
            ex.add,
            (
                ex.multiply(
                    Number(part.sign * (1.0 if part.index is None else weights[part.index])),
                    part.term.expression,
                )
                for part in side
            ),
            ex.ZERO,
        )
        for side in (law.numerator, law.denominator)
    )
    return above if below == ex.ONE else ex.apply("/", above, below)


def _table(
    time: str, data: Observed, states: Sequence[str], scenario: Scenario, inputs: Sequence[str]
) -> Table:
    """The data and the sampled inputs as one run, on all their times from the scenario's start."""
    samples = [data.samples(name) for name in states]
    samples += [one for name in inputs if isinstance(one := scenario.inputs[name], Samples)]
    clocks = [scenario.times[:1], *(one.t for one in samples if one.t is not None)]
    times = np.unique(np.concatenate(clocks))
    times = times[(times >= scenario.times[0]) & (times <= data.times[:FITTED_TIMES][-1])]
    columns = {time: times}
    for one in samples:
        own = times[:1] if one.t is None else one.t
        known = np.isfinite(one.values[:, 0])
        columns[one.name] = np.interp(times, own[known], one.values[known, 0])
        columns[one.name][~np.isin(times, own[known]) & (one.name in states)] = np.nan
    zeros = np.zeros(len(times), dtype=np.int64)
    source = Source("", "", {})
    return Table(columns, {}, {}, zeros, ("",), zeros, np.arange(len(times)) + 1, (source,), ())


def fit_start(
    result: Findings, system: System, scenario: Scenario, data: Observed, free: Sequence[str]
) -> Scenario:
    """`scenario` with the `free` initial values of an ODE or a map as the data suggest.

    The model may be pushed along as far as the data need, so a start cannot rescue a wrong one.
    """
    # The trajectory stage needs compiled kernels, which other simulations do without.
    from subtsbr_cli.problem.dataset import Dataset
    from subtsbr_cli.trajectory import system as fitted
    from subtsbr_cli.trajectory.fitting.sampling import sample
    from subtsbr_cli.trajectory.stage import run_stage

    names, estimates = system.names, estimates_of(result, scenario.run)
    states = tuple(
        name for name in names.states if name in system.variables and name in data.values
    )
    known: dict[str, Expression] = {
        name: Number(mean) for name, mean in estimates.parameters.items()
    }
    known |= {name: one for name, one in scenario.inputs.items() if not isinstance(one, Samples)}
    laws = []
    for law in system.laws:
        side = ex.substitute(_right_side(law, estimates.mean[estimates.places[law.index]]), known)
        known[law.unknown] = side
        if law.unknown in system.rates:
            laws.append(
                fitted.Law(law.unknown, system.rates.index(law.unknown), [], [], known=side)
            )
    sides = [law.known for law in laws if law.known]
    signals = {
        (names.split(name)[0], False) for side in sides for name in system.drivers(ex.symbols(side))
    }
    signals |= {(name, True) for side in sides for name, _ in ex.delays(side)}
    inputs = sorted({name for name, _ in signals})
    if not states or any(name in known or name not in scenario.inputs for name in inputs):
        return scenario
    given = {
        n: one for n, one in scenario.initial.items() if n not in free and isinstance(one, Number)
    }
    model = fitted.System(
        names,
        scenario.constants,
        system.variables,
        states,
        tuple(laws),
        tuple(sorted(signals)),
        {},
        given,
    )
    try:
        table = _table(names.time, data, states, scenario, inputs)
        series = Dataset(names, scenario.constants, table, (), [*states, *inputs])
        record = sample(series, model, np.ones(len(table), dtype=np.bool_))
    except InputError:
        return scenario
    outcome = run_stage(model, record, [(model.empty, {})], search=False) if record else None
    if outcome is None:
        return scenario
    first = dict(
        zip(system.variables, outcome.posterior.regression.at.path[0].tolist(), strict=True)
    )
    return replace(
        scenario, initial={**scenario.initial, **{name: Number(first[name]) for name in free}}
    )
