"""A whole simulation: read and check everything first, then solve and score."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from subtsbr_cli.errors import InputError
from subtsbr_cli.result.model import Findings
from subtsbr_cli.result.system import System, first_order_system
from subtsbr_cli.simulation.files import Files
from subtsbr_cli.simulation.observed import Observed
from subtsbr_cli.simulation.plan import Plan, with_fitted_start
from subtsbr_cli.simulation.request import Request, check_dimensions, plan_runs
from subtsbr_cli.simulation.scenario import Prediction
from subtsbr_cli.simulation.score import Score, scores
from subtsbr_cli.simulation.solve import solve

# The warnings of a discovery that make its predictions doubtful.
DOUBTS = ("poor_fit", "empty_model", "ambiguous", "unidentifiable")
# Past this many runs, each start is only smoothed, and not fitted.
MAX_FITTED_STARTS = 200


@dataclass(frozen=True)
class Simulation:
    predictions: list[Prediction]
    """At the times that were asked for."""
    compared: list[tuple[Prediction, Observed | None]]
    """At the data's times too, with the data."""
    scores: list[Score]
    notes: list[str]
    warnings: list[str]


@dataclass(frozen=True)
class Prepared:
    result: Findings
    system: System
    plans: list[Plan]
    paths: list[Path]
    """The files that were read."""
    notes: list[str]
    warnings: list[str]

    def run(
        self, *, draws: int | None = None, seed: int = 0, max_steps: int | None = None
    ) -> Simulation:
        result, plans = self.result, self.plans
        solved = []
        for plan in plans:
            scenario = plan.scenario
            try:
                if len(plans) <= MAX_FITTED_STARTS:
                    scenario = with_fitted_start(result, self.system, plan)
                solved.append(
                    solve(
                        result, self.system, scenario, draws=draws, seed=seed, max_steps=max_steps
                    )
                )
            except InputError as error:
                raise InputError(
                    f"Run {scenario.label}: " * (len(plans) > 1) + str(error)
                ) from None
        compared = [(one, plan.data) for one, plan in zip(solved, plans, strict=True)]
        pairs = [(one, data) for one, data in compared if data]
        warnings = [
            f"Run {one.label}: {warning}" if len(plans) > 1 else warning
            for one in solved
            for warning in one.warnings
        ]
        return Simulation(
            [one.at(plan.reported) for one, plan in zip(solved, plans, strict=True)],
            compared,
            scores(pairs, result.data.noise) if pairs else [],
            self.notes + list(dict.fromkeys(note for one in solved for note in one.notes)),
            self.warnings + warnings,
        )


def _notes(result: Findings, system: System, request: Request, plans: list[Plan]) -> list[str]:
    notes = list(dict.fromkeys(note for plan in plans for note in plan.notes))
    notes += [
        f"{law.label} was fitted where {law.equation.where}, and is used everywhere."
        for law in system.laws
        if law.equation.where
    ]
    data, time = result.settings.get("data"), system.names.time
    where = data.get("where") if isinstance(data, dict) else None
    if where and request.against and "data.where" not in request.overrides:
        notes.append(
            f"The model was fitted where {where}, but all rows of {request.against} count. "
            "To keep fewer, use --set data.where=CONDITION."
        )
    first, last = result.data.ranges.get(time, (0.0, 0.0))
    unset = request.layout.start is None and plans[0].scenario.times[0] == 0
    if time in system.symbols and unset and not first <= 0 <= last:
        notes.append(
            f"The model depends on {time}, and starts at 0 although its data began at "
            f"{first:.10g}. --start sets the time of the initial state."
        )
    return notes


def prepare(result: Findings, request: Request, equations: Sequence[str] = ()) -> Prepared:
    check_dimensions(result.variables.space)
    system = first_order_system(result, equations)
    files = Files(result, request.overrides)
    plans = plan_runs(result, system, request, files)
    doubts = [f"From the discovery: {one.message}" for one in result.warnings if one.code in DOUBTS]
    notes = _notes(result, system, request, plans)
    return Prepared(result, system, plans, files.paths, notes, doubts + files.warnings)
