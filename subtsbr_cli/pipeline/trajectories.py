"""A discovery's ODEs or map, taken through the trajectory stage."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from subtsbr_cli.errors import InputError
from subtsbr_cli.pipeline.preparation import Prepared
from subtsbr_cli.problem.dataset import Dataset
from subtsbr_cli.problem.goals import Goal
from subtsbr_cli.selection.solve import Solution
from subtsbr_cli.trajectory.fitting.record import Signals
from subtsbr_cli.trajectory.fitting.sampling import sample
from subtsbr_cli.trajectory.formulation import proposed, system_of, with_history
from subtsbr_cli.trajectory.stage import Outcome, run_stage
from subtsbr_cli.trajectory.system import SHARED, Key


@dataclass(frozen=True)
class Solved:
    goals: tuple[Goal, ...]
    """One for each law of the system."""
    data: Dataset
    outcome: Outcome
    lead: float
    """How much of each run served only as the past of a delayed state."""

    @property
    def decided(self) -> bool:
        """Whether the stage chose the model, rather than only checking it."""
        return bool(self.outcome.alternatives)


def _solve(
    prepared: Prepared, solutions: list[Solution], parameters: Mapping[str, float]
) -> Solved | None:
    data, goals = prepared.data, prepared.evolving
    system, lead = with_history(system_of(data, goals, prepared.given), data, goals)
    known: dict[Key, float] = {(name, SHARED): value for name, value in parameters.items()}
    proposals = proposed(system, solutions, known) if solutions else [(system.empty, known)]
    if not (proposals and system.measured):
        return None
    series, rows = data.with_series(system.columns, shared=prepared.searched), data.mask(goals[0])
    record = sample(series, system, rows, lead)
    if record is None:
        raise InputError(
            "Too few rows to solve the model on: a run needs two times with readings"
            + (
                f", after the first {lead:g} that its delay reads. Lower the lag's max."
                if lead
                else ". Add data."
            )
        )

    def other_signals() -> list[Signals]:
        others = (sample(series, system, rows, lead, way) for way in ("hold", "linear"))
        return [
            one.signals
            for one in others
            if one and not np.array_equal(one.signals.cubics, record.signals.cubics)
        ]

    outcome = run_stage(
        system,
        record,
        proposals,
        other_signals,
        search=prepared.searched,
        seed=goals[0].settings.seed,
    )
    return Solved(tuple(goals), series, outcome, lead) if outcome else None


def solve_trajectories(
    prepared: Prepared, solutions: Mapping[int, Solution], parameters: Mapping[str, float]
) -> Solved | None:
    """`solutions` and `parameters` are the regression's. None if its models cannot be solved."""
    found = [solutions[id(goal)] for goal in prepared.evolving if id(goal) in solutions]
    if found:
        try:
            return _solve(prepared, found, parameters)
        except InputError:
            # With derivatives given, the rows need form no series.
            return None
    solved = _solve(prepared, [], {}) if prepared.evolving else None
    if prepared.evolving and solved is None:
        raise InputError(
            "The model blew up or was undefined from every start that was tried. Check the signs "
            "under 'known', or give the parameters guesses or bounds."
        )
    return solved
