"""A column of complex numbers becomes two: `psi` gives `psi_re` and `psi_im`."""

from dataclasses import replace

import numpy as np

from subtsbr_cli.table.parsing.cells import read_complex
from subtsbr_cli.table.sheet import Cells, Sheet

# An imaginary part this small beside the real one is what a Fourier transform left behind.
ROUNDING = 1e-6
# Cells examined to tell whether text is complex.
PROBE_CELLS = 16


def _complex(cells: Cells) -> Cells | None:
    if cells.dtype != object:
        return cells if cells.dtype.kind == "c" else None
    probe = cells[:: max(1, len(cells) // PROBE_CELLS)]
    count = sum(isinstance(cell, str) and read_complex(cell) is not None for cell in probe)
    if 2 * count <= len(probe):
        return None
    return np.array([_number(cell) for cell in cells])


def _number(cell: object) -> complex:
    try:
        value = read_complex(str(cell))
        return complex(str(cell)) if value is None else value
    except ValueError:
        return complex(np.nan, np.nan)


def split_complex(sheet: Sheet) -> Sheet:
    """Imaginary parts go last, so that every column keeps its position."""
    headers, cells, units = list(sheet.headers), list(sheet.cells), dict(sheet.units)
    for column, values in enumerate(map(_complex, sheet.cells)):
        if values is None:
            continue
        known = np.isfinite(values)
        cells[column] = np.where(known, values.real, np.nan)
        real_size = np.abs(values.real[known]).max(initial=0)
        if np.abs(values.imag[known]).max(initial=0) > ROUNDING * real_size:
            name = headers[column]
            units[len(cells)] = units.get(column, "")
            headers[column] = f"{name}_re" if name else ""
            headers.append(f"{name}_im" if name else "")
            cells.append(np.where(known, values.imag, np.nan))
    return replace(sheet, headers=tuple(headers), cells=tuple(cells), units=units)
