"""The keys of a job file."""

import re
from collections.abc import Iterable
from datetime import date, datetime
from typing import Annotated, Any, Literal, TypeAlias, cast

from pydantic import AfterValidator, BeforeValidator, Field, create_model, model_validator

from calib.base import limits
from calib.base.diseases import diseases, find_disease
from calib.base.errors import InputError, did_you_mean, listing
from calib.base.messages import Message
from calib.base.signals import Signal
from calib.base.tomlfile import ExpressionText, Names, Number, Table, as_list, finite_number, is_number
from calib.inference.observations.lags import LagLaw
from calib.jobs.effort import EffortName
from calib.models.formats.model_file import StageCounts
from calib.models.time_varying import Scale
from calib.readers.cells import fold
from calib.readers.options import OPTIONS, ReadOptions
from calib.readers.settings import ReadSettings
from calib.simulators.compiled import DEFAULT_TOLERANCE, Method

DEFAULT_SEED = 1
# The key of the series that [data] itself reads. Any other has the number of its [[observe]] table.
MAIN = 0
# The keys of [data] that say nothing of its file, and so hold for other files too.
_COMMON_KEYS = ("start", "from_", "to", "time_unit", "country")

# A day as a caller may give it: a date, its ISO text, or a number.
When: TypeAlias = date | str | float
# What the rows of a series count, and what their dates mark.
Event: TypeAlias = Literal["onset", "report", "admission", "death"]
# What becomes of a row that may be a fault of reporting.
Outliers: TypeAlias = Literal["allow", "skip", "fit"]


def moment(value: Any) -> date | float:
    """A date or a day number, as TOML, Python or the command line gives it."""
    if is_number(value):
        return finite_number(value)
    if isinstance(value, date):
        return value.date() if isinstance(value, datetime) else value
    try:
        return date.fromisoformat(value) if "-" in value[1:] else finite_number(float(value))
    except (TypeError, ValueError):
        raise ValueError(Message("job.not-a-moment")) from None


def as_moment(when: When) -> date | float:
    """As `moment`, but raises InputError."""
    try:
        return moment(when)
    except ValueError as error:
        raise InputError(error.args[0]) from None


def _parameter_table(value: Any) -> Any:
    if isinstance(value, dict):
        return value
    if isinstance(value, str) or is_number(value):
        return {"value": value}
    raise ValueError(Message("job.not-a-parameter"))


Moment = Annotated[date | float, BeforeValidator(moment)]
Whole = Annotated[int, BeforeValidator(lambda v: int(v) if isinstance(v, float) and v.is_integer() else v)]


_ReadKeys: Any = create_model(
    "_ReadKeys",
    __base__=Table,
    **cast(Any, {name: (Annotated[Any, BeforeValidator(option.parse)], None) for name, option in OPTIONS.items()}),
)


class DataTable(_ReadKeys):
    """[data]: the file, day 0, the days to fit, and the reader's options."""

    file: str | None = None
    start: Moment | None = None
    from_: Moment | None = Field(None, alias="from")
    to: Moment | None = None

    @property
    def reading(self) -> dict[str, Any]:
        """The keys that say how to read the file."""
        return ReadOptions(**{name: getattr(self, name) for name in OPTIONS}).given()

    @property
    def written(self) -> dict[str, Any]:
        """The keys that are set, as a job has them."""
        return self.model_dump(by_alias=True, exclude_none=True)

    def under(self, job: "DataTable") -> "DataTable":
        """An [[observe]] table's `data`, with the keys that it takes from the job's [data]."""
        names = _COMMON_KEYS if self.file else type(self).model_fields
        taken = {name: getattr(job, name) for name in names if getattr(self, name) is None}
        if not self.file and self.where and job.where:
            own = set(map(fold, self.where))
            taken["where"] = {name: kept for name, kept in job.where.items() if fold(name) not in own} | self.where
        return self.model_copy(update=taken)

    def read_settings(self, columns: Iterable[str] = (), optional_columns: Iterable[str] = ()) -> ReadSettings:
        return ReadSettings(
            columns=tuple(columns),
            optional_columns=tuple(optional_columns),
            window=(self.from_, self.to),
            wants_numbers=any(is_number(when) for when in (self.start, self.from_, self.to)),
            **self.reading,
        )


class ParameterEntry(Table):
    """One line of [parameters]. `value` is what stands after the name when there is no table: a number or a prior."""

    prior: str | None = None
    min: Number | None = None
    max: Number | None = None
    start: Number | None = None
    value: ExpressionText | None = None
    each: bool = False


class DelayTable(Table):
    """A reporting delay in days: a law with its mean and sd, or the share of each day."""

    mean: ExpressionText | None = None
    sd: ExpressionText | None = None
    law: LagLaw | None = None
    max: Whole | None = Field(None, ge=1, le=limits.DELAY_DAYS)
    shares: list[Annotated[Number, Field(ge=0)]] | None = Field(None, min_length=1, max_length=limits.DELAY_DAYS + 1)


class IncompleteTable(DelayTable):
    """The right truncation of a series: the delay with which its rows fill up, given or estimated."""

    age: Whole | None = Field(None, ge=0, le=limits.DELAY_DAYS)
    estimate: bool = False


def _delay_table(value: Any) -> Any:
    if not isinstance(value, dict | list):
        raise ValueError(Message("job.not-a-delay"))
    return {"shares": value} if isinstance(value, list) else value


def _incomplete_table(value: Any) -> Any:
    if not isinstance(value, dict | list) and value != "estimate":
        raise ValueError(Message("job.not-an-incomplete"))
    return {"estimate": True} if value == "estimate" else _delay_table(value)


class ProfileTable(Table):
    """Weights by days since a flow: from a file, listed, in the shape of a law, or waning from 1."""

    file: str | None = None
    column: str | None = None
    sheet: str | None = None
    where: Annotated[dict[str, list[str]] | None, BeforeValidator(OPTIONS["where"].parse)] = None
    days: list[Number] | None = Field(None, min_length=1, max_length=limits.PROFILE_DAYS + 1)
    weights: list[Number] | None = Field(None, min_length=1, max_length=limits.PROFILE_DAYS + 1)
    mean: ExpressionText | None = None
    sd: ExpressionText | None = None
    law: LagLaw | None = None
    half_life: ExpressionText | None = None


def _profile_table(value: Any) -> Any:
    if not isinstance(value, dict | list | str):
        raise ValueError(Message("signal.not-a-profile"))
    return {"weights": value} if isinstance(value, list) else {"file": value} if isinstance(value, str) else value


def _weekday(value: Any) -> Any:
    if not (isinstance(value, bool) or value == "each"):
        raise ValueError(Message("job.not-a-weekday-setting"))
    return value


def _file_table(value: Any) -> Any:
    if not isinstance(value, dict | str):
        raise ValueError(Message("job.not-a-file"))
    return value if isinstance(value, dict) else {"file": value}


class ObserveTable(Table):
    """[[observe]]: a column, what it is compared with, and its observation model.

    With `columns`, which are by group, `column` is only the name of them all.
    """

    data: Annotated[DataTable, BeforeValidator(_file_table)] | None = None
    column: Names = Field(min_length=1)
    columns: dict[str, Annotated[Names, Field(min_length=1)]] = Field(default_factory=dict)
    group: Names = Field(default_factory=list)
    name: str | None = Field(None, min_length=1)
    model: str
    noise: str
    signal: Signal | None = None
    profile: Annotated[ProfileTable, BeforeValidator(_profile_table)] | None = None
    sensitivity: ExpressionText | None = None
    specificity: ExpressionText | None = None
    below: ExpressionText | None = None
    logged: Literal["e", 2, 10] | None = None
    event: Event | None = None
    cumulative: bool | None = None
    period: Annotated[Number, Field(gt=0)] | None = None
    skip: Annotated[list[Moment], BeforeValidator(as_list)] = Field(default_factory=list)
    outliers: Outliers = "fit"
    tests: str | None = None
    leading_zeros: Literal["fit", "skip"] = "fit"
    pauses: Literal["fit", "skip"] = "fit"
    weekday: Annotated[bool | Literal["each"], BeforeValidator(_weekday)] = False
    delay: Annotated[DelayTable, BeforeValidator(_delay_table)] | None = None
    incomplete: Annotated[IncompleteTable, BeforeValidator(_incomplete_table)] | None = None

    @model_validator(mode="before")
    @classmethod
    def _name_the_columns(cls, table: Any) -> Any:
        if not (isinstance(table, dict) and isinstance(columns := table.get("columns"), dict) and columns):
            return table
        firsts = {re.split(r"[\W_]", str(name))[0] for names in columns.values() for name in as_list(names)}
        return {"column": (len(firsts) == 1 and firsts.pop()) or "observed", **table}


class WalkTable(Table):
    """[walk.NAME]: a random walk that makes a parameter time-varying."""

    every: Annotated[Number, Field(gt=0)] = 7.0
    sd: ExpressionText
    keep: ExpressionText = "1"
    towards: ExpressionText | None = None
    scale: Scale | None = None
    new_year: Annotated[Number, Field(ge=1, le=100)] = 1.0
    each: bool = False


class FileTable(Table):
    """A file that [groups] names."""

    file: str
    sheet: str | None = None


class MatrixTable(FileTable):
    """The file of a matrix of contacts or of moves."""

    where: Annotated[dict[str, list[str]] | None, BeforeValidator(OPTIONS["where"].parse)] = None
    transposed: bool = False


class GroupsTable(Table):
    """[groups]: the strata, and how they meet.

    `bands` name several groups at once. `scale` has factors on the contacts of some.
    """

    by: str | None = None
    names: Names = Field(default_factory=list)
    table: Annotated[FileTable, BeforeValidator(_file_table)] | None = None
    contacts: Annotated[MatrixTable, BeforeValidator(_file_table)] | None = None
    reciprocal: bool | None = None
    scale: dict[str, ExpressionText] = Field(default_factory=dict)
    moves: Annotated[MatrixTable, BeforeValidator(_file_table)] | None = None
    movers: Names = Field(default_factory=list)
    bands: dict[str, Names] = Field(default_factory=dict)

    @property
    def files(self) -> dict[str, FileTable]:
        return {key: table for key in ("table", "contacts", "moves") if (table := getattr(self, key))}


class ForecastTable(Table):
    """[forecast]: how a walk goes on after the data end.

    `keep` is by the week. The others are weights, and 0 leaves that part out.
    """

    keep: Annotated[Number, Field(ge=0, le=1)] = 0.65
    season: Annotated[Number, Field(ge=0, le=2)] = 0.75
    waves: Annotated[Number, Field(ge=0, le=2)] = 0.75
    regions: Annotated[Number, Field(ge=0, le=1)] = 0.5


class BatchTable(Table):
    """[batch]: how the job is adapted to each region.

    `seeds` are parameters whose median is so many times a region's first cases a day. A batch writes each `region`
    into its job, where the country is to be taken from that.
    """

    region: str = ""
    own_start: bool = False
    seeds: dict[str, Annotated[Number, Field(gt=0)]] = Field(default_factory=dict)


class OutbreakTable(Table):
    """[outbreak]: the day on which the outbreak began."""

    began: ExpressionText | None = None


class ImportsTable(Table):
    """[imports]: cases that were infected elsewhere.

    `column` has the imports that were seen, and `rate` so many a day that were not.

    The column is dated like the fitted `series`, and by default has the same `share` of its cases and is `cumulative`
    if that is. Imports that are `included` in the series are taken off it.
    """

    column: Names = Field(default_factory=list)
    rate: ExpressionText | None = None
    share: ExpressionText | None = None
    series: str | None = None
    included: bool = False
    cumulative: bool | None = None

    @model_validator(mode="after")
    def _name_some_imports(self) -> "ImportsTable":
        if not self.column and (idle := sorted(self.model_fields_set - {"column", "rate"})):
            raise ValueError(Message("job.key-needs-another", key=idle[0], needed="column"))
        if not self.column and self.rate is None:
            raise ValueError(Message("imports.none-named"))
        return self


class VariantsTable(Table):
    """[variants]: their `names`, the reference first, and the days `since` which later ones are there."""

    names: Names
    since: dict[str, Moment] = Field(default_factory=dict)


class McmcTable(Table):
    """[mcmc]: how much sampling the fit gets."""

    ess: Whole | None = Field(None, ge=1, le=1_000_000)
    effort: EffortName | None = None
    budget: Whole | None = Field(None, ge=1)


def _dispersion(value: Any) -> float | str:
    if isinstance(value, str):
        return value
    if not is_number(value) or finite_number(value) <= 0:
        raise ValueError(Message("base.must-be.positive-or-name"))
    return float(value)


class SolverTable(Table):
    """[solver]: how the model is solved or simulated."""

    method: Method = "auto"
    tolerance: Number = DEFAULT_TOLERANCE
    step: Number | None = None
    particles: Whole | None = Field(default=None, ge=1, le=limits.PARTICLES)
    continuous: Names = Field(default_factory=list)
    dispersion: Annotated[float | str, BeforeValidator(_dispersion)] | None = None


class AssumedEntry(Table):
    """Where a draft took an assumption from. It holds for as long as the job still has this `value`."""

    source: Literal["user", "table", "default", "data"]
    value: str


def _known_disease(name: str) -> str:
    if find_disease(name) is None:
        raise ValueError(
            Message("job.unknown-disease", guess=did_you_mean(name, diseases()), known=listing(diseases()))
        )
    return name


class JobFile(Table):
    """A whole job file."""

    description: str = ""
    model: str
    disease: Annotated[str, AfterValidator(_known_disease)] | None = None
    seed: int = Field(DEFAULT_SEED, ge=0, lt=2**63)
    data: DataTable = DataTable.model_validate({})
    groups: GroupsTable | None = None
    parameters: dict[str, Annotated[ParameterEntry, BeforeValidator(_parameter_table)]] = Field(default_factory=dict)
    define: dict[str, ExpressionText] = Field(default_factory=dict)
    derived: dict[str, ExpressionText] = Field(default_factory=dict)
    flows: dict[str, str] = Field(default_factory=dict)
    stages: StageCounts = Field(default_factory=dict)
    variants: VariantsTable | None = None
    walk: dict[str, WalkTable] = Field(default_factory=dict)
    outbreak: OutbreakTable = OutbreakTable()
    imports: ImportsTable | None = None
    forecast: ForecastTable = ForecastTable()
    batch: BatchTable = BatchTable()
    observe: list[ObserveTable] = Field(min_length=1)
    mcmc: McmcTable = McmcTable.model_validate({})
    solver: SolverTable = SolverTable()
    assumed: dict[str, AssumedEntry] = Field(default_factory=dict)

    @property
    def own_data(self) -> dict[int, DataTable]:
        """The `data` of the [[observe]] tables that have one, as written, by the tables' numbers."""
        return {number: table.data for number, table in enumerate(self.observe, 1) if table.data is not None}

    def data_of(self, number: int) -> DataTable:
        """All the keys by which the [[observe]] table of this number is read; for `MAIN`, those of [data]."""
        own = self.own_data.get(number)
        return self.data if own is None else own.under(self.data)
