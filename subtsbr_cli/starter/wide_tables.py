"""Guesses which columns lie side by side: runs, wells, times, or the points of a field."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.starter.columns import RUN_WORDS, Column, ColumnKeys, stacked
from subtsbr_cli.starter.naming import known_unit, split_header
from subtsbr_cli.starter.timing import named_time, unnamed_time
from subtsbr_cli.starter.trials.channels import MAX_RUNS_TRIED, Channels, channels_of, condensed
from subtsbr_cli.starter.trials.polynomial_laws import misfit
from subtsbr_cli.table.layouts.side_by_side import header_number
from subtsbr_cli.table.parsing.cells import Kind, kind
from subtsbr_cli.table.vocabulary import is_time_header, matcher
from subtsbr_cli.terms.units import parse_unit

# Fewer columns headed by dates or amounts are more often separate variables.
MIN_AMOUNTS = 4
# Wells: one column of a plate.
MIN_WELLS = 8
# Columns headed by positions. Fewer leave no room for derivatives in space.
MIN_POSITIONS = 8
# Numbered columns such as u1 and u2 are a field's points only if there are this many.
MIN_NUMBERED_POSITIONS = 16
# In a field, a column differs from the mean of its neighbours by under this share of a row's
# standard deviation.
MAX_ROUGHNESS = 0.25
# Two columns may share a law by chance.
MIN_RUNS_BY_TRIAL = 3
# With more variables in each run, a polynomial is too short to tell whether they share one.
MAX_VARIABLES_BY_TRIAL = 4
# Runs share a law if it follows them within this many times their noise.
NOISE_ALLOWED = 1.5
# Or, if they are clean, within this share of their signal.
SHARE_ALLOWED = 0.005
# Where noise is above this share of the signal, any law would do.
MAX_ALLOWED_SHARE = 0.1
# A run that crosses its mean more often than this oscillates.
MAX_CROSSINGS = 4
# Repeats of one experiment typically have shapes this well correlated.
ALIKE_CORRELATION = 0.9
# Fewer columns, or rows, may be so by chance.
MIN_ALIKE = 6
# More columns would not change that verdict.
MAX_ALIKE = 96
# Columns that are stacked for the trials, and rows that are compared across columns.
MAX_STACKED = 512
# Fewer columns are stacked if they would pass this many cells, to stay quick.
MAX_STACKED_CELLS = 1_000_000
# Other columns, each of which is repeated beside the stack.
MAX_SHARED = 24
# A longer list of headers is no help to read, so a pattern is sought.
MAX_LISTED = 4

WELL = re.compile(r"[A-Pa-p]0?(?:[1-9]|1\d|2[0-4])")
# What tells the runs of one variable apart, as in `OD Rep 2`, `zVal` or `x2 (m)`.
_NAMED_TAG = re.compile(
    rf"(?i:(?<![^\W_])(?:{RUN_WORDS}|sample|(?:data ?)?set)[ _#.-]*(?:\d+|[a-z]\d*(?![^\W_]))"
    r"|\blatest\b|[ _](?:est|val|train|test)$)|(?<=[a-z])(?:Est|Val|Train|Test)$"
)
_NUMBER_TAG = re.compile(r"(?<=\D)\d+(?=\s*(?:[(\[].*)?$)")
_AMOUNT = re.compile(r"(?P<name>[^\W\d_]*)[ =_:]*[-−]?[\d.,]+(?:[eE][-+]?\d+)?\s*(?P<unit>\D*)")
_SPACE_LETTERS = ("x", "y", "z", "r")

Groups = Sequence[Sequence[Column]]
"""For each variable, its column in each run or at each point."""


@dataclass(frozen=True)
class WideLayout:
    groups: Groups
    across: Column | None = None
    """The axis that the headers give, with a value for each entry. With None, each is a run."""


def _untagged(header: str, tag: re.Pattern[str]) -> str:
    return re.sub(r"\(\s*\)|\[\s*\]", "", tag.sub("", header)).strip(" _:.,#-")


def _tagged_groups(columns: Sequence[Column], tag: re.Pattern[str]) -> Groups:
    """The largest groups whose headers differ only by `tag`, if each has the same tags."""

    def tag_of(column: Column) -> str:
        return str(tag.findall(column.header)).lower()

    by_variable: dict[str, list[Column]] = {}
    for column in columns:
        by_variable.setdefault(_untagged(column.header, tag), []).append(column)
    size = max(map(len, by_variable.values()), default=0)
    groups = [group for group in by_variable.values() if len(group) == size]
    if size < 2 or len({tuple(sorted(map(tag_of, group))) for group in groups}) > 1:
        return []
    tags = [tag_of(column) for column in groups[0]]
    if len(set(tags)) < size:
        # Equal headers can be paired only by position.
        return groups
    return [sorted(group, key=lambda column: tags.index(tag_of(column))) for group in groups]


def _is_clock(column: Column) -> bool:
    plain = _untagged(_untagged(column.header, _NAMED_TAG), _NUMBER_TAG)
    named = column.stamped or is_time_header(plain) or is_time_header(split_header(plain)[0])
    return named and column.advances


def _complete_rows(group: Sequence[Column]) -> Floats:
    """(rows, columns), from a corner of the table."""
    values = np.column_stack([column.values[:MAX_STACKED] for column in group[:MAX_STACKED]])
    return np.compress(np.isfinite(values).all(axis=1), values, axis=0)


def _look_alike(group: Sequence[Column]) -> bool:
    values = _complete_rows(group[:MAX_ALIKE])
    if min(values.shape) < MIN_ALIKE:
        return False
    return bool(np.median(np.nan_to_num(np.corrcoef(values.T))) > ALIKE_CORRELATION)


def _is_rough(group: Sequence[Column]) -> bool:
    """From column to column, along the rows."""
    values = _complete_rows(group)
    if not len(values):
        return True
    return not np.diff(values, 2).std() / 2 < MAX_ROUGHNESS * np.sqrt(values.var(axis=1).mean())


def _ranges_overlap(channels: Channels, column: Column) -> bool:
    """If the runs' ranges leave a gap, one polynomial can hold a different law on each side."""
    values = channels.values[column]
    ranges = sorted((values[run].min(), values[run].max()) for run in channels.runs)
    lows, highs = np.transpose(ranges)
    return bool((lows[1:] <= np.maximum.accumulate(highs)[:-1]).all())


def _share_a_law(groups: Groups, time: Column | None, *, may_oscillate: bool = True) -> bool:
    """Whether one law, with the same weights, follows every entry taken as a run."""
    if time is None or len(groups) > MAX_VARIABLES_BY_TRIAL:
        return False
    count = min(len(groups[0]), MAX_RUNS_TRIED)
    variables = [stacked(group[:count]) for group in groups]
    run_of_row = np.repeat(np.arange(count), len(time.values))
    channels = channels_of(np.tile(time.values, count), run_of_row, variables)
    if channels is None or len(channels.runs) < count:
        return False
    channels = condensed(channels, variables)
    for column in variables:
        oscillates = channels.crossings(column) > MAX_CROSSINGS * len(channels.runs)
        order = 2 if oscillates and may_oscillate and len(variables) == 1 else 1
        fit = misfit(channels, column, variables, order)
        allowed = max(NOISE_ALLOWED * channels.noise(column), SHARE_ALLOWED * fit.signal_std)
        followed = fit.residual_std <= allowed < MAX_ALLOWED_SHARE * fit.signal_std
        if not (followed and _ranges_overlap(channels, column)):
            return False
    return True


@dataclass(frozen=True)
class _Amounts:
    """Columns headed by numbers, with one `name` before and one `unit` after: 5 mM, x=0.2, u17."""

    columns: Sequence[Column]
    name: str
    unit: str
    numbers: Floats

    @property
    def are_values(self) -> bool:
        """Rather than indices."""
        assigned = "=" in self.columns[0].header
        return not self.name or assigned or bool(self.unit) or bool((self.numbers % 1).any())

    @property
    def may_be_doses(self) -> bool:
        """They have a unit, or are few and unevenly spaced."""
        steps = np.abs(np.diff(self.numbers))
        few = len(self.numbers) < MIN_NUMBERED_POSITIONS
        return bool(self.unit or (few and steps.max() >= 2 * steps.min()))

    def measured_like(self, unit: str) -> bool:
        return bool(known_unit(self.unit)) and parse_unit(self.unit) == parse_unit(unit)

    def along(self, name: str) -> WideLayout:
        axis = Column(self.columns[0].position, name, "", name, known_unit(self.unit), self.numbers)
        return WideLayout([self.columns], axis)


def _amounts(numeric: Sequence[Column]) -> _Amounts:
    """The largest such family, which may be empty."""
    families: dict[tuple[str, str], list[Column]] = {("", ""): []}
    for column in numeric:
        if match := _AMOUNT.fullmatch(column.header.strip("()[]")):
            families.setdefault((match["name"], match["unit"].strip("()[] ")), []).append(column)
    (name, unit), columns = max(families.items(), key=lambda family: len(family[1]))
    numbers = np.array([header_number(column.header) for column in columns], dtype=float)
    return _Amounts(columns, name, unit, numbers)


def _as_times(amounts: _Amounts, rest: Sequence[Column]) -> WideLayout | None:
    """By their name or unit; or bare numbers, if each row is a run or a position."""
    if amounts.name or amounts.unit:
        are_times = is_time_header(amounts.name) or amounts.measured_like("s")
    else:
        are_times = any(other.is_text or other.names_runs or other.names_space for other in rest)
    timed = any(column.names_time for column in rest)
    return amounts.along("t") if are_times and not timed else None


def _as_positions(amounts: _Amounts, rest: Sequence[Column]) -> WideLayout | None:
    """By their name or unit, or because each row is smooth along them."""
    columns, letter = amounts.columns, amounts.name.lower()
    if len(columns) < (MIN_POSITIONS if amounts.are_values else MIN_NUMBERED_POSITIONS):
        return None
    field = amounts.along(letter if letter in _SPACE_LETTERS else "x")
    if amounts.measured_like("m") or (amounts.are_values and letter in _SPACE_LETTERS):
        return field
    consecutive = (np.abs(np.diff(amounts.numbers)) == 1).all()
    if amounts.may_be_doses or (letter and not consecutive) or _is_rough(columns):
        return None
    # Numbered runs are smooth too, if they were started in order.
    are_runs = consecutive and _share_a_law([columns], named_time(rest) or unnamed_time(rest))
    return WideLayout([columns]) if are_runs else field


def _as_doses(amounts: _Amounts) -> WideLayout | None:
    """In `CO2 ppm`, with a name and a unit but no equals sign, the number is part of the name."""
    in_name = amounts.name and amounts.unit and "=" not in amounts.columns[0].header
    return WideLayout([amounts.columns]) if amounts.are_values and not in_name else None


def _is_under_corner(column: Column) -> bool:
    """A matrix of numbers alone may have a zero in its corner, above the times."""
    is_corner = column.position == 0 and header_number(column.header) == 0
    return is_corner and column.advances and column.evenly_spaced


def _by_amounts(numeric: Sequence[Column], others: Sequence[Column]) -> WideLayout | None:
    """Columns headed by dates, times, positions or doses."""
    dates = [column for column in numeric if kind(column.header) is Kind.STAMP]
    if len(dates) >= MIN_AMOUNTS and not any(column.names_time for column in others):
        return _Amounts(dates, "t", "s", np.arange(len(dates), dtype=float)).along("t")
    amounts = _amounts([column for column in numeric if not _is_under_corner(column)])
    if len(amounts.columns) < MIN_AMOUNTS or np.isnan(amounts.numbers).any():
        return None
    if set(np.sign(np.diff(amounts.numbers))) not in ({1}, {-1}):
        return _as_doses(amounts)
    family = set(amounts.columns)
    rest = [column for column in (*numeric, *others) if column not in family]
    return _as_times(amounts, rest) or _as_positions(amounts, rest) or _as_doses(amounts)


def _by_own_times(numeric: Sequence[Column]) -> WideLayout | None:
    """Runs that each have a time column."""
    for tag in (_NAMED_TAG, _NUMBER_TAG):
        groups = _tagged_groups(numeric, tag)
        if len(groups) > 1 and any(all(map(_is_clock, group)) for group in groups):
            return WideLayout(groups)
    return None


def _by_run_names(numeric: Sequence[Column]) -> WideLayout | None:
    """Headers that name trials, repeats or wells."""
    groups = _tagged_groups(numeric, _NAMED_TAG)
    if groups := [group for group in groups if _NAMED_TAG.search(group[0].header)]:
        return WideLayout(groups)
    wells = [column for column in numeric if WELL.fullmatch(column.header)]
    # One row of letters alone, as in c1 to c20, may just number some states.
    several_rows = len({well.header[0] for well in wells}) > 1
    if len(wells) >= MIN_WELLS and (several_rows or _look_alike(wells)):
        return WideLayout([wells])
    return None


def _of_one_unit(numeric: Sequence[Column]) -> Groups:
    """All as one group, if they may be subjects or samples. Letters never name those."""
    named = any(len(column.stem) > 1 for column in numeric)
    return [numeric] if named and len({column.unit for column in numeric}) == 1 else []


def _by_trial(numeric: Sequence[Column], time: Column | None) -> WideLayout | None:
    """Numbered columns, or named ones of one unit, that look alike or that one law follows."""
    time = time or unnamed_time(numeric[:1])
    if time is None or time.distinct < len(time.known):
        return None
    numeric = [column for column in numeric if column is not time]
    numbered = _tagged_groups(numeric, _NUMBER_TAG)
    groups = numbered or _of_one_unit(numeric)
    if not groups or len(groups[0]) < MIN_RUNS_BY_TRIAL:
        return None
    alike = len(groups) == 1 and _look_alike(groups[0])
    # A shared oscillation proves nothing of unrelated headers: a system's states all share theirs.
    if alike or _share_a_law(groups, time, may_oscillate=bool(numbered)):
        return WideLayout(groups)
    return None


def _layout(columns: Sequence[Column]) -> WideLayout | None:
    """By the surest sign that there is."""
    numeric = [column for column in columns if len(column.known) > 1]
    time = named_time(numeric)
    measured = [column for column in numeric if column is not time and not column.names_time]
    others = [other for other in columns if other is time or (other.is_text and other.distinct)]
    by_name = _by_own_times(numeric) or _by_run_names(measured)
    return by_name or _by_amounts(measured, others) or _by_trial(measured, time)


def _key(group: Sequence[Column], rivals: Sequence[Column]) -> ColumnKeys:
    """A pattern, if one takes `group` and none of the `rivals`; else headers or positions."""
    headers = [column.header for column in group]
    start = os.path.commonprefix(headers).rstrip("0123456789.")  # noqa: RUF071
    if len(group) > MAX_LISTED and not re.search(r"[*?]", start):
        fits = matcher(f"{start}*")
        if not any(fits(column.header) for column in rivals):
            return f"{start}*"
    keys = [column.key for column in group if isinstance(column.key, str)]
    return [*keys] if len(keys) == len(group) else [column.position + 1 for column in group]


def _stem(group: Sequence[Column], layout: WideLayout) -> tuple[str, str | None]:
    """What the headers of `group` have in common, and its unit."""
    for tag in (_NAMED_TAG, _NUMBER_TAG):
        untagged = {_untagged(column.header, tag) for column in group}
        if len(untagged) > 1:
            continue
        stem, unit = split_header(untagged.pop())
        is_name = re.fullmatch(r"[^\W\d][^=]*", stem) and not re.fullmatch(RUN_WORDS, stem, re.I)
        is_axis = layout.across and stem in ("t", *_SPACE_LETTERS)
        if is_name and not is_axis:
            return stem, unit or group[0].unit
    return "u" if layout.across else "y", group[0].unit


def _passed_over(shared: Sequence[Column], layout: WideLayout) -> set[Column | None]:
    """The columns that no pattern takes: text, and the one that the config gives as an axis."""
    texts: set[Column | None] = {column for column in shared if column.is_text}
    if not (layout.across and layout.across.stem == "t"):
        return texts | {named_time(shared) or unnamed_time(shared)}
    if len(shared) == 1 and shared[0].distinct == len(shared[0].labels):
        return {shared[0]}
    return texts


def long_form(columns: list[Column]) -> list[Column]:
    """The same data, with any columns that lie side by side put one below another."""
    layout = _layout(columns)
    if layout is None:
        return columns
    rows = len(columns[0].labels)
    affordable = max(MIN_NUMBERED_POSITIONS, MAX_STACKED_CELLS // rows)
    count = min(len(layout.groups[0]), MAX_STACKED, affordable)
    grouped = {column for group in layout.groups for column in group}
    shared = [column for column in columns if column not in grouped][:MAX_SHARED]
    passed_over = _passed_over(shared, layout)
    long = [stacked([column] * count) for column in shared]
    for group in layout.groups:
        stem, unit = _stem(group, layout)
        harmless = passed_over.union(group)
        key = _key(group, [other for other in columns if other not in harmless and other.distinct])
        column = stacked(group[:count])
        long.append(replace(column, header=stem, key=key, stem=stem, unit=unit, side_by_side=True))
    if layout.across:
        long.append(replace(layout.across, values=np.repeat(layout.across.values[:count], rows)))
    return sorted(long, key=lambda column: column.position)
