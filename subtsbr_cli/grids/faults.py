"""Fault codes: one exact reading, such as -999, that a logger writes again and again."""

import numpy as np

from subtsbr_cli.arrays import Bools, Floats

# A code is the least or the greatest reading, and occurs at least this often.
MIN_REPEATS = 3
# The other readings must be varied enough to be a measurement, not the far side of a switch.
MIN_LEVELS = 10
# An input may really be off, at 0, so its code must be this many times any other reading.
INPUT_CONTRAST = 10.0


def fault_codes(values: Floats, *, is_state: bool) -> Bools:
    """Mark a repeated extreme that lies further from the other readings than they range.

    This finds dropouts however many there are, where tests against neighbours need most to be good.
    """
    known = values[np.isfinite(values)]
    faults = np.zeros(values.shape, dtype=np.bool_)
    for code in (known.min(), known.max()):
        if np.count_nonzero(known == code) < MIN_REPEATS:
            continue
        others = known[known != code]
        if len(np.unique(others)) < MIN_LEVELS:
            continue
        apart = np.abs(others - code).min() > np.ptp(others)
        if apart and (is_state or abs(code) > INPUT_CONTRAST * np.abs(others).max()):
            faults |= values == code
    return faults
