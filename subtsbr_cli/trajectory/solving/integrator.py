"""The compiled ODE solver: many short solves side by side, each with its sensitivities.

For a state x of n variables and fitted quantities θ, it solves

    x' = f(t, x, θ),    S' = J S,    G' = J G + ∂f/∂θ,    where J = ∂f/∂x,

from S = I and G = 0, so that S = ∂x/∂x(start) and G = ∂x/∂θ. In a map the left sides are the next
values. The vector y holds the columns of [x S G] end to end, or only x. Its length is the width.

A model is a tape of operations (see `tape.py`), so one cached kernel serves them all. Each
operation acts on a row of lanes, which spreads the cost of interpreting it. A lane holds one
solve with a step size of its own, and takes up the next when that ends. Throughout, `m` is a lane
and the first `count` lanes are busy.

The functions share one file because Numba's cache notices changes only in the file of the function
that it stored.
"""

import math
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from subtsbr_cli.arrays import Bools, Floats, Ints
from subtsbr_cli.compiled import compiled
from subtsbr_cli.trajectory.subroutines import inlined, subroutine

# The methods.
EXPLICIT = 0
STIFF = 1
MAP = 2

# How a solve ends, and that it has not.
SOLVED = 0
FAILED = 1
TOO_STIFF = 2
_RUNNING = 3

# Enough to fill the vector units, and few enough to stay in the cache.
LANES = 32
# The usual limit on the steps that are tried between two nodes.
MAX_STEPS = 3_000
# Steps for each interval on average: a model that needs more is not one that the data resolve.
MEAN_STEPS = 100
# An explicit solve is examined for stiffness whenever it has tried this many steps in one interval.
STIFF_STEPS = 40
# It is stiff if h trace(J) is under this, which is near the edge of the method's stable region.
STIFF_TRACE = -2.0
# A state this many times its size has blown up.
BLOW_UP = 1e4
# A signal is read this share of an interval inside it, so that a jump at its end stays outside.
INWARD = 1e-7
# A step under this share of its interval is lost in rounding.
LEAST_STEP = INWARD**2
# The next step aims this far under the tolerance, so that few are rejected.
SAFETY = 0.9
# One estimate of the error is trusted to change the step by at most these factors.
MOST_GROWTH = 5.0
LEAST_GROWTH = 0.1
# The last step to a node is cut short, so the next is first raised to this share of its interval.
FIRST_STEP = 0.2
# A signal is piecewise cubic: it has this many coefficients, and derivatives counting itself.
SIGNAL_ORDERS = 4

# The pair of orders 5 and 4 of Dormand and Prince (1980). The last stage is at the solution.
_STAGES = 7
_STAGE_TIMES = np.array([0, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1])
_STAGE_WEIGHTS = np.array(
    [
        [0, 0, 0, 0, 0, 0],
        [1 / 5, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0],
        [44 / 45, -56 / 15, 32 / 9, 0, 0, 0],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
    ]
)
_ERROR_WEIGHTS = np.array(
    [71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40]
)
# Euler's method in one, two and three parts, extrapolated to order 3; and that less order 2.
_EXTRAPOLATION = np.array([0.5, -4.0, 4.5])
_EXTRAPOLATION_ERROR = np.array([0.5, -2.0, 1.5])
# [order, power]: the factor that a derivative of that order gives to that power's coefficient.
_FALLING_FACTORIALS = np.array([[1.0, 1, 1, 1], [0, 1, 2, 3], [0, 0, 2, 6], [0, 0, 0, 6]])


class Operation(IntEnum):
    """What an operation does with its arguments a and b. From MULTIPLY on, they are registers."""

    NUMBER = 0
    STATE = 1  # The variable at place a.
    VALUE = 2  # Column a of the table.
    TIME = 3
    SIGNAL = 4  # Derivative b % 4 of signal b // 4, as it was the register a earlier.
    MULTIPLY = 5
    ADD = 6
    SUBTRACT = 7
    DIVIDE = 8
    POWER = 9
    SQRT = 10
    SIN = 11
    COS = 12
    TAN = 13
    TANH = 14
    EXP = 15
    LOG = 16
    ABS = 17
    SIGN = 18


class Code(NamedTuple):
    """The part of a tape that one model needs. Operation k puts its value in register k."""

    operations: Ints
    """(registers, 3): each `Operation`, and its two arguments."""
    numbers: Floats
    """(registers,): the value of each operation that is a number."""
    outputs: Ints
    """The registers that hold the rates. What only their derivatives need comes after them."""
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


# Where one lane's solve has got to.
_PROGRESS = np.dtype(
    [
        ("time", np.float64),
        ("interval", np.float64),  # The time from `node` to the next.
        ("node", np.int64),  # The last that it has reached.
        ("last_node", np.int64),
        ("table_row", np.int64),
        ("out_row", np.int64),  # Where the next node's y goes.
        ("attempts", np.int64),  # The steps tried since `node`.
        ("knot", np.int64),  # Where a signal was last read, to save searching again.
    ]
)


class _Model(NamedTuple):
    """All that the tape reads, besides the state."""

    code: Code
    timeline: Timeline
    table: Floats
    progress: Any
    """(lanes,) of `_PROGRESS`."""
    steps: Floats
    """(lanes,): the size h of the step being tried."""


class _Work(NamedTuple):
    """The arrays that a step reads and writes."""

    y: Floats
    """(width, lanes): at the step's start."""
    new: Floats
    """(width, lanes): at its end."""
    error: Floats
    """(n, lanes): the estimated error of the state in `new`."""
    registers: Floats
    """(stages, registers, lanes)."""
    slopes: Floats
    """(stages, n, lanes): of one column of y, in an explicit step."""
    euler: Floats
    """(width, lanes): y after some parts of a stiff step."""
    euler_slopes: Floats
    inverses: Floats
    """(lanes, n, n): (I - hJ)⁻¹, in a stiff step."""


class _Control(NamedTuple):
    """Those arguments of `integrate` that judge a step."""

    guide: Floats
    guided: Bools
    sizes: Floats
    tolerance: float
    method: int
    most_steps: int


@inlined
def _triple(table: Ints, row: int) -> tuple[int, int, int]:
    return table[row, 0], table[row, 1], table[row, 2]


@inlined
def _signal(timeline: Timeline, lane: Any, which: int, time: float, nudge: float) -> float:
    """A signal or its derivative, on the piece at `time + nudge`. Before its run it is constant."""
    signal, order = which // SIGNAL_ORDERS, which % SIGNAL_ORDERS
    knots, inside = timeline.knots, time + nudge
    low, high = timeline.extents[lane.node, 0], timeline.extents[lane.node, 1]
    if inside < knots[low]:
        return 0.0 if order else float(timeline.cubics[signal, low, 0])
    knot = lane.knot
    if not (low <= knot < high and knots[knot] <= inside < knots[knot + 1]):
        while low < high:
            middle = (low + high + 1) // 2
            if knots[middle] <= inside:
                low = middle
            else:
                high = middle - 1
        knot = lane.knot = low
    total = 0.0
    for power in range(SIGNAL_ORDERS - 1, order - 1, -1):
        coefficient = _FALLING_FACTORIALS[order, power] * timeline.cubics[signal, knot, power]
        total = total * (time - knots[knot]) + coefficient
    return total


@inlined
def _power(x: float, y: float) -> float:
    if x > 0.0:
        return math.exp(y * math.log(x))
    if x == 0.0:
        return 1.0 if y == 0.0 else 0.0
    return math.pow(x, y) if y == np.floor(y) else 0.0


@inlined
def _function(kind: int, x: float, y: float) -> float:
    """Each is continued beyond its domain as `MODEL_RULES` says, in `terms/expression.py`."""
    if kind == Operation.POWER:
        return _power(x, y)
    if kind == Operation.SQRT:
        return math.sqrt(max(x, 0.0))
    if kind == Operation.SIN:
        return math.sin(x)
    if kind == Operation.COS:
        return math.cos(x)
    if kind == Operation.TAN:
        return math.tan(x)
    if kind == Operation.TANH:
        return math.tanh(x)
    if kind == Operation.EXP:
        return math.exp(x)
    if kind == Operation.LOG:
        return math.log(abs(x)) if x != 0.0 else 0.0
    if kind == Operation.ABS:
        return abs(x)
    return math.copysign(1.0, x) if abs(x) > 0.0 else 0.0


@inlined
def _calculate(kind: int, x: Floats, y: Floats, count: int, out: Floats) -> None:
    """One operation on two registers. Each kind has its own loop, so that this is vectorised."""
    if kind == Operation.MULTIPLY:
        for m in range(count):
            out[m] = x[m] * y[m]
    elif kind <= Operation.SUBTRACT:
        sign = 1.0 if kind == Operation.ADD else -1.0
        for m in range(count):
            out[m] = x[m] + sign * y[m]
    elif kind == Operation.DIVIDE:
        for m in range(count):
            out[m] = x[m] / y[m] if y[m] != 0.0 else 0.0
    else:
        for m in range(count):
            out[m] = _function(kind, x[m], y[m])


@inlined
def _load(model: _Model, k: int, count: int, share: float, y: Floats, registers: Floats) -> None:
    """Fill register k, whose operation reads a number, state, value, time or signal."""
    kind, a, b = _triple(model.code.operations, k)
    if kind == Operation.STATE:
        for m in range(count):
            registers[k, m] = y[a, m]
    elif kind == Operation.NUMBER or (kind == Operation.VALUE and len(model.table) == 1):
        number = model.code.numbers[k] if kind == Operation.NUMBER else model.table[0, a]
        for m in range(count):
            registers[k, m] = number
    elif kind == Operation.VALUE:
        for m in range(count):
            registers[k, m] = model.table[model.progress[m].table_row, a]
    else:
        for m in range(count):
            lane = model.progress[m]
            time = lane.time + share * model.steps[m]
            if kind == Operation.TIME:
                registers[k, m] = time + model.timeline.origins[lane.node]
            else:
                nudge = INWARD * lane.interval * (1.0 - 2.0 * share)
                registers[k, m] = _signal(model.timeline, lane, b, time - registers[a, m], nudge)


@inlined
def _rates_length(code: Code) -> int:
    """How many operations give the outputs, without their derivatives."""
    length = 0
    for i in range(len(code.outputs)):
        length = max(length, code.outputs[i] + 1)
    return length


@subroutine
def _run_tape(
    model: _Model, length: int, count: int, share: float, y: Floats, registers: Floats, out: Floats
) -> None:
    """Do the first `length` operations, at this `share` of each lane's step.

    The first n rows of `out` get f. The whole tape leaves J and ∂f/∂θ in the `registers` too.
    """
    operations, outputs = model.code.operations, model.code.outputs
    for k in range(length):
        kind, a, b = _triple(operations, k)
        if kind >= Operation.MULTIPLY:
            _calculate(kind, registers[a], registers[b], count, registers[k])
        else:
            _load(model, k, count, share, y, registers)
    for i in range(len(outputs)):
        register = outputs[i]
        for m in range(count):
            out[i, m] = registers[register, m]


@inlined
def _sensitivity_rates(
    code: Code,
    count: int,
    registers: Floats,
    y: Floats,
    first: int,
    entry: int,
    out: Floats,
    row: int,
) -> int:
    """Put the rates of the column of S or G that starts at `y[first]` in `out`, from `row` on.

    Its entries in the gradient start at `entry`. Returns where the next column's do.
    """
    n = len(code.outputs)
    for i in range(n):
        for m in range(count):
            out[row + i, m] = 0.0
    for e in range(len(code.jacobian)):
        i, j, register = _triple(code.jacobian, e)
        for m in range(count):
            out[row + i, m] += registers[register, m] * y[first + j, m]
    while entry < len(code.gradient):
        i, quantity, register = _triple(code.gradient, entry)
        if (1 + n + quantity) * n != first:
            break
        for m in range(count):
            out[row + i, m] += registers[register, m]
        entry += 1
    return entry


@inlined
def _all_sensitivity_rates(
    code: Code, count: int, registers: Floats, y: Floats, out: Floats
) -> None:
    n, entry = len(code.outputs), 0
    for first in range(n, len(y), n):
        entry = _sensitivity_rates(code, count, registers, y, first, entry, out, first)


@inlined
def _move_to_stage(work: _Work, steps: Floats, count: int, first: int, stage: int) -> None:
    """new = y + h Σ weight[stage, earlier] slope[earlier], in the column that starts at `first`."""
    for i in range(len(work.error)):
        for m in range(count):
            work.new[first + i, m] = work.y[first + i, m]
        for earlier in range(stage):
            weight = _STAGE_WEIGHTS[stage, earlier]
            for m in range(count):
                work.new[first + i, m] += weight * steps[m] * work.slopes[earlier, i, m]


@inlined
def _explicit_step(model: _Model, work: _Work, count: int) -> None:
    """One Runge-Kutta step of the state, with its error. Each stage keeps its own registers."""
    n = len(work.error)
    for stage in range(_STAGES):
        _move_to_stage(work, model.steps, count, 0, stage)
        registers, slopes = work.registers[stage], work.slopes[stage]
        derivatives = stage < _STAGES - 1 and len(work.y) > n
        length = len(registers) if derivatives else _rates_length(model.code)
        _run_tape(model, length, count, _STAGE_TIMES[stage], work.new, registers, slopes)
    for i in range(n):
        for m in range(count):
            slope = 0.0
            for stage in range(_STAGES):
                slope += _ERROR_WEIGHTS[stage] * work.slopes[stage, i, m]
            work.error[i, m] = slope * model.steps[m]


@inlined
def _explicit_sensitivities(model: _Model, work: _Work, count: int) -> None:
    """The same step for S and G, from the derivatives that it left in each stage's registers.

    Columns take their turns, so that the work stays in the cache however many there are. They need
    no slope at the last stage, which serves only the error.
    """
    n, entry, next_entry = len(work.error), 0, 0
    for first in range(n, len(work.y), n):
        for stage in range(_STAGES):
            _move_to_stage(work, model.steps, count, first, stage)
            if stage < _STAGES - 1:
                registers, slopes = work.registers[stage], work.slopes[stage]
                next_entry = _sensitivity_rates(
                    model.code, count, registers, work.new, first, entry, slopes, 0
                )
        entry = next_entry


@inlined
def _invert(jacobian: Ints, registers: Floats, m: int, h: float, out: Floats) -> None:
    """Put (I - hJ)⁻¹ in `out`, by Gauss-Jordan elimination in place.

    There is no pivoting: a small pivot spoils the step, and a shorter one brings the matrix near I.
    """
    n = len(out)
    for i in range(n):
        for j in range(n):
            out[i, j] = 0.0
        out[i, i] = 1.0
    for e in range(len(jacobian)):
        i, j, register = _triple(jacobian, e)
        out[i, j] -= h * registers[register, m]
    for pivot in range(n):
        scale = 1.0 / out[pivot, pivot]
        out[pivot, pivot] = 1.0
        for j in range(n):
            out[pivot, j] *= scale
        for i in range(n):
            if i != pivot:
                factor = out[i, pivot]
                out[i, pivot] = 0.0
                for j in range(n):
                    out[i, j] -= factor * out[pivot, j]


@inlined
def _add_implicit_part(work: _Work, m: int, h: float) -> None:
    """z ← z + h (I - hJ)⁻¹ z', in every column of z."""
    n, z, slopes = len(work.error), work.euler, work.euler_slopes
    for first in range(0, len(z), n):
        for i in range(n):
            for j in range(n):
                z[first + i, m] += h * work.inverses[m, i, j] * slopes[first + j, m]


@inlined
def _add_multiple(total: Floats, weight: float, part: Floats, count: int, afresh: bool) -> None:
    for i in range(len(total)):
        for m in range(count):
            total[i, m] = weight * part[i, m] + (0.0 if afresh else total[i, m])


@inlined
def _stiff_step(model: _Model, work: _Work, count: int) -> None:
    """One step of the linearly implicit Euler method, extrapolated to order 3, with its error.

    The step is crossed in one, two and three parts, each time with the J of the first part. See
    Hairer and Wanner, Solving Ordinary Differential Equations II, section IV.9.
    """
    z, slopes, registers = work.euler, work.euler_slopes, work.registers[0]
    for k in range(len(_EXTRAPOLATION)):
        parts = k + 1
        _add_multiple(z, 1.0, work.y, count, True)
        for part in range(parts):
            _run_tape(model, len(registers), count, (part + 0.5) / parts, z, registers, slopes)
            _all_sensitivity_rates(model.code, count, registers, z, slopes)
            for m in range(count):
                h = model.steps[m] / parts
                if part == 0:
                    _invert(model.code.jacobian, registers, m, h, work.inverses[m])
                _add_implicit_part(work, m, h)
        _add_multiple(work.new, _EXTRAPOLATION[k], z, count, k == 0)
        _add_multiple(work.error, _EXTRAPOLATION_ERROR[k], z, count, k == 0)


@inlined
def _map_step(model: _Model, work: _Work, count: int) -> None:
    registers = work.registers[0]
    _run_tape(model, len(registers), count, 0.0, work.y, registers, work.new)
    _all_sensitivity_rates(model.code, count, registers, work.y, work.new)


@inlined
def _is_stiff(jacobian: Ints, work: _Work, m: int, step: float) -> bool:
    """Whether stability, rather than accuracy, is what holds an explicit step down.

    Only a solve with sensitivities can tell, since no other finds J.
    """
    if len(work.y) == len(work.error):
        return False
    trace = 0.0
    for e in range(len(jacobian)):
        i, j, register = _triple(jacobian, e)
        if i == j:
            trace += work.registers[_STAGES - 2, register, m]
    return trace * step < STIFF_TRACE


@inlined
def _measure(work: _Work, control: _Control, node: int, m: int) -> tuple[float, float]:
    """A step's error over what is allowed, and how far it ends from the guide, in sizes."""
    # An error of 0 could not be raised to a negative power.
    error, distance = 1e-10, 0.0
    for i in range(len(work.error)):
        size, guide = control.sizes[i], control.guide[node, i]
        error += abs(work.error[i, m]) / (control.tolerance * (size + abs(work.y[i, m] - guide)))
        distance += abs(work.new[i, m] - guide) / size
    return error, distance


@inlined
def _growth(error: float, method: int) -> float:
    """The factor on the step that would bring its error, of order h⁵ or h³, to the tolerance."""
    growth = SAFETY * math.pow(error, -1 / 5 if method == EXPLICIT else -1 / 3)
    # The comparison is false for NaN too.
    return min(growth, MOST_GROWTH) if growth > LEAST_GROWTH else LEAST_GROWTH


@inlined
def _enter_interval(lane: Any, times: Floats, node: int) -> None:
    lane.node = node
    lane.attempts = 0
    lane.time = times[node]
    lane.interval = times[min(node + 1, len(times) - 1)] - times[node]


@inlined
def _start_job(model: _Model, y: Floats, m: int, job: Ints, start: Floats) -> None:
    n, lane = len(model.code.outputs), model.progress[m]
    for i in range(len(y)):
        y[i, m] = start[i] if i < n else 0.0
    if len(y) > n:
        for i in range(n):
            y[n + i * n + i, m] = 1.0
    _enter_interval(lane, model.timeline.times, job[0])
    lane.last_node, lane.table_row, lane.out_row = job[1], job[2], job[3]
    model.steps[m] = lane.interval


@inlined
def _advance(model: _Model, work: _Work, control: _Control, m: int, arrived: bool) -> None:
    """Move a lane to the end of its step. If that is a node, it passes into the next interval."""
    lane = model.progress[m]
    for i in range(len(work.y)):
        work.y[i, m] = work.new[i, m]
    lane.time += model.steps[m]
    if arrived:
        _enter_interval(lane, model.timeline.times, lane.node + 1)
        lane.out_row += 1
        model.steps[m] = max(model.steps[m], FIRST_STEP * lane.interval)
        for i in range(len(control.guided)):
            if control.guided[i]:
                work.y[i, m] = control.guide[lane.node, i]


@inlined
def _judge_step(model: _Model, work: _Work, control: _Control, m: int, out: Floats) -> int:
    """Accept or reject one lane's step, and size its next. Returns the state of its job."""
    lane, times, step = model.progress[m], model.timeline.times, model.steps[m]
    error, distance = _measure(work, control, lane.node, m)
    if control.method == MAP:
        accepted = arrived = True
    else:
        accepted = error <= 1.0
        end = lane.time + step + 0.5 * INWARD * lane.interval
        arrived = accepted and end >= times[lane.node + 1]
    lane.attempts += 1
    if (accepted and not distance < BLOW_UP) or lane.attempts > control.most_steps:
        return FAILED
    if arrived:
        row = lane.out_row
        for i in range(len(work.new)):
            out[row, i] = work.new[i, m]
        if lane.node + 1 == lane.last_node:
            return SOLVED
    slow = control.method == EXPLICIT and lane.attempts % STIFF_STEPS == 0
    if slow and _is_stiff(model.code.jacobian, work, m, step):
        return TOO_STIFF
    if accepted:
        _advance(model, work, control, m, arrived)
    step = model.steps[m] * _growth(error, control.method)
    model.steps[m] = min(step, times[lane.node + 1] - lane.time)
    return FAILED if step < LEAST_STEP * lane.interval else _RUNNING


@inlined
def _move_lane(model: _Model, y: Floats, source: int, target: int) -> None:
    if source != target:
        model.progress[target] = model.progress[source]
        model.steps[target] = model.steps[source]
        for i in range(len(y)):
            y[i, target] = y[i, source]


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
    """Solve each job from its start. Returns the status, and the number of steps tried.

    table: (rows, values), the numbers that the code reads. A single row serves every job.
    jobs: (jobs, 4), each one's first node, last node, row of `table` and first row of `out`.
    starts: (jobs, n), the state at each first node.
    guide: (nodes, n), a path near the solution. A step is accepted if the sum over the variables of
        |error| / (size + |x - guide|) is within `tolerance`, with `sizes` of shape (n,).
    guided: (n,), the variables that restart from the guide at each node.
    most_steps: the limit on the steps that are tried between two nodes.
    give_up: whether a job that fails ends them all. It leaves its remaining rows untouched.
    out: (rows, width), which gets y at each node that a job reaches after its first. Its width says
        whether sensitivities are wanted.
    """
    n, width = len(code.outputs), out.shape[1]
    stiff_width = width if method == STIFF else 0
    model = _Model(code, timeline, table, np.zeros(LANES, _PROGRESS), np.zeros(LANES))
    control = _Control(guide, guided, sizes, tolerance, method, most_steps)
    work = _Work(
        y=np.zeros((width, LANES)),
        new=np.zeros((width, LANES)),
        error=np.zeros((n, LANES)),
        registers=np.zeros((_STAGES, len(code.operations), LANES)),
        slopes=np.zeros((_STAGES, n, LANES)),
        euler=np.zeros((stiff_width, LANES)),
        euler_slopes=np.zeros((stiff_width, LANES)),
        inverses=np.zeros((LANES, n, n)),
    )
    count, started, steps, status = 0, 0, 0, SOLVED
    while count > 0 or started < len(jobs):
        while count < LANES and started < len(jobs):
            _start_job(model, work.y, count, jobs[started], starts[started])
            count += 1
            started += 1
        steps += count
        if steps > 2 * most_steps + MEAN_STEPS * len(out):
            return FAILED, steps
        if method == EXPLICIT:
            _explicit_step(model, work, count)
            _explicit_sensitivities(model, work, count)
        elif method == STIFF:
            _stiff_step(model, work, count)
        else:
            _map_step(model, work, count)
        # Backwards, so that a lane which ends can be filled by one that has been judged.
        for m in range(count - 1, -1, -1):
            outcome = _judge_step(model, work, control, m, out)
            if outcome == TOO_STIFF or (outcome == FAILED and give_up):
                return outcome, steps
            if outcome == FAILED:
                status = FAILED
            if outcome != _RUNNING:
                count -= 1
                _move_lane(model, work.y, count, m)
    return status, steps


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
    """Fill `out`, of shape (outputs, points), with the outputs of `code`.

    Each point has one of the `nodes`, one of the `rows` of `table`, and a row of `states`.
    """
    n = states.shape[1]
    model = _Model(code, timeline, table, np.zeros(LANES, _PROGRESS), np.zeros(LANES))
    y, values = np.zeros((n, LANES)), np.zeros((len(out), LANES))
    registers = np.zeros((len(code.operations), LANES))
    for first in range(0, len(nodes), LANES):
        count = min(LANES, len(nodes) - first)
        for m in range(count):
            lane = model.progress[m]
            lane.node, lane.table_row = nodes[first + m], rows[first + m]
            lane.time = timeline.times[lane.node]
            for i in range(n):
                y[i, m] = states[first + m, i]
        _run_tape(model, _rates_length(code), count, 0.0, y, registers, values)
        for i in range(len(out)):
            for m in range(count):
                out[i, first + m] = values[i, m]
