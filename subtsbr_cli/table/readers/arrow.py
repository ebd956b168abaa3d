"""Parquet and Feather files."""

from dataclasses import replace

import pyarrow as pa
from pyarrow import parquet

from subtsbr_cli.table.readers.compression import CELL_BYTES, check_expansion, check_width
from subtsbr_cli.table.readers.dataframe import frame_sheet
from subtsbr_cli.table.sheet import ReadRequest, Tables


def tables(content: bytes, request: ReadRequest) -> Tables:
    if content.startswith(b"PAR1"):
        file = parquet.ParquetFile(pa.BufferReader(content))
        check_expansion(file.metadata.num_rows * file.metadata.num_columns * CELL_BYTES)
        schema, batches = file.schema_arrow, file.iter_batches(use_threads=False)
    else:
        file = pa.ipc.open_file(pa.BufferReader(content))
        schema, batches = file.schema, map(file.get_batch, range(file.num_record_batches))
    check_width(len(schema))
    kept, size = [], 0
    for batch in batches:
        size += batch.nbytes
        check_expansion(size, len(content))
        kept.append(batch)
        if request.enough and size > request.enough * CELL_BYTES:
            break
    cut = next(batches, None) is not None
    frame = pa.Table.from_batches(kept, schema).to_pandas(use_threads=False)
    return {"": lambda: replace(frame_sheet(frame, request.data, "t"), cut=cut)}
