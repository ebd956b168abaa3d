"""An explicit solver for fields, where factorising a Jacobian would cost more than it saves.

A step is classical Runge-Kutta or, where diffusion would make that unstable, Runge-Kutta-Chebyshev
(Sommeijer, Shampine and Verwer, 1998), whose stable length grows as the square of its cost.
"""

import math
from collections.abc import Callable

import numpy as np

from subtsbr_cli.arrays import Floats

# Classical Runge-Kutta is stable while the step times the fastest rate is under this.
STABILITY_LIMIT = 2.6
# Rounding errors grow as the square of a Chebyshev step's stages.
MAX_STAGES = 200
# The fastest rate is measured this often, in steps.
STEPS_PER_MEASUREMENT = 25
# Rounds of power iteration that first find the fastest rate.
FIRST_ROUNDS = 4
# Later measurements start from the last vector, and need fewer.
LATER_ROUNDS = 1
# Power iteration falls short of the fastest rate by up to this factor.
RATE_MARGIN = 1.2
# The fastest mode only decays if the Jacobian's square turns it by no more than this cosine.
DIFFUSIVE_COSINE = 0.9
# A nudge of this many tolerances is far above rounding, and still linear.
NUDGE = 0.01
# A step is at least this share of the last.
MIN_GROWTH = 0.1
# It is at most this many times the last.
MAX_GROWTH = 5.0
# It is this share of the longest that the error allows, so that few are rejected.
SAFETY = 0.8
# A Chebyshev step of s stages is stable while the step times the fastest rate is under s² / this.
CHEBYSHEV_FACTOR = 1.54
# A step that is rejected this often in a row has met a singularity.
MAX_REJECTIONS = 20


def _rms(values: Floats) -> float:
    return math.sqrt(values @ values / len(values))


class Explicit:
    """The parts of SciPy's `OdeSolver` that `Stepper` uses, without the cost of importing it."""

    def __init__(
        self,
        rates: Callable[[float, Floats], Floats],
        t: float,
        y: Floats,
        end: float,
        *,
        rtol: float,
        atol: Floats,
        max_step: float = math.inf,
    ) -> None:
        self._function, self.t_bound, self._longest = rates, end, max_step
        self._rtol, self._atol = rtol, atol
        self.t, self.y, self.nfev, self.status = t, y, 0, "running"
        self._rate = self._rates(t, y)
        self._before = (t, y, self._rate)
        self._mode = np.random.default_rng(0).standard_normal(len(y))
        self._steps = 0
        self._measure(FIRST_ROUNDS)
        self._length = min(STABILITY_LIMIT / self._fastest, end - t)

    def _rates(self, t: float, y: Floats) -> Floats:
        self.nfev += 1
        return self._function(t, y)

    def _measure(self, rounds: int) -> None:
        """The Jacobian's square has a real leading eigenvalue for waves as well as diffusion."""
        nudge = NUDGE * (self._atol + self._rtol * np.abs(self.y))
        self._fastest, self._diffusive = 1 / (self.t_bound - self.t), False
        for _ in range(rounds):
            mode, gain = self._mode / _rms(self._mode), 1.0
            first = mode
            for _ in range(2):
                mode = (self._rates(self.t, self.y + nudge * mode) - self._rate) / nudge
                if not 0 < (size := _rms(mode)) < math.inf:
                    return
                mode, gain = mode / size, gain * size
            self._mode, self._fastest = mode, RATE_MARGIN * math.sqrt(gain)
            self._diffusive = bool(first @ mode > DIFFUSIVE_COSINE * len(mode))

    def _classical(self, h: float) -> tuple[Floats, Floats, Floats]:
        """The next state, its rate and its error."""
        t, y, first = self.t, self.y, self._rate
        second = self._rates(t + h / 2, y + h / 2 * first)
        third = self._rates(t + h / 2, y + h / 2 * second)
        fourth = self._rates(t + h, y + h * third)
        new = y + h / 6 * (first + 2 * (second + third) + fourth)
        rate = self._rates(t + h, new)
        return new, rate, h / 6 * (fourth - rate)

    def _chebyshev(self, h: float) -> tuple[Floats, Floats, Floats]:
        """As `_classical`, to second order. `w0`, `w1` and `b` are the paper's."""
        t, y, first = self.t, self.y, self._rate
        stages = 1 + int(math.sqrt(1 + CHEBYSHEV_FACTOR * h * self._fastest))
        w0 = 1 + 2 / (13 * stages**2)
        # Chebyshev's polynomials at w0, and their first two derivatives.
        value, slope, bend = [1.0, w0], [0.0, 1.0], [0.0, 0.0]
        for _ in range(stages - 1):
            bend.append(4 * slope[-1] + 2 * w0 * bend[-1] - bend[-2])
            slope.append(2 * value[-1] + 2 * w0 * slope[-1] - slope[-2])
            value.append(2 * w0 * value[-1] - value[-2])
        w1 = slope[-1] / bend[-1]
        b = [bend[max(j, 2)] / slope[max(j, 2)] ** 2 for j in range(stages + 1)]
        # Stages are kept as changes from y, which also keeps the digits of a large offset.
        older, old, when = 0 * y, h * b[1] * w1 * first, b[1] * w1
        for j in range(2, stages + 1):
            ratio, lag = 2 * b[j] / b[j - 1], 1 - b[j - 1] * value[j - 1]
            push = self._rates(t + when * h, y + old) - lag * first
            older, old = old, ratio * w0 * old - b[j] / b[j - 2] * older + ratio * w1 * h * push
            when = w1 * bend[j] / slope[j]
        new = y + old
        rate = self._rates(t + h, new)
        return new, rate, 0.4 * h * (first + rate) - 0.8 * old

    def step(self) -> None:
        self._steps += 1
        if self._steps % STEPS_PER_MEASUREMENT == 0:
            self._measure(LATER_ROUNDS)
        for _ in range(MAX_REJECTIONS):
            stable = STABILITY_LIMIT / self._fastest
            reach = (
                (MAX_STAGES**2 / CHEBYSHEV_FACTOR) / self._fastest if self._diffusive else stable
            )
            h = min(self._length, self._longest, reach, self.t_bound - self.t)
            stiff = h > stable
            new, rate, error = self._chebyshev(h) if stiff else self._classical(h)
            size = _rms(error / (self._atol + self._rtol * np.abs(self.y)))
            size = max(size, 1e-10) if size < math.inf else math.inf
            growth = SAFETY * size ** (-1 / (3 if stiff else 4))
            self._length = h * min(max(growth, MIN_GROWTH), MAX_GROWTH)
            if stiff and self._length < stable:
                # Accuracy limits the step, so the higher order is the cheaper for a while.
                self._diffusive = False
            if size <= 1:
                self._before = (self.t, self.y, self._rate)
                last = h == self.t_bound - self.t
                self.t, self.y, self._rate = self.t_bound if last else self.t + h, new, rate
                return
        self.status = "failed"

    def dense_output(self) -> Callable[[Floats], Floats]:
        """Hermite's cubic over the last step. It gives shape (variables, times)."""
        start, old, rate = self._before
        h = self.t - start
        parts = np.array([old, self.y - old, h * rate, h * self._rate])

        def at(times: Floats) -> Floats:
            s = (times - start) / h
            shares = np.array([1 + 0 * s, s * s * (3 - 2 * s), s * (1 - s) ** 2, s * s * (s - 1)])
            values: Floats = (shares.T @ parts).T
            return values

        return at
