"""The sites and laboratories whose samples a file of wastewater holds."""

from calib.readers.cells import fold, is_missing, text_of
from calib.readers.meaning import signal_names
from calib.readers.non_detects import is_non_detect
from calib.readers.rows.filters import Filter
from calib.readers.rows.selection import data_rows
from calib.readers.settings import ReadSettings
from calib.readers.source import Source, label_of, open_table, reading


def samplers(source: Source, settings: ReadSettings) -> list[dict[str, str]]:
    """What to add to `where` for each site or laboratory in the selected rows; empty if there is only one.

    Only rows with a value in one of `settings.columns` count. A column that parts no rows further is left out.
    """
    with reading(label_of(source)):
        grid, header = open_table(source, settings)
        taken = [header.find(name) for name in (*settings.columns, *settings.time_names, *filter(None, [settings.by]))]
        columns = [
            index for index, name in enumerate(header.names) if signal_names.names_sampler(name) and index not in taken
        ]
        columns.sort(key=lambda index: not signal_names.names_site(header.names[index]))
        filters = [Filter(header.require(name), values) for name, values in (settings.where or {}).items()]
        measured = [index for index in taken[: len(settings.columns)] if index is not None]
        measured = [index for index in measured if not signal_names.names_companion(header.names[index])]
        found: dict[tuple[str, ...], list[str]] = {}
        for _, cells in data_rows(grid, header) if columns else ():
            has_value = any(not is_missing(cells[index]) or is_non_detect(cells[index]) for index in measured)
            if (has_value or not measured) and all(row_filter.passes(cells, "") for row_filter in filters):
                key = tuple(fold(cells[index]) for index in columns)
                if key not in found:
                    found[key] = [text_of(cells[index]) for index in columns]
    kept: list[int] = []
    parts: dict[tuple[str, ...], list[str]] = {(): []}
    for position in range(len(columns)):
        finer = {tuple(key[at] for at in (*kept, position)): labels for key, labels in found.items()}
        if len(finer) > len(parts):
            kept, parts = [*kept, position], finer
    return [{header.names[columns[at]]: labels[at] for at in kept} for labels in parts.values()] if kept else []
