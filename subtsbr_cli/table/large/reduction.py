"""A large field to sheets of a size that can be fitted: averaged as far as is safe, then tiled."""

import logging
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from subtsbr_cli.arrays import Bools, Floats
from subtsbr_cli.config.schema import TableSettings
from subtsbr_cli.errors import InputError, listing
from subtsbr_cli.notices import Notice, data_notice
from subtsbr_cli.table.large.averaging import Averaged, Summary, average
from subtsbr_cli.table.large.block_sizes import needed_sizes, safe_sizes
from subtsbr_cli.table.large.chunks import chunks_of, divided, over_chunks, whole_blocks
from subtsbr_cli.table.large.reconstruction import middle_values
from subtsbr_cli.table.large.stored_field import NoFieldError, StoredField, field_of
from subtsbr_cli.table.large.survey import take_survey
from subtsbr_cli.table.large.tiles import choose_tiles
from subtsbr_cli.table.matching import other_places
from subtsbr_cli.table.readers.compression import check_expansion
from subtsbr_cli.table.readers.stored import Stored
from subtsbr_cli.table.sheet import CELL_BYTES, ArrayGrid, Box, Cells, Sheet, counted, size_of
from subtsbr_cli.workers import Workers

# Points kept, by the number of axes. The windows of a fit are as many on any grid, and on a larger
# one they would each span so much detail as to average it away.
POINTS_KEPT = {1: 100_000, 2: 100_000, 3: 1_000_000, 4: 2_000_000}
# A block with less than this share of the usual cells is too noisy to pass for one of the rest.
MIN_FILLED = 0.25
# Noise alone has fewer than this share of cells taken for outliers.
CHANCE_OUTLIERS = 1e-4

Blocks = tuple[int, ...]


def _extent(shared: tuple[StoredField, str], chunk: Box) -> list[Bools]:
    """Along each axis of `chunk`, the points at which the condition holds anywhere."""
    field, where = shared
    chosen = field.chosen(chunk, where)
    return [
        np.asarray(np.moveaxis(chosen, axis, 0).reshape(len(span), -1).any(axis=1))
        for axis, span in enumerate(chunk)
    ]


def _cropped(field: StoredField, workers: Workers) -> Box | None:
    """The least box that holds the points which `data.where` keeps."""
    whole, where = field.grid.whole, field.settings.data.where
    if not where:
        return whole
    used = [np.zeros(len(span), bool) for span in whole]
    chunks = chunks_of(whole, field.grain)
    for chunk, extent in over_chunks(workers, _extent, (field, where), chunks):
        for marks, span, part in zip(used, chunk, extent, strict=True):
            marks[span.start : span.stop] |= part
    if not used[0].any():
        return None
    return tuple(range(kept[0], kept[-1] + 1) for kept in map(np.flatnonzero, used))


def _coordinates(field: StoredField, box: Box) -> list[Floats]:
    return [field.coordinates[axis][span.start : span.stop] for axis, span in enumerate(box)]


def _average_chunk(
    shared: tuple[StoredField, Blocks, Mapping[str, Summary]], chunk: Box
) -> dict[str, Averaged]:
    field, blocks, summaries = shared
    coordinates = _coordinates(field, chunk)
    return {
        name: average(values, coordinates, blocks, summaries[name])
        for name, values in field.read(chunk)
    }


def _inner(blocks: Blocks) -> tuple[slice, ...]:
    """The outermost blocks have neighbours on one side only, which doubles their noise."""
    return tuple(slice(1, -1) if block > 1 else slice(None) for block in blocks)


def _average_tile(
    field: StoredField,
    tile: Box,
    blocks: Blocks,
    summaries: Mapping[str, Summary],
    workers: Workers,
) -> tuple[dict[str, Floats], Counter[str]]:
    """Each variable at the middle cell of each block, and how many of its cells were outliers."""
    shape = whole_blocks(tile, blocks)
    means = {name: np.empty(shape) for name in summaries}
    counts = {name: np.empty(shape, np.int64) for name in summaries}
    outliers, chunks = Counter[str](), chunks_of(tile, field.grain, blocks)
    for chunk, variables in over_chunks(
        workers, _average_chunk, (field, blocks, summaries), chunks
    ):
        place = tuple(
            slice((part.start - span.start) // block, (part.stop - span.start) // block)
            for part, span, block in zip(chunk, tile, blocks, strict=True)
        )
        for name, averaged in variables.items():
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
    for key in settings.data.run:
        if key not in field.columns:
            needed.add(other_places([field.sheet], key, "data.run", settings)[0][1])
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
    return replace(
        sheet, cells=tuple(column[rows] for column in cells), line=sheet.line[rows], reduced=True
    )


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
    counts = [
        f"{count:,} in {variable}"
        for variable, count in sorted(outliers.items())
        if count > CHANCE_OUTLIERS * used
    ]
    if counts:
        message = (
            f"{name}: outlying cells were left out of the averages: {listing(counts)}. If they "
            "are real, sample faster."
        )
        notices.append(data_notice("outlying_cells", message))
    return ", ".join(steps) + ".", notices


def _reduced(field: StoredField, workers: Workers) -> list[Sheet]:
    box, most = _cropped(field, workers), field.settings.data.max_points
    if box is None:
        return [field.grid.rows(field.sheet, tuple(span[:2] for span in field.grid.whole))]
    blocks, tiles, summaries = (1,) * len(box), [box], {}
    if size_of(box) > most:
        survey, points = take_survey(field, box, workers), min(POINTS_KEPT[len(field.axes)], most)
        blocks = needed_sizes(box, safe_sizes(field, box, survey), points)
        tiles, summaries = choose_tiles(field, box, blocks, survey, points), dict(survey.summaries)
    sheets, outliers = [], Counter[str]()
    for number, tile in enumerate(tiles, 1):
        if max(blocks) > 1:
            values, left_out = _average_tile(field, tile, blocks, summaries, workers)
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
        check_expansion(points * sum(bool(array.axes) for array in grid.columns) * CELL_BYTES)
    except InputError:
        raise InputError(
            f"{why}, and they are too many to hold. Save a vector of coordinates for each axis, "
            "in order, and name them in variables.time and variables.space."
        ) from None
    logging.getLogger("subtsbr").warning("%s. Reading them whole, which takes more memory.", why)
    return replace(grid.rows(sheet, grid.whole), grid=None)


def _dates(sheet: Sheet) -> dict[int, Cells]:
    """The columns of dates or durations, however few of their rows `sheet` holds."""
    columns = [array.values for array in sheet.grid.columns] if sheet.grid else sheet.cells
    return {column: cells for column, cells in enumerate(columns) if cells.dtype.kind in "Mm"}


def _with_earliest(sheet: Sheet, sheets: Sequence[Sheet]) -> Sheet:
    """Times are counted from the earliest in all the files."""
    earliest = {}
    for column, cells in _dates(sheet).items():
        kind = (sheet.headers[column], cells.dtype.kind)
        alike = [
            np.nanmin(dates)
            for other in sheets
            for place, dates in _dates(other).items()
            if (other.headers[place], dates.dtype.kind) == kind
        ]
        earliest[column] = np.array([min(alike)])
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
