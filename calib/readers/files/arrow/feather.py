"""Feather, which is Arrow's own file, and Arrow's stream."""

from collections.abc import Iterator

import pyarrow as pa

from calib.readers.cells import Grid
from calib.readers.files.arrow.batches import Stored, batches_grid, is_flat, opened, refuse_size
from calib.readers.files.arrow.messages import batch_sizes
from calib.readers.files.damage import damage_to
from calib.readers.files.sizes import refuse_unpacked

_WHAT = "This Feather file"


def feather_grid(source: Stored, most_bytes: int) -> Grid:
    with damage_to(_WHAT), opened(source) as stream:
        is_file = stream.read_at(6, 0) == b"ARROW1"
        sizes = list(batch_sizes(stream, is_file))
        # The dictionaries stay in memory beside each batch.
        held = sum(size.unpacked for size in sizes if size.is_dictionary)
        held += max((size.unpacked for size in sizes if not size.is_dictionary), default=0)
        refuse_unpacked(held, most_bytes, "a batch of a Feather file")
        open_reader = pa.ipc.open_file if is_file else pa.ipc.open_stream
        schema = open_reader(stream).schema
        rows = sum(size.rows for size in sizes if not size.is_dictionary)
        refuse_size(rows, len(schema), sum(size.unpacked for size in sizes), most_bytes)

        def batches() -> Iterator[pa.RecordBatch]:
            with opened(source) as stream:
                reader = open_reader(stream, options=pa.ipc.IpcReadOptions(use_threads=False))
                for batch in map(reader.get_batch, range(reader.num_record_batches)) if is_file else reader:
                    yield batch.select(_flat(schema))

        return batches_grid(_WHAT, schema, batches)


def _flat(schema: pa.Schema) -> list[int]:
    return [at for at, field in enumerate(schema) if is_flat(field)]
