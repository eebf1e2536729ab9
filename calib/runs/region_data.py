"""Splits every series of a batch's job by region."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from calib.base import limits
from calib.base.errors import InputError, quoted
from calib.base.messages import Message
from calib.jobs.data import about_series, as_known, has_column, keys_of, read_settings_of
from calib.jobs.document import JobDocument
from calib.jobs.job_data import JobData
from calib.jobs.schema import MAIN
from calib.models.model import Model
from calib.readers.cells import fold
from calib.readers.reader import Region, read_regions
from calib.readers.series import Series
from calib.readers.settings import ReadSettings
from calib.readers.source import Source, label_of


@dataclass(frozen=True, kw_only=True)
class Split:
    """The batch's `regions`, which are those of its first file, and the `rows` of each series by region."""

    document: JobDocument
    regions: list[Region]
    rows: Mapping[int, Mapping[str, Region]]
    settings: Mapping[int, ReadSettings]
    files: Mapping[int, str]

    def read_as(self, document: JobDocument, model: Model) -> "Split":
        """The same rows, to be read by the keys of one region's own job."""
        settings = {key: read_settings_of(document, model, key=key) for key in self.settings}
        return replace(self, document=document, settings=settings)

    def data_of(self, region: Region) -> JobData:
        """One region's series. Those of which it has no values are absent."""
        having = {
            key: rows
            for key, by_name in self.rows.items()
            if (rows := region if key == MAIN else by_name.get(fold(region.name))) and (key == MAIN or rows.has_values)
        }
        if not having:
            raise InputError(Message("batch.region-not-in-data"))
        series = {key: self._series(key, rows) for key, rows in having.items()}
        return JobData(series, self.files, tuple(key for key in keys_of(self.document) if key not in series))

    def _series(self, key: int, rows: Region) -> Series:
        if key == MAIN:
            return replace(rows, settings=self.settings[key]).series()
        with about_series(self.document, key):
            return as_known(self.document, self.settings[key], lambda wanted: replace(rows, settings=wanted).series())


def split_by_region(
    document: JobDocument,
    model: Model,
    sources: Mapping[int, Source],
    files: Mapping[int, str],
    by: str,
    constants: Sequence[str] = (),
    max_bytes: int = limits.DATA_BYTES,
) -> Split:
    """Split the source of each series by the column `by`. `files` are the names of those that have their own.

    `constants` are columns of the first file that have a value for each region.
    """
    keys = keys_of(document)
    leading = [MAIN] if MAIN in keys else [key for key in keys if files.get(key) == files.get(keys[0])]
    if lacking := [key for key in leading if key not in sources]:
        table = document.settings.observe[lacking[0] - 1] if lacking[0] != MAIN else None
        table = table or next(table for table in document.settings.observe if table.data is None)
        raise InputError(Message("batch.first-file-needed", series=quoted(table.name or " + ".join(table.column))))
    settings = {key: replace(read_settings_of(document, model, key=key), max_bytes=max_bytes) for key in sources}
    found = {}
    for key, source in sources.items():
        with about_series(document, key):
            if key not in leading and not has_column(source, settings[key], by):
                raise InputError(Message("batch.file-without-regions", column=quoted(by)), label_of(source))
            found[key] = read_regions(source, settings[key], by, constants if key in leading else ())
    regions = found[leading[0]]
    for key in leading[1:]:
        known = {fold(region.name) for region in regions}
        regions = [*regions, *(region for region in found[key] if fold(region.name) not in known)]
    rows = {key: {fold(region.name): region for region in own} for key, own in found.items()}
    return Split(document=document, regions=regions, rows=rows, settings=settings, files=files)
