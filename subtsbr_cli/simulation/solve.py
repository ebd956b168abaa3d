"""Solves a scenario: the path at the mean weights, then the band from posterior draws."""

import numpy as np

from subtsbr_cli.simulation.fields.refinement import converged_path
from subtsbr_cli.simulation.odes.paths import band_around, ode_path
from subtsbr_cli.simulation.scenario import Prediction, Scenario

# Enough for steady quantiles.
ODE_DRAWS = 200
# The fewest that give a 95% band, since each costs a whole field.
PDE_DRAWS = 40
# Steps times nodes that a plane may spend unasked, on a finer grid or a band: some ten seconds.
SPARE_WORK = 1e8


def solve(
    scenario: Scenario,
    *,
    draws: int | None = None,
    seed: int = 0,
    max_steps: int | None = None,
    spare_work: float | None = None,
) -> Prediction:
    """With `draws` 0 there is no band. None, for any option, takes the default."""
    space, spare_work = scenario.space, spare_work or SPARE_WORK
    band, band_warnings, notes = None, list[str](), []
    with np.errstate(all="ignore"):
        if space:
            path, grid_warnings = converged_path(scenario, max_steps, spare_work)
        else:
            path, grid_warnings = ode_path(scenario, max_steps), []
        if draws is None and len(space) > 1 and PDE_DRAWS * path.work > spare_work:
            notes.append(
                f"The band is left out, as it takes {PDE_DRAWS} more solutions of this size. "
                f"--draws {PDE_DRAWS} gives it."
            )
        elif draws != 0:
            draws = draws or (PDE_DRAWS if space else ODE_DRAWS)
            band, band_warnings = band_around(scenario, path, draws, seed, max_steps)
    return Prediction(
        scenario.label,
        scenario.system.states,
        scenario.times[: len(path.values)],
        tuple(extent.x for extent in space),
        path.values,
        band,
        (*path.warnings, *grid_warnings, *band_warnings),
        tuple(notes),
    )
