"""A large field to sheets of a size that can be fitted: averaged as far as is safe, then tiled."""

import logging
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.ndimage import find_objects

from subtsbr_cli.arrays import Bools, Floats
from subtsbr_cli.config.schema import TableSettings
from subtsbr_cli.errors import InputError, listing
from subtsbr_cli.notices import Notice, data_notice
from subtsbr_cli.table.large.averaging import Averaged, Summary, average
from subtsbr_cli.table.large.blocks_and_tiles import choose_tiles, needed_sizes, safe_sizes
from subtsbr_cli.table.large.chunks import chunks_of, divided, over_chunks, whole_blocks
from subtsbr_cli.table.large.reconstruction import middle_values
from subtsbr_cli.table.large.stored_field import NoFieldError, StoredField, field_of
from subtsbr_cli.table.large.survey import Survey, take_survey
from subtsbr_cli.table.layouts.matching import other_column
from subtsbr_cli.table.readers.compression import CELL_BYTES, check_expansion
from subtsbr_cli.table.readers.stored import Stored
from subtsbr_cli.table.sheet import ArrayGrid, Box, Cells, Sheet, counted, size_of
from subtsbr_cli.workers import Workers

# Points kept, by the number of axes. The windows of a fit are as many on any grid, and on a larger
# one they would each span so much detail as to average it away.
POINTS_KEPT = {1: 100_000, 2: 100_000, 3: 1_000_000, 4: 2_000_000}
# A block with less than this share of the usual cells is too noisy to pass for one of the rest.
MIN_FILLED = 0.25
# Noise alone has fewer than this share of cells taken for outliers.
CHANCE_OUTLIERS = 1e-4

Blocks = tuple[int, ...]


def _extent(field: StoredField, where: str, chunk: Box) -> list[Box]:
    """The least box that holds the points of `chunk` which meet `where`, if any do."""
    bounds = find_objects(field.chosen(chunk, where).view(np.uint8))
    return [tuple(span[part] for span, part in zip(chunk, box, strict=True)) for box in bounds]


def _cropped(field: StoredField, workers: Workers) -> Box:
    """The least box that holds the points which `data.where` keeps. Without any, it has no axes."""
    whole, where = field.grid.whole, field.settings.data.where
    if not where:
        return whole
    extents = over_chunks(workers, partial(_extent, field, where), chunks_of(whole, field.grain))
    spans = zip(*(box for _, boxes in extents for box in boxes), strict=True)
    return tuple(range(min(s.start for s in axis), max(s.stop for s in axis)) for axis in spans)


def _coordinates(field: StoredField, box: Box) -> list[Floats]:
    return [field.coordinates[axis][span.start : span.stop] for axis, span in enumerate(box)]


def _average_chunk(
    field: StoredField, blocks: Blocks, summaries: Mapping[str, Summary], chunk: Box
) -> Iterable[tuple[str, Averaged]]:
    axes, variables = _coordinates(field, chunk), field.read(chunk)
    return [(name, average(cells, axes, blocks, summaries[name])) for name, cells in variables]


def _inner(blocks: Blocks) -> tuple[slice, ...]:
    """The outermost blocks have neighbours on one side only, which doubles their noise."""
    return tuple(slice(1, -1) if block > 1 else slice(None) for block in blocks)


def _average_tile(
    field: StoredField, tile: Box, blocks: Blocks, survey: Survey, workers: Workers
) -> tuple[dict[str, Floats], Counter[str]]:
    """Each variable at the middle cell of each block, and how many of its cells were outliers."""
    shape = whole_blocks(tile, blocks)
    means = {name: np.empty(shape) for name in field.variables}
    counts = {name: np.empty(shape, np.int64) for name in field.variables}
    outliers, chunks = Counter[str](), chunks_of(tile, field.grain, blocks)
    work = partial(_average_chunk, field, blocks, survey.summaries)
    for chunk, variables in over_chunks(workers, work, chunks):
        place = tuple(
            slice((part.start - span.start) // block, (part.stop - span.start) // block)
            for part, span, block in zip(chunk, tile, blocks, strict=True)
        )
        for name, averaged in variables:
            means[name][place], counts[name][place] = averaged.means, averaged.counts
            outliers[name] += averaged.outliers
    middles = {}
    for name, count in counts.items():
        if count.any():
            means[name][count < MIN_FILLED * np.median(count[count > 0])] = np.nan
        middles[name] = middle_values(means[name], _coordinates(field, tile))[_inner(blocks)]
    return middles, outliers


def _sheet(field: StoredField, box: Box, values: Mapping[str, Floats]) -> Sheet:
    """The points of `box`, with `values` for the variables. Unused arrays are not read."""
    settings, variables = field.settings, field.variables
    needed = {*field.columns.values()}.union(*map(field.read_by, settings.conditions))
    for key in set(settings.data.run) - field.columns.keys():
        needed.add(other_column(field.sheet, key, "data.run", settings))
    for column, array in enumerate(field.grid.columns):
        if not isinstance(array.values, Stored):
            needed.add(column)
    sheet = field.grid.rows(field.sheet, box, needed - {*variables.values()})
    cells = list(sheet.cells)
    for name, column in variables.items():
        cells[column] = values[name].ravel()
    rows: Bools | slice = slice(None)
    if settings.data.where:
        rows = np.any([~np.isnan(cells[column]) for column in variables.values()], axis=0)
    kept = tuple(column[rows] for column in cells)
    return replace(sheet, cells=kept, line=sheet.line[rows], reduced=True)


def _account(
    field: StoredField, box: Box, blocks: Blocks, tiles: Sequence[Box], outliers: Counter[str]
) -> tuple[str, list[Notice]]:
    """What was done, and what of it calls for a warning."""
    used, name, notices = sum(map(size_of, tiles)), field.sheet.name, []
    steps = [f"Read {counted(size_of(field.grid.whole), 'point')} in chunks"]
    if box != field.grid.whole:
        steps.append(f"cut them to {size_of(box):,} by data.where")
    if tiles != divided(box, blocks, [1] * len(box)):
        steps.append(f"kept {used:,} in {counted(len(tiles), 'tile')}, each a run")
        message = (
            f"{name}: the field has too much detail to be averaged down, so the law is that of "
            f"{counted(len(tiles), 'tile')} where it varies, with {used / size_of(box):.2%} of "
            "its points. To try it elsewhere, choose a region with data.where."
        )
        notices.append(data_notice("field_tiled", message))
    if max(blocks) > 1:
        sizes = " by ".join(f"{blocks[axis]} in {field.axes[axis]}" for axis in sorted(field.axes))
        steps.append(f"averaged blocks of {sizes}")
    spiky = [variable for variable in outliers if outliers[variable] > CHANCE_OUTLIERS * used]
    if counts := listing(f"{outliers[variable]:,} in {variable}" for variable in sorted(spiky)):
        cause = f"{name}: outlying cells were left out of the averages: {counts}"
        notices.append(data_notice("outlying_cells", f"{cause}. If they are real, sample faster."))
    return ", ".join(steps) + ".", notices


def _reduced(field: StoredField, workers: Workers) -> list[Sheet]:
    box, most = _cropped(field, workers), field.settings.data.max_points
    if not box:
        return [field.grid.rows(field.sheet, tuple(span[:2] for span in field.grid.whole))]
    blocks, tiles = (1,) * len(box), [box]
    if size_of(box) > most:
        survey, points = take_survey(field, box, workers), min(POINTS_KEPT[len(field.axes)], most)
        blocks = needed_sizes(box, safe_sizes(field, box, survey), points)
        tiles = choose_tiles(field, box, blocks, survey, points)
    sheets, outliers = [], Counter[str]()
    for number, tile in enumerate(tiles, 1):
        if max(blocks) > 1:
            values, left_out = _average_tile(field, tile, blocks, survey, workers)
            outliers += left_out
        else:
            values = dict(field.read(tile))
        middles = tuple(
            span[block // 2 :: block][inner]
            for span, block, inner in zip(tile, blocks, _inner(blocks), strict=True)
        )
        part = f"{field.sheet.part} tile {number}".strip() if len(tiles) > 1 else field.sheet.part
        sheets.append(replace(_sheet(field, middles, values), part=part))
    account, notices = _account(field, box, blocks, tiles, outliers)
    source = replace(field.sheet.source, reduction=account)
    return [replace(sheet, source=source, notices=(*sheet.notices, *notices)) for sheet in sheets]


def _whole(sheet: Sheet, grid: ArrayGrid, cause: NoFieldError) -> Sheet:
    points = size_of(grid.whole)
    why = f"{sheet.name}: its {points:,} points cannot be read in chunks, because {cause}"
    try:
        check_expansion(grid.cells(grid.whole) * CELL_BYTES)
    except InputError:
        raise InputError(
            f"{why}, and they are too many to hold. Save a vector of coordinates for each axis, "
            "in order, and name them in variables.time and variables.space."
        ) from None
    logging.getLogger("subtsbr").warning("%s. Reading them whole, which takes more memory.", why)
    return replace(grid.rows(sheet, grid.whole), grid=None)


def _dates(sheet: Sheet) -> dict[tuple[str, str], Cells]:
    """The columns of dates or durations, by header and kind, however few rows `sheet` holds."""
    arrays = [array.values for array in sheet.grid.columns] if sheet.grid else sheet.cells
    columns = zip(sheet.headers, arrays, strict=False)
    return {(name, cells.dtype.kind): cells for name, cells in columns if cells.dtype.kind in "Mm"}


def _with_earliest(sheet: Sheet, sheets: Sequence[Sheet]) -> Sheet:
    """Times are counted from the earliest in all the files."""
    earliest = {}
    for key in _dates(sheet):
        alike = [np.nanmin(dates[key]) for dates in map(_dates, sheets) if key in dates]
        earliest[sheet.headers.index(key[0])] = np.array([min(alike)])
    return replace(sheet, earliest=earliest)


def reduced_sheets(
    sheets: Sequence[Sheet], settings: TableSettings, workers: Workers
) -> list[Sheet]:
    """`sheets`, with each that is too large to hold replaced by its averages or its tiles."""
    reduced = []
    for sheet in sheets:
        if sheet.grid is None:
            reduced.append(sheet)
            continue
        # xarray warns of a file's conventions at every chunk.
        with warnings.catch_warnings(action="ignore"):
            try:
                field = field_of(_with_earliest(sheet, sheets), sheet.grid, settings)
                reduced += _reduced(field, workers)
            except NoFieldError as cause:
                reduced.append(_whole(sheet, sheet.grid, cause))
    return reduced
