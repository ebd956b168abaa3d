"""Guesses which columns lie side by side: runs, wells, or the points of a field."""

import os
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from subtsbr_cli.arrays import Floats
from subtsbr_cli.starter.axes import is_space_name, named_time, unnamed_time
from subtsbr_cli.starter.columns import RUN_WORDS, Column, Key, stacked
from subtsbr_cli.starter.names import known_unit, split_header
from subtsbr_cli.starter.regression import misfit
from subtsbr_cli.starter.signals import MAX_RUNS, condensed, signals_of
from subtsbr_cli.table.cells import Kind, kind
from subtsbr_cli.table.side_by_side import header_number
from subtsbr_cli.table.vocabulary import is_time_header, matcher
from subtsbr_cli.terms.units import parse_unit

# Columns that it takes to be wells or doses, to be alike by trial, and to be the points of a field.
MIN_WELLS, MIN_TRIED, MIN_POINTS = 4, 3, 8
# Numbered columns such as u1 and u2 are a field's points only if there are this many.
MIN_NUMBERED_POINTS = 16
# Runs share a law if it follows them within this many times their noise, or this share of them.
NOISE_ALLOWED, SHARE_ALLOWED = 1.5, 0.005
# This many columns whose shapes are typically this well correlated are repeats of one experiment.
MIN_ALIKE, ALIKE = 6, 0.9
# In a field, a column differs from the mean of its neighbours by under this share of the spread.
SMOOTH = 0.25
# The cells and columns that are stacked for the trials.
MAX_STACKED_CELLS, MAX_STACKED = 1_000_000, 512

_NAMED_TAG = re.compile(
    rf"(?i:(?<![^\W_])(?:{RUN_WORDS}|sample|(?:data ?)?set)[ _#.-]*(?:\d+|[a-z]\d*(?![^\W_]))"
    r"|\blatest\b|[ _](?:est|val|train|test)$)|(?<=[a-z])(?:Est|Val|Train|Test)$"
)
_NUMBER_TAG = re.compile(r"(?<=\D)\d+(?=\s*(?:[(\[].*)?$)")
WELL = re.compile(r"[A-Pa-p]0?(?:[1-9]|1\d|2[0-4])")
_AMOUNT = re.compile(r"(?P<name>[^\W\d_]*)[ =_:]*[-−]?[\d.,]+(?:[eE][-+]?\d+)?\s*(?P<unit>\D*)")


@dataclass(frozen=True)
class Layout:
    groups: Sequence[Sequence[Column]]
    """For each variable, its column in each run or at each point."""
    across: str | None = None
    """`time` or `space`, if that is what the headers give."""


def _untagged(header: str, tag: re.Pattern[str]) -> str:
    return re.sub(r"\(\s*\)|\[\s*\]", "", tag.sub("", header)).strip(" _:.,#-")


def _groups(columns: Sequence[Column], tag: re.Pattern[str]) -> list[list[Column]]:
    """The largest groups whose headers differ only by `tag`, if each has the same tags."""
    found: dict[str, list[Column]] = {}
    for column in columns:
        found.setdefault(_untagged(column.header, tag), []).append(column)
    most = max(map(len, found.values()), default=0)
    groups = [group for group in found.values() if len(group) == most > 1]
    tags = [[str(tag.findall(one.header)).lower().strip(" _") for one in group] for group in groups]
    if any(sorted(one) != sorted(tags[0]) for one in tags):
        return []
    if len(set(tags[0] if tags else ())) < most:
        return groups
    by_tag = (dict(zip(one, group, strict=True)) for one, group in zip(tags, groups, strict=True))
    return [[group[name] for name in tags[0]] for group in by_tag]


def _is_clock(column: Column) -> bool:
    plain = _untagged(_untagged(column.header, _NAMED_TAG), _NUMBER_TAG)
    named = column.stamped or is_time_header(plain) or is_time_header(split_header(plain)[0])
    return named and column.advances


def _matrix(group: Sequence[Column]) -> Floats:
    """Complete rows of some of the columns."""
    values = np.column_stack([np.asarray(one.values)[:MAX_STACKED] for one in group[:MAX_STACKED]])
    return np.compress(np.isfinite(values).all(axis=1), values, axis=0)


def _share_a_law(groups: Sequence[Sequence[Column]], time: Column, *, kin: bool = True) -> bool:
    """Unless the headers are `kin`, swings prove nothing: a system's states all share theirs."""
    joined = [stacked(group[:MAX_RUNS]) for group in groups]
    count, times = min(len(groups[0]), MAX_RUNS), np.asarray(time.values)
    signals = signals_of(np.tile(times, count), np.repeat(np.arange(count), len(times)), joined)
    if signals is None or len(signals.runs) < count or len(groups) > MIN_WELLS:
        return False
    signals = condensed(signals, joined)
    for column in joined:
        values = signals.values[column]
        spans = sorted((values[run].min(), values[run].max()) for run in signals.runs)
        lows, highs = np.array(spans).T
        swinging = signals.swings(column) > MIN_WELLS * len(signals.runs)
        fit = misfit(signals, column, joined, 2 if swinging and kin and len(joined) == 1 else 1)
        noise = signals.noise(column)
        if (lows[1:] > np.maximum.accumulate(highs)[:-1]).any() or not (
            fit.size <= max(NOISE_ALLOWED * noise, SHARE_ALLOWED * fit.spread) < fit.spread / 10
        ):
            return False
    return True


def _look_alike(group: Sequence[Column]) -> bool:
    values = _matrix(group[: 4 * MAX_RUNS])
    if len(group) < MIN_ALIKE or len(values) < MIN_ALIKE:
        return False
    return bool(np.median(np.nan_to_num(np.corrcoef(values.T))) > ALIKE)


def _is_smooth(group: Sequence[Column]) -> bool:
    values = _matrix(group)
    if not len(values):
        return False
    return bool(np.diff(values, 2).std() / 2 < SMOOTH * np.sqrt(values.var(axis=1).mean()))


def _own_times(numeric: Sequence[Column]) -> Layout | None:
    """Runs that each have a time column."""
    for tag in (_NAMED_TAG, _NUMBER_TAG):
        groups = _groups(numeric, tag)
        if len(groups) > 1 and any(all(map(_is_clock, group)) for group in groups):
            return Layout(groups)
    return None


def _by_headers(numeric: Sequence[Column], others: Sequence[Column]) -> Layout | None:
    """Columns headed by times, positions or doses."""
    stamps = [column for column in numeric if kind(column.header) is Kind.STAMP]
    if len(stamps) >= MIN_WELLS and not any(one.names_time for one in others):
        return Layout([stamps], "time")
    matches = {one: _AMOUNT.fullmatch(one.header.strip("()[]")) for one in numeric}
    forms = {one: (m["name"], m["unit"].strip("()[] ")) for one, m in matches.items() if m}
    (name, unit), count = next(iter(Counter(forms.values()).most_common(1)), (("", ""), 0))
    family = [column for column, form in forms.items() if form == (name, unit)]
    places = np.array([header_number(column.header) for column in family], dtype=float)
    valued = not name or "=" in family[0].header or bool(unit) or bool((places % 1).any())
    if count < MIN_WELLS or np.isnan(places).any():
        return None
    rest = [one for one in (*numeric, *others) if forms.get(one) != (name, unit)]
    dimension = parse_unit(unit) if unit and known_unit(unit) else None
    steps = np.diff(places)
    ordered = bool((steps > 0).all() or (steps < 0).all())
    if ordered and not any(one.names_time for one in rest):
        by_row = any(one.values is None or one.names_runs or is_space_name(one) for one in rest)
        timed = is_time_header(name) or (dimension is not None and dimension == parse_unit("s"))
        if timed or (by_row and not (name or unit)):
            return Layout([family], "time")
    lengths = dimension is not None and dimension == parse_unit("m")
    if ordered and count >= (MIN_POINTS if valued else MIN_NUMBERED_POINTS):
        whole = bool((np.abs(steps) == 1).all())
        even = np.abs(steps).max() < 2 * np.abs(steps).min()
        spatial = lengths or (valued and name.lower() in ("x", "y", "z", "r"))
        plain = not unit and (whole or not name) and _is_smooth(family)
        if spatial or (plain and (even or count >= MIN_NUMBERED_POINTS)):
            time = named_time(rest) or unnamed_time(rest)
            repeats = whole and not spatial and time and _share_a_law([family], time)
            return Layout([family], None if repeats else "space")
    return (
        Layout([family]) if valued and not (name and unit and "=" not in family[0].header) else None
    )


def find_layout(columns: Sequence[Column]) -> Layout | None:
    numeric = [column for column in columns if len(column.known) > 1]
    if layout := _own_times(numeric):
        return layout
    time = named_time(numeric)
    others = [one for one in columns if one is time or (one.values is None and one.distinct)]
    numeric = [column for column in numeric if column is not time and not column.names_time]
    if groups := [one for one in _groups(numeric, _NAMED_TAG) if _NAMED_TAG.search(one[0].header)]:
        return Layout(groups)
    wells = [column for column in numeric if WELL.fullmatch(column.header)]
    # One row of letters alone, as in c1 to c20, may just number some states.
    if len(wells) >= 2 * MIN_WELLS and (
        len({one.header[0] for one in wells}) > 1 or _look_alike(wells)
    ):
        return Layout([wells])
    if layout := _by_headers(numeric, others):
        return layout
    time = time or unnamed_time(numeric[:1])
    numeric = [column for column in numeric if column is not time]
    if time is None or time.distinct < len(time.known) or len(numeric) < MIN_TRIED:
        return None
    groups = _groups(numeric, _NUMBER_TAG)
    kin = bool(groups)
    # Letters name variables, and never subjects or samples.
    named = any(len(column.stem) > 1 for column in numeric)
    if not kin and named and len({column.unit for column in numeric}) == 1:
        groups = [numeric]
    if not groups or len(groups[0]) < MIN_TRIED:
        return None
    alike = len(groups) == 1 and _look_alike(groups[0])
    return Layout(groups) if alike or _share_a_law(groups, time, kin=kin) else None


def _key(group: Sequence[Column], rest: Sequence[Column]) -> Key:
    """A pattern if one takes just these columns, since a list of hundreds is no help to read."""
    headers = [column.header for column in group]
    start = os.path.commonprefix(headers).rstrip("0123456789.")  # noqa: RUF071
    if len(group) > MIN_WELLS and not re.search(r"[*?]", start):
        fits = matcher(f"{start}*")
        if not any(fits(column.header) for column in rest):
            return f"{start}*"
    keys = [column.key for column in group if isinstance(column.key, str)]
    return [*keys] if len(keys) == len(group) else [column.position + 1 for column in group]


def _stem(group: Sequence[Column], layout: Layout) -> tuple[str, str | None]:
    """What the headers of `group` have in common, and its unit."""
    for tag in (_NAMED_TAG, _NUMBER_TAG):
        common = {_untagged(column.header, tag) for column in group}
        stem, unit = split_header(common.pop())
        named = re.fullmatch(r"[^\W\d][^=]*", stem) and not re.fullmatch(RUN_WORDS, stem, re.I)
        if not common and named and not (layout.across and len(stem) == 1 and stem in "txyzr"):
            return stem, unit or group[0].unit
    return "u" if layout.across else "y", group[0].unit


def _axis(layout: Layout, count: int, rows: int) -> Column:
    """The column that the headers stand for. Its key is empty, since it has no header itself."""
    family, timed = layout.groups[0], layout.across == "time"
    match = _AMOUNT.fullmatch(family[0].header.strip("()[]"))
    dated = kind(family[0].header) is Kind.STAMP
    name, unit = (match["name"].lower(), known_unit(match["unit"])) if match else ("", None)
    name = "t" if timed else name if name in ("x", "y", "z", "r") else "x"
    places = range(count) if dated else [header_number(one.header) for one in family[:count]]
    values = np.repeat(np.array(places, dtype=float), rows)
    return Column(family[0].position, name, "", name, "s" if dated else unit, values)


def long_form(columns: Sequence[Column], layout: Layout) -> tuple[list[Column], int]:
    """The columns of the same data with the entries one below another, and how many entries."""
    rows = len(columns[0].labels)
    count = min(
        len(layout.groups[0]), MAX_STACKED, max(MIN_NUMBERED_POINTS, MAX_STACKED_CELLS // rows)
    )
    grouped = {column for group in layout.groups for column in group}
    shared = [column for column in columns if column not in grouped][:MAX_RUNS]
    time = named_time(shared) or unnamed_time(shared)
    # A pattern passes over the columns that the config names otherwise.
    lone = (
        [time]
        if layout.across != "time"
        else [one for one in shared if len(shared) == 1 and one.distinct == rows]
    )
    found = [stacked([column] * count) for column in shared]
    for group in layout.groups:
        stem, unit = _stem(group, layout)
        members = {*group, *lone, *(one for one in shared if one.values is None)}
        key = _key(group, [one for one in columns if one not in members and one.distinct])
        found.append(replace(stacked(group[:count]), header=stem, key=key, stem=stem, unit=unit))
    if layout.across:
        found.append(_axis(layout, count, rows))
    return sorted(found, key=lambda column: column.position), count
