"""The columns that a draft fits, and the one among them that sets its scale and its day 0."""

from collections.abc import Sequence

from calib.base.errors import InputError, quoted
from calib.base.messages import Message
from calib.drafting.columns import MIN_ROWS, Column
from calib.drafting.observations import FittedColumn
from calib.drafting.options import DraftOptions
from calib.drafting.outbreak import outbreak_in
from calib.drafting.reading import Reading
from calib.drafting.roles import Roles
from calib.drafting.targets import target_of
from calib.jobs.data import window_of
from calib.models.model import Model

# From the one that tells least of the infections and their dates.
_SIGNALS = ("concentration", "share", "antibodies", "prevalence", None)


def fitted_columns(
    readings: Sequence[Reading], model: Model, roles: Roles, options: DraftOptions, notes: list[str]
) -> list[FittedColumn]:
    """Each column with its target and its outbreak. A site with too few samples is left out, with a note."""
    columns = [column for reading in readings for column in reading.columns(options, notes)]
    is_alone = sum(not column.signal for column in columns) == 1

    def fitted(column: Column) -> FittedColumn:
        series, window = column.series, window_of(column.data, column.series, Message("command.drafted-job"))
        imports = series.meanings[options.imported] if options.imported and column.is_of_first_file else None
        outbreak = outbreak_in(column, series.table.index, window, options.population, imports)
        return FittedColumn(column, target_of(column, model, roles, is_alone=is_alone), outbreak, window)

    found, errors = [], []
    for column in columns:
        try:
            found.append(fitted(column))
        except InputError as error:
            if not column.site:
                raise
            errors.append(error)
            notes.append(
                Message("draft.site-left-out", site=quoted(" / ".join(column.site.values())), why=error.message)
            )
    if errors and not any(own.column.site for own in found):
        raise errors[0]
    if len({own.column.series.is_dated for own in found}) > 1:
        raise InputError(Message("draft.dates-and-numbers"))
    return found


def lead_of(fitted: Sequence[FittedColumn]) -> FittedColumn:
    """The fullest series of cases; or else of other counts; or else the longest signal."""

    def rank(own: FittedColumn) -> tuple[int, bool, bool, float]:
        size = own.outbreak.last_day if own.column.signal else own.outbreak.daily
        return _SIGNALS.index(own.column.signal), own.target.of == "cases", not own.target.is_part, size

    lead = max(fitted, key=rank)
    if len(fitted) == 1 and len(lead.outbreak.days) < MIN_ROWS and lead.column.signal:
        raise InputError(Message("draft.too-few-values", column=quoted(lead.column.name)))
    return lead
