"""Weak rows over all the grids: each is the average of the terms over one window.

A row is Σ_p K[row, p] term(p) over the points p of a grid, for a smooth window K. Derivatives move
from the noisy data onto the window, as in weak SINDy (Messenger and Bortz, 2021).
"""

from collections.abc import Mapping, Sequence

import numpy as np

from subtsbr_cli.arrays import Bools, Floats
from subtsbr_cli.cleaning.clean import Cleaned
from subtsbr_cli.grids.grid import Grid
from subtsbr_cli.problem.rows import Propagated
from subtsbr_cli.problem.weak.decimation import strides_for, thin
from subtsbr_cli.problem.weak.integrands import Derivatives, Integrand, Source
from subtsbr_cli.problem.weak.patch import FiniteCheck, Patch
from subtsbr_cli.problem.weak.windows import (
    field_spacings,
    lay_windows,
    series_spacing,
    stencil_gain,
)
from subtsbr_cli.terms.term import Term


def _join_bands(bands: Sequence[Floats]) -> Floats:
    """Grids share no noise, so their covariances stand corner to corner."""
    if len(bands) == 1:
        return bands[0]
    depth = max(map(len, bands))
    return np.hstack([np.pad(band, ((0, depth - len(band)), (0, 0))) for band in bands])


def weak_patch(
    grid: Grid,
    cleaned: Mapping[str, Cleaned],
    usable: Bools,
    terms: Sequence[Term],
    sources: dict[str, Source],
    constants: Mapping[str, float],
    grids: int,
) -> Patch:
    """The windows on one of that many `grids`. `sources` describes the names in `terms`."""
    differentiated = {name for name, orders in sources.values() if any(orders)}
    states = [cleaned[name] for name in sorted(differentiated)]
    orders = np.max([orders for _, orders in sources.values()], axis=0).tolist()
    sources = sources | {name: (name, (0,) * len(orders)) for name in cleaned}
    if len(grid.axes) == 1:
        spacings = [series_spacing(grid.axes[0], states, list(cleaned.values()))]
    else:
        spacings = field_spacings(grid.axes, orders, states, grids)
    gain = stencil_gain(states)
    strides = strides_for(grid, cleaned, spacings)
    grid, cleaned, usable = thin(grid, cleaned, usable, strides)
    windows = lay_windows(grid.axes, orders, np.divide(spacings, strides).tolist(), gain)
    integrands = [Integrand.of(term, sources, len(orders)) for term in terms]
    return Patch(Derivatives(grid, cleaned, sources, constants, gain), integrands, windows, usable)


class WeakRows:
    def __init__(self, patches: Sequence[Patch], check: FiniteCheck) -> None:
        self.patches = patches
        self.design = np.vstack([patch.design(check) for patch in patches])
        self.process: Floats | None = _join_bands([patch.process_band() for patch in patches])
        self.points = sum(patch.derivatives.grid.row.size for patch in patches)
        self.narrow = patches[0].kept.ndim == 1

    def propagate(self, coefficients: Floats) -> Propagated:
        parts = [patch.propagate(coefficients) for patch in self.patches]

        def column_errors(multipliers: Floats, columns: Sequence[int]) -> Floats:
            ends = np.cumsum([patch.covariance.rows for patch in self.patches])
            shares = zip(parts, np.split(multipliers, ends[:-1]), strict=True)
            return np.vstack([part.column_errors(share, columns) for part, share in shares])

        return Propagated(_join_bands([part.band for part in parts]), column_errors)

    def calibrated(self, coefficients: Floats, kept: Bools) -> "WeakRows":
        """The noise was measured on the grids, so the residuals add nothing."""
        return self
