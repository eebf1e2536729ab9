"""Feather, which is Arrow's own file, and Arrow's stream."""

from collections.abc import Iterator

import pyarrow as pa

from calib.base.messages import Message
from calib.readers.cells import Grid
from calib.readers.files.arrow.batches import Stored, batches_grid, is_flat, opened
from calib.readers.files.damage import damage_to

_WHAT = Message("read.this.feather")
_END_OF_STREAM = b"\xff\xff\xff\xff\0\0\0\0"


def feather_grid(source: Stored, encoding: str | None) -> Grid:
    """The table of a Feather file or an Arrow stream. `encoding` is that of its binary columns."""
    with damage_to(_WHAT), opened(source) as stream:
        is_file = stream.read(6) == b"ARROW1"
        stream.seek(-len(_END_OF_STREAM), 2)
        # pyarrow takes a stream that is cut between two batches for a whole one.
        if not is_file and stream.read() != _END_OF_STREAM:
            raise ValueError(Message("read.damage.cut-short"))
        stream.seek(0)
        open_reader = pa.ipc.open_file if is_file else pa.ipc.open_stream
        schema = open_reader(stream).schema
        flat = [at for at, field in enumerate(schema) if is_flat(field)]

        def batches() -> Iterator[pa.RecordBatch]:
            with opened(source) as stream:
                reader = open_reader(stream, options=pa.ipc.IpcReadOptions(use_threads=False))
                for batch in map(reader.get_batch, range(reader.num_record_batches)) if is_file else reader:
                    yield batch.select(flat)

        return batches_grid(_WHAT, schema, batches, encoding)
