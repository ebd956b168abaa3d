"""The compiled ODE solver: many short solves side by side, each with its sensitivities.

A model is a tape of operations (see `tape.py`), so one cached kernel serves them all. Each
operation acts on a row of lanes, which spreads the cost of interpreting it. A lane holds one
solve with a step size of its own, and takes up the next when that ends.

A lane's vector is a matrix by columns: the state, its derivatives with respect to the state at
the start, and those with respect to each fitted quantity. The functions share one file because
Numba's cache notices changes only in the file of the function that it stored.
"""

import math
from typing import NamedTuple

import numpy as np

from subtsbr_cli.arrays import Bools, Floats, Ints
from subtsbr_cli.compiled import compiled

OPERATIONS = (
    *("*", "+", "-", "/", "value", "state", "number", "time", "signal"),
    *("^", "sqrt", "sin", "cos", "tan", "tanh", "exp", "log", "abs", "sign"),
)
(
    MULTIPLY, ADD, SUBTRACT, DIVIDE, VALUE, STATE, NUMBER, TIME, SIGNAL,
    POWER, SQRT, SIN, COS, TAN, TANH, EXP, LOG, ABS, SIGN,
) = range(len(OPERATIONS))  # fmt: skip
EXPLICIT, STIFF, MAP = range(3)
SOLVED, FAILED, TOO_STIFF = range(3)

# Enough to fill the vector units, and few enough to stay in the cache.
LANES = 32
# Steps in one interval, after which an explicit solve is examined for stiffness, and any ends.
STIFF_STEPS, MAX_STEPS = 40, 3_000
# Steps for each interval on average: a model that needs more is not one that the data resolve.
MEAN_STEPS = 100
# A state this many times its size has blown up.
BLOW_UP = 1e4
# A signal is read this share of an interval inside it, so that a jump at its end stays outside.
INWARD = 1e-7

# Dormand and Prince (1980). The last two rows give the solution and its error.
_TIMES = np.array([0, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1])
_TABLEAU = np.array(
    [
        [0, 0, 0, 0, 0, 0, 0],
        [1 / 5, 0, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0, 0],
        [44 / 45, -56 / 15, 32 / 9, 0, 0, 0, 0],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0, 0],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0, 0],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84, 0],
        [71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40],
    ]
)
# Linearly implicit Euler in one, two and three parts, extrapolated: the solution and its error.
_EXTRAPOLATION = np.array([[0.5, -4.0, 4.5], [0.5, -2.0, 1.5]])
# What each derivative multiplies the coefficient of each power by.
_FALLING = np.array([[float(math.perm(power, order)) for power in range(4)] for order in range(4)])
# The rows of the lanes' clocks, and of their counters.
NOW, STEP, SPAN, AT, NUDGE = range(5)
JOB, NODE, ROW, STEPS, CURSOR = range(5)


class Code(NamedTuple):
    """The part of a tape that one model needs. Operation k puts its value in register k."""

    operations: Ints
    """(registers, 3): the kind of each operation, and its two arguments."""
    numbers: Floats
    """(registers,): the value of each operation that is a number."""
    outputs: Ints
    """The registers that hold the rates."""
    jacobian: Ints
    """(entries, 3): the row, column and register of each derivative of a rate by a variable."""
    gradient: Ints
    """The same for the derivatives by the fitted quantities, in order of column."""


class Timeline(NamedTuple):
    """The times at which a solve stops, which are its nodes, and the inputs that it reads."""

    times: Floats
    """(nodes,): since each node's run began."""
    origins: Floats
    """(nodes,): when that run began."""
    extents: Ints
    """(nodes, 2): the first and last knot of that run."""
    knots: Floats
    cubics: Floats
    """(signals, knots, 4): in rising powers of the time since the knot."""


@compiled
def _signal(
    timeline: Timeline,
    which: int,
    clocks: Floats,
    counters: Ints,
    lanes: int,
    tape: Floats,
    lag: int,
    k: int,
) -> None:
    """Derivative `which` % 4 of signal `which` // 4. It is constant before its run begins."""
    _, _, extent, knots, cubics = timeline
    signal, order = which // 4, which % 4
    for m in range(lanes):
        low = extent[counters[m, NODE], 0]
        high = extent[counters[m, NODE], 1]
        at = counters[m, CURSOR]
        time = clocks[AT, m] - tape[lag, m]
        inside = time + clocks[NUDGE, m]
        if inside < knots[low]:
            tape[k, m] = 0.0 if order else cubics[signal, low, 0]
            continue
        if not (low <= at < high and knots[at] <= inside < knots[at + 1]):
            while low < high:
                middle = (low + high + 1) // 2
                low, high = (middle, high) if knots[middle] <= inside else (low, middle - 1)
            at = counters[m, CURSOR] = low
        total = 0.0
        for power in range(3, order - 1, -1):
            total = total * (time - knots[at]) + _FALLING[order, power] * cubics[signal, at, power]
        tape[k, m] = total


@compiled
def _function(kind: int, x: float, y: float) -> float:
    """Noise can push a state out of a function's domain, so each is continued beyond it."""
    if kind == POWER:
        return math.exp(y * math.log(x)) if x > 0.0 else 0.0
    if kind == SQRT:
        return math.sqrt(max(x, 0.0))
    if kind == SIN:
        return math.sin(x)
    if kind == COS:
        return math.cos(x)
    if kind == TAN:
        return math.tan(x)
    if kind == TANH:
        return math.tanh(x)
    if kind == EXP:
        return math.exp(x)
    if kind == LOG:
        return math.log(abs(x)) if x != 0.0 else 0.0
    return abs(x) if kind == ABS else 1.0 * (x > 0.0) - 1.0 * (x < 0.0)


@compiled
def _rates(
    code: Code,
    timeline: Timeline,
    table: Floats,
    clocks: Floats,
    counters: Ints,
    lanes: int,
    tape: Floats,
    y: Floats,
    out: Floats,
    whole: bool,
) -> None:
    """Put the state's rates in `out`. The `whole` tape holds their derivatives too."""
    operations, numbers, outputs, _, _ = code
    n, origins = len(outputs), timeline[1]
    for k in range(len(operations) if whole else outputs.max() + 1):
        kind, a, b = operations[k, 0], operations[k, 1], operations[k, 2]
        if kind == MULTIPLY:
            for m in range(lanes):
                tape[k, m] = tape[a, m] * tape[b, m]
        elif kind <= SUBTRACT:
            sign = 1.0 if kind == ADD else -1.0
            for m in range(lanes):
                tape[k, m] = tape[a, m] + sign * tape[b, m]
        elif kind == DIVIDE:
            for m in range(lanes):
                tape[k, m] = tape[a, m] / tape[b, m] if tape[b, m] != 0.0 else 0.0
        elif kind == STATE:
            for m in range(lanes):
                tape[k, m] = y[a, m]
        elif kind == NUMBER or (kind == VALUE and len(table) == 1):
            number = numbers[k] if kind == NUMBER else table[0, a]
            for m in range(lanes):
                tape[k, m] = number
        elif kind == VALUE:
            for m in range(lanes):
                tape[k, m] = table[counters[m, ROW], a]
        elif kind == TIME:
            for m in range(lanes):
                tape[k, m] = clocks[AT, m] + origins[counters[m, NODE]]
        elif kind == SIGNAL:
            _signal(timeline, b, clocks, counters, lanes, tape, a, k)
        else:
            for m in range(lanes):
                tape[k, m] = _function(kind, tape[a, m], tape[b, m])
    for i in range(n):
        k = outputs[i]
        for m in range(lanes):
            out[i, m] = tape[k, m]


@compiled
def _column_rates(
    code: Code, tape: Floats, lanes: int, first: int, entry: int, y: Floats, out: Floats, row: int
) -> int:
    """Put the rates of the column that starts at `y[first]` in `out`, from `row` on.

    Its entries in the gradient start at `entry`. Returns where the next column's do.
    """
    n, jacobian, gradient = len(code[2]), code[3], code[4]
    for i in range(row, row + n):
        for m in range(lanes):
            out[i, m] = 0.0
    for e in range(len(jacobian)):
        i, j, k = row + jacobian[e, 0], first + jacobian[e, 1], jacobian[e, 2]
        for m in range(lanes):
            out[i, m] += tape[k, m] * y[j, m]
    while entry < len(gradient) and (1 + n + gradient[entry, 1]) * n == first:
        i, k, entry = row + gradient[entry, 0], gradient[entry, 2], entry + 1
        for m in range(lanes):
            out[i, m] += tape[k, m]
    return entry


@compiled
def _all_rates(
    code: Code,
    timeline: Timeline,
    table: Floats,
    clocks: Floats,
    counters: Ints,
    lanes: int,
    tape: Floats,
    y: Floats,
    out: Floats,
) -> None:
    # Numba would compile a function once more for each literal argument.
    n, entry = len(code[2]), min(lanes, 0)
    _rates(code, timeline, table, clocks, counters, lanes, tape, y, out, n > 0)
    for first in range(n, len(y), n):
        entry = _column_rates(code, tape, lanes, first, entry, y, out, first)


@compiled
def _set_clocks(clocks: Floats, lanes: int, share: float) -> None:
    for m in range(lanes):
        clocks[AT, m] = clocks[NOW, m] + share * clocks[STEP, m]
        clocks[NUDGE, m] = INWARD * clocks[SPAN, m] * (1.0 - 2.0 * share)


@compiled
def _explicit_step(
    code: Code,
    timeline: Timeline,
    table: Floats,
    clocks: Floats,
    counters: Ints,
    lanes: int,
    tape: Floats,
    y: Floats,
    new: Floats,
    work: Floats,
) -> None:
    """Leaves the step's end in `new`, and its error in `work[7]`. Each stage has its own `tape`.

    Columns take their turns, so that the work stays in the cache however many there are.
    """
    n = len(code[2])
    entry = following = min(n, 0)
    for first in range(0, len(y), n):
        for stage in range(7):
            for i in range(n):
                for m in range(lanes):
                    new[first + i, m] = y[first + i, m]
                for earlier in range(stage):
                    weight = _TABLEAU[stage, earlier]
                    for m in range(lanes):
                        new[first + i, m] += weight * clocks[STEP, m] * work[earlier, i, m]
            own, out = tape[stage], work[stage]
            if not first:
                _set_clocks(clocks, lanes, _TIMES[stage])
                whole = stage < 6 and len(y) > n
                _rates(code, timeline, table, clocks, counters, lanes, own, new, out, whole)
            elif stage < 6:
                following = _column_rates(code, own, lanes, first, entry, new, out, min(n, 0))
        entry = following
        for i in range(0 if first else n):
            for m in range(lanes):
                error = 0.0
                for stage in range(7):
                    error += _TABLEAU[7, stage] * work[stage, i, m]
                work[7, i, m] = error * clocks[STEP, m]


@compiled
def _stiff_step(
    code: Code,
    timeline: Timeline,
    table: Floats,
    clocks: Floats,
    counters: Ints,
    lanes: int,
    tape: Floats,
    y: Floats,
    new: Floats,
    work: Floats,
    inverse: Floats,
) -> None:
    """As `_explicit_step`. `inverse` is scratch space for (I - hJ)⁻¹."""
    n, jacobian = len(code[2]), code[3]
    for parts in range(1, 4):
        z, slope = work[parts], work[4]
        for i in range(len(y)):
            for m in range(lanes):
                z[i, m] = y[i, m]
        for part in range(parts):
            _set_clocks(clocks, lanes, (part + 0.5) / parts)
            _all_rates(code, timeline, table, clocks, counters, lanes, tape, z, slope)
            for m in range(lanes):
                h, w = clocks[STEP, m] / parts, inverse[m]
                if part == 0:
                    for i in range(n * n):
                        w[i // n, i % n] = 1.0 * (i // n == i % n)
                    for e in range(len(jacobian)):
                        w[jacobian[e, 0], jacobian[e, 1]] -= h * tape[jacobian[e, 2], m]
                    for p in range(n):
                        pivot, w[p, p] = 1.0 / w[p, p], 1.0
                        for j in range(n):
                            w[p, j] *= pivot
                        for i in range(n):
                            if i != p:
                                factor, w[i, p] = w[i, p], 0.0
                                for j in range(n):
                                    w[i, j] -= factor * w[p, j]
                for c in range(0, len(y), n):
                    for i in range(n):
                        for j in range(n):
                            z[c + i, m] += h * w[i, j] * slope[c + j, m]
    for i in range(len(y)):
        for m in range(lanes):
            new[i, m], work[7, i, m] = 0.0, 0.0
            for k in range(3):
                new[i, m] += _EXTRAPOLATION[0, k] * work[k + 1, i, m]
                work[7, i, m] += _EXTRAPOLATION[1, k] * work[k + 1, i, m]


@compiled
def _is_stiff(code: Code, tape: Floats, lane: int, step: float) -> bool:
    """Whether stability, rather than accuracy, is what holds the step down."""
    jacobian, trace = code[3], 0.0
    for e in range(len(jacobian)):
        if jacobian[e, 0] == jacobian[e, 1]:
            trace += tape[jacobian[e, 2], lane]
    return trace * step < -2.0


@compiled
def integrate(
    code: Code,
    timeline: Timeline,
    table: Floats,
    jobs: Ints,
    starts: Floats,
    guide: Floats,
    guided: Bools,
    sizes: Floats,
    tolerance: float,
    method: int,
    most_steps: int,
    give_up: bool,
    out: Floats,
) -> tuple[int, int]:
    """Solve each of `jobs` (first node, last node, row of `table`, row of `out`) from its start.

    Each node that a job reaches adds a row to `out`, whose width says whether sensitivities are
    wanted. There the `guided` variables then take their values from `guide`. A job that fails
    leaves its other rows untouched, and with `give_up` it ends them all. Returns the status and
    the number of steps.
    """
    n, width, times = len(code[2]), out.shape[1], timeline[0]
    y, new = np.zeros((width, LANES)), np.zeros((width, LANES))
    work = np.zeros((8, width if method == STIFF else n, LANES))
    tapes = np.zeros((7, len(code[0]), LANES))
    tape = tapes[0]
    clocks, inverse = np.zeros((5, LANES)), np.zeros((LANES, n, n))
    counters = np.zeros((LANES, 5), dtype=np.int64)
    lanes, waiting, status, steps = min(len(jobs), 0), 0, SOLVED, 0
    for _ in range(2 * MAX_STEPS + MEAN_STEPS * len(out)):
        while lanes < LANES and waiting < len(jobs):
            first = jobs[waiting, 0]
            for i in range(width):
                y[i, lanes] = starts[waiting, i] if i < n else 0.0
            for i in range(n if width > n else 0):
                y[n + i * n + i, lanes] = 1.0
            counters[lanes, JOB], counters[lanes, NODE] = waiting, first
            counters[lanes, ROW], counters[lanes, STEPS] = jobs[waiting, 2], 0
            clocks[NOW, lanes] = times[first]
            span = times[min(first + 1, len(times) - 1)] - times[first]
            clocks[STEP, lanes] = clocks[SPAN, lanes] = span
            lanes, waiting = lanes + 1, waiting + 1
        steps += lanes
        if lanes == 0 or steps > 2 * most_steps + MEAN_STEPS * len(out):
            return FAILED if lanes else status, steps
        if method == EXPLICIT:
            _explicit_step(code, timeline, table, clocks, counters, lanes, tapes, y, new, work)
        elif method == STIFF:
            _stiff_step(code, timeline, table, clocks, counters, lanes, tape, y, new, work, inverse)
        else:
            _set_clocks(clocks, lanes, 0.0)
            _all_rates(code, timeline, table, clocks, counters, lanes, tape, y, new)
        for m in range(lanes - 1, -1, -1):
            job, node, step = counters[m, JOB], counters[m, NODE], clocks[STEP, m]
            error, size = 1e-10, 0.0
            for i in range(n):
                error += abs(work[7, i, m]) / (
                    tolerance * (sizes[i] + abs(y[i, m] - guide[node, i]))
                )
                size += abs(new[i, m] - guide[node, i]) / sizes[i]
            counters[m, STEPS] += 1
            accepted = error <= 1.0 or method == MAP
            end = clocks[NOW, m] + step + 0.5 * INWARD * clocks[SPAN, m]
            arrived = method == MAP or (accepted and end >= times[node + 1])
            failed = (accepted and not size < BLOW_UP) or counters[m, STEPS] > most_steps
            done = arrived and node + 1 == jobs[job, 1]
            if arrived and not failed:
                row = jobs[job, 3] + node - jobs[job, 0]
                for i in range(width):
                    out[row, i] = new[i, m]
            if not (done or failed):
                slow = counters[m, STEPS] % STIFF_STEPS == 0
                if slow and method == EXPLICIT and width > n and _is_stiff(code, tapes[5], m, step):
                    return TOO_STIFF, steps
                if accepted:
                    for i in range(width):
                        y[i, m] = new[i, m]
                    clocks[NOW, m] += step
                if arrived:
                    node += 1
                    for i in range(n):
                        y[i, m] = guide[node, i] if guided[i] else y[i, m]
                    counters[m, NODE], counters[m, STEPS], clocks[NOW, m] = node, 0, times[node]
                    clocks[SPAN, m] = times[node + 1] - times[node]
                    step = max(step, 0.2 * clocks[SPAN, m])
                growth = 0.9 * error ** (-0.2 if method == EXPLICIT else -1 / 3)
                step *= min(growth, 5.0) if growth > 0.1 else 0.1
                clocks[STEP, m] = min(step, times[node + 1] - clocks[NOW, m])
                failed = step < INWARD**2 * clocks[SPAN, m]
            if failed:
                status = FAILED
                if give_up:
                    return status, steps
            if done or failed:
                lanes -= 1
                for i in range(width if m < lanes else 0):
                    y[i, m] = y[i, lanes]
                for i in range(5):
                    clocks[i, m], counters[m, i] = clocks[i, lanes], counters[lanes, i]
    return FAILED, steps


@compiled
def evaluate(
    code: Code,
    timeline: Timeline,
    table: Floats,
    nodes: Ints,
    rows: Ints,
    states: Floats,
    out: Floats,
) -> None:
    """Fill `out`, of shape (outputs, points), with the outputs at each node, row and state."""
    n, times = states.shape[1], timeline[0]
    y, values = np.zeros((n, LANES)), np.zeros((len(out), LANES))
    tape, clocks = np.zeros((len(code[0]), LANES)), np.zeros((5, LANES))
    counters = np.zeros((LANES, 5), dtype=np.int64)
    for first in range(0, len(nodes), LANES):
        lanes = min(LANES, len(nodes) - first)
        for m in range(lanes):
            counters[m, NODE], counters[m, ROW] = nodes[first + m], rows[first + m]
            clocks[AT, m] = times[nodes[first + m]]
            for i in range(n):
                y[i, m] = states[first + m, i]
        _rates(code, timeline, table, clocks, counters, lanes, tape, y, values, lanes < 0)
        for i in range(len(out)):
            for m in range(lanes):
                out[i, first + m] = values[i, m]
