"""Guesses which columns lie side by side: runs, wells, times, or the points of a field."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.starter.columns import RUN_WORDS, Column, ColumnKeys, stacked
from subtsbr_cli.starter.naming import known_unit, split_header
from subtsbr_cli.starter.timing import named_time, unnamed_time
from subtsbr_cli.starter.trials.channels import MAX_RUNS_TRIED, Channels, channels_of, condensed
from subtsbr_cli.starter.trials.polynomial_laws import misfit
from subtsbr_cli.table.cells import Kind, kind
from subtsbr_cli.table.side_by_side import header_number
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
    across: Literal["time", "space"] | None = None
    """What the headers give. With None, each entry of a group is a run."""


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
    if size < 2:
        return []
    groups = [group for group in by_variable.values() if len(group) == size]
    tags = [tag_of(column) for column in groups[0]]
    if any(sorted(map(tag_of, group)) != sorted(tags) for group in groups):
        return []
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


def _is_smooth_across(group: Sequence[Column]) -> bool:
    values = _complete_rows(group)
    if not len(values):
        return False
    return bool(np.diff(values, 2).std() / 2 < MAX_ROUGHNESS * np.sqrt(values.var(axis=1).mean()))


def _ranges_overlap(channels: Channels, column: Column) -> bool:
    """If the runs' ranges leave a gap, one polynomial can hold a different law on each side."""
    values = channels.values[column]
    lows, highs = np.array(
        sorted((values[run].min(), values[run].max()) for run in channels.runs)
    ).T
    return bool((lows[1:] <= np.maximum.accumulate(highs)[:-1]).all())


def _share_a_law(groups: Groups, time: Column, *, may_oscillate: bool = True) -> bool:
    """Whether one law, with the same weights, follows every entry taken as a run."""
    if len(groups) > MAX_VARIABLES_BY_TRIAL:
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
    def ordered(self) -> bool:
        steps = np.diff(self.numbers)
        return bool((steps > 0).all() or (steps < 0).all())

    @property
    def are_values(self) -> bool:
        """Rather than indices."""
        assigned = "=" in self.columns[0].header
        return not self.name or assigned or bool(self.unit) or bool((self.numbers % 1).any())

    @property
    def name_places(self) -> bool:
        return self.measured_like("m") or (self.are_values and self.name.lower() in _SPACE_LETTERS)

    def measured_like(self, unit: str) -> bool:
        return bool(
            self.unit and known_unit(self.unit) and parse_unit(self.unit) == parse_unit(unit)
        )


def _amounts(numeric: Sequence[Column]) -> _Amounts | None:
    """The largest such family."""
    families: dict[tuple[str, str], list[Column]] = {}
    for column in numeric:
        if match := _AMOUNT.fullmatch(column.header.strip("()[]")):
            families.setdefault((match["name"], match["unit"].strip("()[] ")), []).append(column)
    if not families:
        return None
    name, unit = max(families, key=lambda form: len(families[form]))
    columns = families[name, unit]
    numbers = np.array([header_number(column.header) for column in columns], dtype=float)
    if len(columns) < MIN_AMOUNTS or np.isnan(numbers).any():
        return None
    return _Amounts(columns, name, unit, numbers)


def _as_times(amounts: _Amounts, rest: Sequence[Column]) -> WideLayout | None:
    """By their name or unit; or bare numbers, if each row is a run or a position."""
    if not amounts.ordered or any(column.names_time for column in rest):
        return None
    if amounts.name or amounts.unit:
        are_times = is_time_header(amounts.name) or amounts.measured_like("s")
    else:
        are_times = any(
            column.is_text or column.names_runs or column.names_space for column in rest
        )
    return WideLayout([amounts.columns], "time") if are_times else None


def _as_positions(amounts: _Amounts, rest: Sequence[Column]) -> WideLayout | None:
    """By their name or unit, or because each row is smooth along them."""
    columns, count = amounts.columns, len(amounts.columns)
    fewest = MIN_POSITIONS if amounts.are_values else MIN_NUMBERED_POSITIONS
    if not amounts.ordered or count < fewest:
        return None
    if amounts.name_places:
        return WideLayout([columns], "space")
    steps = np.abs(np.diff(amounts.numbers))
    consecutive = (steps == 1).all()
    if amounts.unit or (amounts.name and not consecutive) or not _is_smooth_across(columns):
        return None
    if steps.max() >= 2 * steps.min() and count < MIN_NUMBERED_POSITIONS:
        return None
    # Numbered runs are smooth too, if they were started in order.
    time = named_time(rest) or unnamed_time(rest)
    are_runs = consecutive and time and _share_a_law([columns], time)
    return WideLayout([columns], None if are_runs else "space")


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
        return WideLayout([dates], "time")
    amounts = _amounts([column for column in numeric if not _is_under_corner(column)])
    if amounts is None:
        return None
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


def find_layout(columns: Sequence[Column]) -> WideLayout | None:
    """By the surest sign that there is."""
    numeric = [column for column in columns if len(column.known) > 1]
    time = named_time(numeric)
    measured = [column for column in numeric if column is not time and not column.names_time]
    others = [
        column for column in columns if column is time or (column.is_text and column.distinct)
    ]
    return (
        _by_own_times(numeric)
        or _by_run_names(measured)
        or _by_amounts(measured, others)
        or _by_trial(measured, time)
    )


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


def _header_axis(layout: WideLayout, count: int, rows: int) -> Column:
    """The column that the first `count` headers stand for."""
    entries = layout.groups[0][:count]
    match = _AMOUNT.fullmatch(entries[0].header.strip("()[]"))
    name, unit = (match["name"].lower(), known_unit(match["unit"])) if match else ("", None)
    if layout.across == "time":
        name = "t"
    elif name not in _SPACE_LETTERS:
        name = "x"
    if kind(entries[0].header) is Kind.STAMP:
        numbers, unit = np.arange(count, dtype=float), "s"
    else:
        numbers = np.array([header_number(column.header) for column in entries], dtype=float)
    return Column(entries[0].position, name, "", name, unit, np.repeat(numbers, rows))


def _passed_over(shared: Sequence[Column], layout: WideLayout) -> set[Column | None]:
    """The columns that no pattern takes: text, and the one that the config gives as an axis."""
    texts: set[Column | None] = {column for column in shared if column.is_text}
    if layout.across != "time":
        return texts | {named_time(shared) or unnamed_time(shared)}
    if len(shared) == 1 and shared[0].distinct == len(shared[0].labels):
        return {shared[0]}
    return texts


def long_form(columns: Sequence[Column], layout: WideLayout) -> tuple[list[Column], int]:
    """The columns of the same data with the entries one below another, and how many entries."""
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
        key = _key(
            group, [column for column in columns if column not in harmless and column.distinct]
        )
        long.append(replace(stacked(group[:count]), header=stem, key=key, stem=stem, unit=unit))
    if layout.across:
        long.append(_header_axis(layout, count, rows))
    return sorted(long, key=lambda column: column.position), count
