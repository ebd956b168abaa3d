"""A whole simulation: read and check everything first, then solve and score."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from subtsbr_cli.errors import InputError
from subtsbr_cli.result.diagnostics import RunData
from subtsbr_cli.result.model import Findings
from subtsbr_cli.result.read_back import estimate_of
from subtsbr_cli.simulation.planning.files import Files, stored_section
from subtsbr_cli.simulation.planning.plan import plan_run
from subtsbr_cli.simulation.planning.runs import requested_runs
from subtsbr_cli.simulation.planning.start import with_fitted_start
from subtsbr_cli.simulation.request import Request, check_request
from subtsbr_cli.simulation.scenario import Prediction, Scenario
from subtsbr_cli.simulation.score import Score, scores
from subtsbr_cli.simulation.solve import solve

# A discovery's warnings with these codes bear on its predictions, and are repeated.
REPEATED_CODES = ("poor_fit", "empty_model", "ambiguous", "unidentifiable")
# Past this many runs, each start is only smoothed, and not fitted.
MAX_FITTED_STARTS = 200


@dataclass(frozen=True)
class Simulation:
    predictions: list[Prediction]
    """At the times that were asked for."""
    compared: list[tuple[Prediction, RunData | None]]
    """At the data's times too, with the data."""
    scores: list[Score]
    notes: list[str]
    warnings: list[str]


@contextmanager
def _about_run(label: str, runs: int) -> Iterator[str]:
    """Gives the prefix for messages about one of so many `runs`, and adds it to errors."""
    prefix = f"Run {label}: " if runs > 1 else ""
    try:
        yield prefix
    except InputError as error:
        raise InputError(f"{prefix}{error}") from None


@dataclass(frozen=True)
class PlannedSimulation:
    scenarios: list[Scenario]
    paths: list[Path]
    """The files that were read."""
    notes: list[str]
    warnings: list[str]

    def run(
        self, *, draws: int | None = None, seed: int = 0, max_steps: int | None = None
    ) -> Simulation:
        reported, compared, notes, warnings = [], [], [*self.notes], [*self.warnings]
        runs = len(self.scenarios)
        for planned in self.scenarios:
            with _about_run(planned.label, runs) as prefix:
                scenario = with_fitted_start(planned) if runs <= MAX_FITTED_STARTS else planned
                prediction = solve(scenario, draws=draws, seed=seed, max_steps=max_steps)
            reported.append(prediction.at(scenario.reported))
            compared.append((prediction, scenario.compared))
            notes += prediction.notes
            warnings += [prefix + warning for warning in prediction.warnings]
        pairs = [(prediction, data) for prediction, data in compared if data]
        scored = scores(pairs, scenario.fitted_on.noise) if pairs else []
        return Simulation(reported, compared, scored, list(dict.fromkeys(notes)), warnings)


def _notes(result: Findings, request: Request, scenario: Scenario) -> Iterator[str]:
    """Where the model is used beyond what it was fitted to."""
    system, time = scenario.system, result.variables.time
    if scenario.has_measured_edges:
        yield "Boundary values come from the data. For none, use --boundary periodic."
    for law in system.laws:
        if law.where:
            yield f"{law.label} was fitted where {law.where}, and is used everywhere."
    where = stored_section(result, "data").get("where")
    if where and request.against and "data.where" not in request.overrides:
        yield (
            f"The model was fitted where {where}, but all rows of {request.against} count. "
            "To keep fewer, use --set data.where=CONDITION."
        )
    first, last = result.data.ranges.get(time, (0.0, 0.0))
    unset = request.layout.start is None and scenario.times[0] == 0
    if time in system.symbols and unset and not first <= 0 <= last:
        yield (
            f"The model depends on {time}, and starts at 0 although its data began at "
            f"{first:.10g}. --start sets the time of the initial state."
        )


def prepare(result: Findings, request: Request, equations: Sequence[str] = ()) -> PlannedSimulation:
    check_request(result.variables.space, request)
    files = Files(result, request.overrides)
    runs, scenarios = requested_runs(estimate_of(result, equations).system, request, files), []
    layout, axes = request.layout, result.variables.space
    if layout.boundary == "periodic":
        walled = [axis for axis, edges in zip(axes, runs[0].edges, strict=True) if any(edges)]
        layout = replace(layout, periodic=[axis for axis in axes if axis not in walled])
    for given in runs:
        with _about_run(given.label, len(runs)):
            scenarios.append(plan_run(result, equations, layout, given))
    notes = [note for scenario in scenarios for note in scenario.notes]
    notes += _notes(result, request, scenarios[0])
    warnings = [
        f"From the discovery: {warning.message}"
        for warning in result.warnings
        if warning.code in REPEATED_CODES
    ]
    return PlannedSimulation(scenarios, files.paths, notes, warnings + files.warnings)
