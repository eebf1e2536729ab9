"""Parquet, streamed like CSV once its footer shows that no row group could exhaust the memory."""

from collections.abc import Iterator
from typing import Any

import pyarrow as pa
from pyarrow.parquet import FileMetaData, ParquetFile

from calib.readers.cells import Grid
from calib.readers.files.arrow.batches import Stored, batch_rows, batches_grid, is_flat, opened, refuse_size
from calib.readers.files.damage import damage_to
from calib.readers.files.sizes import refuse_unpacked

_WHAT = "This Parquet file"


def parquet_grid(source: Stored, most_bytes: int) -> Grid:
    with damage_to(_WHAT), opened(source) as stream:
        file = ParquetFile(stream)
        schema, footer = file.schema_arrow, file.metadata
        groups = _column_chunks(footer)
        sizes = [sum(chunk.total_uncompressed_size for chunk in group) for group in groups]
        if footer.num_rows != sum(footer.row_group(at).num_rows for at in range(len(groups))):
            raise ValueError("its counts of rows disagree")
        refuse_size(footer.num_rows, len(schema), sum(sizes), most_bytes)
        refuse_unpacked(max(sizes, default=0), most_bytes, "a row group of a Parquet file")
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
                raise ValueError(f"it has {rows:,} of its {footer.num_rows:,} rows")

        return batches_grid(_WHAT, schema, batches)


def _column_chunks(footer: FileMetaData) -> list[list[Any]]:
    groups = map(footer.row_group, range(footer.num_row_groups))
    return [[group.column(at) for at in range(footer.num_columns)] for group in groups]


def _is_coded_text(chunk: Any) -> bool:
    has_deltas = any(encoding.startswith("DELTA") for encoding in chunk.encodings)
    return chunk.physical_type == "BYTE_ARRAY" and chunk.has_dictionary_page and not has_deltas
