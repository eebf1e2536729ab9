"""Parquet, read batch by batch."""

from collections.abc import Iterator
from typing import Any

import pyarrow as pa
from pyarrow.parquet import FileMetaData, ParquetFile

from calib.base.messages import Message
from calib.readers.cells import Grid
from calib.readers.files.arrow.batches import Stored, batch_rows, batches_grid, is_flat, opened
from calib.readers.files.damage import damage_to

_WHAT = Message("read.this.parquet")


def parquet_grid(source: Stored, encoding: str | None) -> Grid:
    """The table of a Parquet file. `encoding` is that of its binary columns."""
    with damage_to(_WHAT), opened(source) as stream:
        file = ParquetFile(stream)
        schema, footer = file.schema_arrow, file.metadata
        groups = _column_chunks(footer)
        names = [field.name for field in schema if is_flat(field)]
        # One long text may stand in every row, so a dictionary of texts is not expanded.
        coded = [at for at in range(footer.num_columns) if all(_is_coded_text(group[at]) for group in groups)]
        options = {"read_dictionary": coded, "buffer_size": 1 << 16, "pre_buffer": False}

        def batches() -> Iterator[pa.RecordBatch]:
            rows = 0
            with opened(source) as stream:
                file = ParquetFile(stream, page_checksum_verification=True, **options)
                columns = None if len(names) == len(schema) else names
                for batch in file.iter_batches(batch_rows(len(names)), columns=columns, use_threads=False):
                    rows += batch.num_rows
                    yield batch
            if rows != footer.num_rows:
                raise ValueError(Message("read.damage.rows-lost", count=rows, expected=footer.num_rows))

        return batches_grid(_WHAT, schema, batches, encoding)


def _column_chunks(footer: FileMetaData) -> list[list[Any]]:
    groups = map(footer.row_group, range(footer.num_row_groups))
    return [[group.column(at) for at in range(footer.num_columns)] for group in groups]


def _is_coded_text(chunk: Any) -> bool:
    has_deltas = any(encoding.startswith("DELTA") for encoding in chunk.encodings)
    return chunk.physical_type == "BYTE_ARRAY" and chunk.has_dictionary_page and not has_deltas
