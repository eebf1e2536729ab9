"""Decides which columns of a table play which part."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from itertools import pairwise

from calib.base.errors import InputError, offered, quoted
from calib.base.messages import Message
from calib.readers.case_dates import CaseDates, case_dates
from calib.readers.cells import count_filled, fold, is_blank, is_total
from calib.readers.header import Header
from calib.readers.kinds import kind_of, kind_of_heading
from calib.readers.meaning.names import names_deaths
from calib.readers.meaning.signal_names import names_sampler, signal_named
from calib.readers.names import names_age, names_count, names_identifier, names_report, names_trait, names_weight
from calib.readers.numbers import time_number
from calib.readers.rows.values import holds_numbers
from calib.readers.settings import COUNT, ReadSettings
from calib.readers.times.columns import TimeColumns, time_columns

_MAX_CODES = 60
_MAX_AGE_BANDS = 25


@dataclass(frozen=True)
class ColumnRoles:
    """The role of each column that is read, by position.

    `time` is None in a wide table, whose `values` are its dated columns. `counts_rows` marks a line list.

    `names` are those of the series that come out. `by` parts the rows into regions, and `constants` have one value in
    each. `axes` may tell apart the rows of one time, and `version` has the day on which a row was reported.

    In a line list, any of `reports` may yet prove to be the `version`, which may also be the time column itself.
    `onset` is the column of onsets, if the time is another. With `is_time_open`, nobody chose the time.
    """

    time: TimeColumns | None
    values: Sequence[int]
    names: Sequence[str]
    filters: Mapping[int, Sequence[str]]
    _: KW_ONLY
    counts_rows: bool = False
    by: int | None = None
    constants: Sequence[int] = ()
    axes: Sequence[int] = ()
    weight: int | None = None
    version: int | None = None
    reports: Sequence[int] = ()
    onset: int | None = None
    is_time_open: bool = False

    @property
    def used(self) -> set[int | None]:
        """The columns that are no label."""
        return {
            *self.values,
            *self.filters,
            *(self.time.indices if self.time else ()),
            self.by,
            self.weight,
            self.version,
        }


def column_roles(
    header: Header, settings: ReadSettings, by: str | None = None, constants: Sequence[str] = ()
) -> ColumnRoles:
    """Decide the table's layout (wide, line list or long) and the role of each column."""
    region = header.require(by) if by else None
    of_region = [header.require(name) for name in constants]
    filters = {header.require(name): values for name, values in (settings.where or {}).items()}
    weight, version = (header.unless_none(name) for name in (settings.weight, settings.reported))
    taken = [index for index in (*filters, *of_region, region, weight, version) if index is not None]
    if weight is not None and (header.is_wide or settings.layout == "long"):
        raise InputError(Message("read.weight-needs-line-list"))
    if header.is_wide:
        roles = ColumnRoles(None, _dated_columns(header, taken), _count_name(settings, is_wide=True), filters)
    elif settings.layout == "line-list" or weight is not None or _lists_cases(header, settings, taken):
        roles = _line_list(header, settings, filters, taken, weight)
    else:
        time, columns = _long_columns(header, settings, taken)
        roles = ColumnRoles(time, list(columns.values()), list(columns), filters)
    roles = replace(roles, by=region, constants=of_region)
    if settings.reported:
        roles = replace(roles, version=version, reports=())
    elif roles.version is None:
        roles = replace(roles, version=_version_by_name(header, roles, settings))
    if not roles.reports:
        require_version(roles, settings)
    return replace(roles, axes=[] if roles.counts_rows else _axes(header, roles, settings))


def require_version(roles: ColumnRoles, settings: ReadSettings) -> None:
    """Raise InputError if `as_of` is set and no column says when a row was reported."""
    if settings.as_of and roles.version is None and roles.counts_rows:
        raise InputError(Message("read.as-of-needs-reported"))


def _line_list(
    header: Header,
    settings: ReadSettings,
    filters: Mapping[int, Sequence[str]],
    taken: Sequence[int],
    weight: int | None,
) -> ColumnRoles:
    """The roles in a line list. Beside a column of reports, the cases are counted by onset unless `time` is set."""
    names, dates = _count_name(settings, is_wide=False), case_dates(header, filters)
    is_open = not settings.time and dates.onset not in taken and bool(dates.reports or settings.reported)
    if is_open and dates.onset is not None:
        time = TimeColumns((dates.onset,))
    else:
        time, is_open = time_columns(header, replace(settings, layout="line-list"), taken), False
    onset = None if dates.onset in time.indices else dates.onset
    # A death is reported long after its case was.
    of_deaths = names_deaths(time.name_in(header))
    reports = [index for index in dates.reports if index not in time.indices]
    reports = [index for index in reports if of_deaths or not names_deaths(header.names[index])]
    is_by_report = time.indices[0] in dates.reports and (onset is not None or bool(settings.as_of))
    return ColumnRoles(
        time,
        [],
        names,
        filters,
        counts_rows=True,
        weight=weight if settings.weight else weight_by_name(header, [*taken, *time.indices]),
        version=time.indices[0] if is_by_report else None,
        reports=reports,
        onset=onset,
        is_time_open=is_open,
    )


def identifiers_of(header: Header) -> list[int]:
    """The columns that are named like an identifier and differ in every sampled row."""
    return [
        index
        for index, name in enumerate(header.names)
        if names_identifier(name) and len({row[index] for row in header.sample}) == len(header.sample) > 1
    ]


def _lists_cases(header: Header, settings: ReadSettings, taken: Sequence[int]) -> bool:
    """Whether the rows have a time, no number that could be a count, and an identifier or a report of their own."""
    if (
        settings.layout
        or [fold(name) for name in settings.columns] not in ([], [COUNT])
        or header.find(COUNT) is not None
    ):
        return False
    identifiers = identifiers_of(header)
    if _dates_each_case(header, settings, case_dates(header), taken, identifiers):
        return True
    try:
        time = (
            time_columns(header, replace(settings, layout="line-list"), [*taken, *identifiers]) if identifiers else None
        )
    except InputError:
        return False
    others = set(range(len(header.cells))) - {*taken, *identifiers, *(time.indices if time else ())}
    return time is not None and not any(_holds_values(header, index, settings) for index in others)


def _dates_each_case(
    header: Header, settings: ReadSettings, dates: CaseDates, taken: Sequence[int], identifiers: Sequence[int]
) -> bool:
    """Whether each row is a case with two dates, and no cell of a reporting triangle.

    Beside an onset, numbers whose names tell nothing do no harm if the rows cannot be a table's: they have
    identifiers or ages by the year, or some agree in everything else.
    """
    if len(dates.dated) < 2 or not (dates.reports or (dates.onsets and identifiers)):
        return False
    others = [index for index in range(len(header.cells)) if index not in (*taken, *identifiers, *dates.dated)]
    numbers = [index for index in others if _holds_values(header, index, settings)]
    if any(names_count(header.names[index]) for index in numbers):
        return False
    times = [index for index in dates.dated if index not in dates.reports] or dates.dated
    has_row_a_date = any(len({row[index] for row in header.sample}) == len(header.sample) for index in times)
    if numbers and has_row_a_date and not identifiers:
        return False
    unknown = [index for index in numbers if header.sampled_numbers(index) and not names_trait(header.names[index])]
    if not (unknown and dates.onsets) or settings.aggregate:
        return not unknown
    keys = {tuple(cell for index, cell in enumerate(row) if index not in unknown) for row in header.sample}
    ages = [index for index in numbers if names_age(header.names[index])]
    is_personal = any(len(set(header.sampled_numbers(index))) > _MAX_AGE_BANDS for index in ages)
    return bool(identifiers) or is_personal or len(keys) < 0.95 * len(header.sample)


def weight_by_name(header: Header, taken: Sequence[int]) -> int | None:
    """A column named like a count of cases, unless it numbers the rows or keeps a running total."""

    def is_weight(index: int) -> bool:
        values = header.sampled_numbers(index)
        is_numbering = len(values) > 5 and all(earlier < later for earlier, later in pairwise(values))
        return header.share(index, "number") > 0.9 and not is_numbering

    candidates = [
        index
        for index, name in enumerate(header.names)
        if index not in taken and names_weight(name) and is_weight(index)
    ]
    if len(candidates) > 1:
        raise InputError(Message("read.choose-weight", answers=offered([header.names[index] for index in candidates])))
    return candidates[0] if candidates else None


def _version_by_name(header: Header, roles: ColumnRoles, settings: ReadSettings) -> int | None:
    """The column of report dates, if exactly one unused column of dates is named like that."""
    if (roles.counts_rows and not settings.as_of) or settings.is_clean:
        return None
    others = [index for index in range(len(header.cells)) if index not in roles.used]
    candidates = [index for index in others if names_report(header.names[index]) and header.share(index, "date") > 0.9]
    return candidates[0] if len(candidates) == 1 else None


def _axes(header: Header, roles: ColumnRoles, settings: ReadSettings) -> list[int]:
    """The columns of short texts, and those of a few whole numbers, which may be codes. So are a signal's sites."""
    is_claimed = "concentration" in (settings.signal, *(claim.signal for claim in settings.claims))
    of_samples = is_claimed or "concentration" in map(signal_named, roles.names)

    def is_axis(index: int) -> bool:
        if of_samples and names_sampler(header.names[index]):
            return True
        distinct = {row[index] for row in header.sample}
        if header.share(index, "number") <= 0.5:
            return header.share(index, "date") < 0.5 and max(len(str(cell)) for cell in distinct) < 80
        are_whole = all(time_number(cell).is_integer() for cell in distinct if kind_of(cell) == "number")
        return are_whole and len(distinct) <= min(_MAX_CODES, len(header.sample) / 2)

    used = roles.used if settings.columns or header.is_wide else roles.used - set(roles.values)
    used = used - {index for index, values in roles.filters.items() if len(values) > 1}
    return [index for index in range(len(header.cells)) if index not in used and is_axis(index)]


def _count_name(settings: ReadSettings, *, is_wide: bool) -> list[str]:
    """The name of the one series that a wide table or a line list gives."""
    if [fold(name) for name in settings.columns] not in ([], [COUNT]):
        raise InputError(
            Message("read.one-column.wide", column=COUNT)
            if is_wide
            else Message("read.one-column.line-list", column=COUNT)
        )
    return list(settings.columns or [COUNT])


def _dated_columns(header: Header, taken: Sequence[int]) -> list[int]:
    """A wide table's columns that are headed by a time.

    Other headings among them are included, so that a mistyped date is an error.
    """
    kinds = [kind_of_heading(cell) for cell in header.cells]
    time_kind = "date" if "date" in kinds else "number"
    dated = [index for index, kind in enumerate(kinds) if kind == time_kind]
    among = sorted(set(range(min(dated, default=0), max(dated, default=0))) - {*dated, *taken})
    return dated + [index for index in among if not is_blank(header.cells[index]) and not is_total(header.cells[index])]


def _long_columns(header: Header, settings: ReadSettings, taken: Sequence[int]) -> tuple[TimeColumns, dict[str, int]]:
    """The time column, and the value columns by name: those asked for, or else all that hold numbers."""
    hint = Message("read.line-list-hint") if COUNT in settings.columns else ""
    columns = {name: header.require(name, hint) for name in settings.columns}
    columns |= {name: header.require(name) for name in settings.optional_columns if header.find(name) is not None}
    time = time_columns(header, settings, [*taken, *columns.values()])
    if len(set(columns.values())) < len(columns):
        raise InputError(Message("read.column-named-twice", columns=map(quoted, columns)))
    if not settings.columns:
        others = [index for index in range(len(header.cells)) if index not in (*time.indices, *taken)]
        names = [header.names[index] for index in others if _holds_values(header, index, settings)]
        columns = {name: header.require(name) for name in names}
    if not columns:
        raise InputError(Message("read.no-numbers"))
    return time, columns


def _holds_values(header: Header, index: int, settings: ReadSettings) -> bool:
    """Whether a column holds numbers that could be a series.

    Codes such as 01 are labels, and a column without a name beside named ones holds row numbers or nothing.
    """
    texts = [row[index] for row in header.sample if isinstance(row[index], str)]
    is_code = any(re.match(r"0\d", str(text)) for text in texts)
    is_unnamed = is_blank(header.cells[index]) and count_filled(header.cells) > 0
    return (
        holds_numbers(header.names[index], [row[index] for row in header.sample], settings.missing, if_empty=True)
        and not is_code
        and not is_unnamed
    )
