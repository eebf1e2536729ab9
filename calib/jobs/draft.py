"""The verb `init`: a first job for a data file and a model, worked out from the two and explained in comments."""

import logging
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import tomlkit

from calib import bundled
from calib.errors import InputError, choices, printable, quoted
from calib.jobs.calendar import Calendar
from calib.jobs.document import JobDocument
from calib.jobs.job import load_job
from calib.jobs.model_source import read_model
from calib.jobs.roles import Roles, roles_of
from calib.models.model import Model
from calib.models.reproduction import NextGeneration
from calib.readers.cells import fold
from calib.readers.reader import read_series
from calib.readers.series import ReadSettings, Series
from calib.readers.totals import looks_cumulative
from calib.readers.verb import Where, read_settings

logger = logging.getLogger(__name__)

_CASES = re.compile(r"cas[eo]?s?\b|confirm|positiv|infect|count|fall|falle|incidence")
_DEATHS = re.compile(r"death|dead|muert|fallec|deces|obito|morte|deced")
_TOTALS = re.compile(r"cum|tota|acum")


@dataclass(frozen=True)
class Line:
    """One line of [parameters]: a number or a prior, and why."""

    name: str
    value: float | str
    comment: str = ""


@dataclass(frozen=True)
class Draft:
    model: str
    data: dict[str, Any]
    parameters: list[Line]
    observe: dict[str, Any]
    notes: list[str]

    def to_toml(self) -> str:
        def line(key: str, value: Any, comment: str = "") -> str:
            if isinstance(value, dict):
                value = tomlkit.inline_table() | value
            text = tomlkit.dumps({key: value}).rstrip("\n")
            return f"{text:<42} # {printable(comment)}".replace("\n", " ") if comment else text

        remarks = {
            "start": "day 0: the day before the first case",
            "cumulative": "the column is a running total",
            "model": "what the column is compared with",
            "noise": "how the data scatter around the model",
        }
        return "\n".join(
            [
                "# A first job, drafted by calib init. Check each line against what you know, the priors above all.",
                "# With one series of cases, R0 rests on the prior for how long people are infectious.",
                line("model", self.model),
                "\n[data]",
                *(line(key, value, remarks.get(key, "")) for key, value in self.data.items()),
                "# Add from and to, written like start, to fit one wave or one stretch of unchanged policy.",
                "\n[parameters]                               # a number fixes a parameter; a prior frees it",
                *(line(one.name, one.value, one.comment) for one in self.parameters),
                "\n[[observe]]",
                *(line(key, value, remarks.get(key, "")) for key, value in self.observe.items()),
                "",
            ]
        )


def draft(series: Series, reference: str, model: Model, population: float, data: dict[str, Any]) -> Draft:
    """`data` are the keys of [data] with which `series` was read."""
    if not 0 < population < 1e12:
        raise InputError(f"The population is {population:g}. Give the number of people.")
    column, notes = _column(series)
    roles = roles_of(model)
    values = series.table[column].dropna()
    if values.max() > population:
        raise InputError(
            f"{quoted(column)} reaches {values.max():,.0f}, more than the population of {population:,.0f}."
        )
    is_total = looks_cumulative(values.to_numpy()) or (
        bool(_TOTALS.search(fold(column))) and values.is_monotonic_increasing
    )
    counts = values.diff().fillna(values.iloc[0]) if is_total else values
    if len(values) < 3 or not (counts > 0).any():
        raise InputError(f"{quoted(column)} has too few cases to fit. Choose another column, or other rows.")

    days = Calendar(values.index[0].date() if series.is_dated else 0.0).days(values.index)
    gaps, first = np.diff(days), int(np.argmax(counts.to_numpy() > 0))
    step = float(np.median(gaps))
    start = days[first] - (31 if 28 <= step <= 31 else gaps.min() if step > 1 else step)
    data = data | {
        "start": (values.index[0] + np.timedelta64(int(start), "D")).date() if series.is_dated else float(start)
    }
    observe: dict[str, Any] = {"column": column} | ({"cumulative": True} if is_total else {})
    if not is_total and step == 1 and gaps.min() == 1 and not np.array_equal(series.table.index, values.index):
        observe["period"] = 1
    is_deaths = bool(_DEATHS.search(fold(column)) and roles.deaths)
    counted = "deaths" if is_deaths else "cases"
    observe["model"] = " + ".join(f"new({flow})" for flow in (roles.deaths if is_deaths else roles.cases))
    notes.append(f"{quoted(column)} is taken as {'a running total of' if is_total else 'new'} {counted}.")

    daily = float(counts.iloc[first : first + 7].clip(lower=0).mean()) / step
    lines = _parameters(model, roles, population, max(1.0, (500 if is_deaths else 5) * daily))
    notes += NextGeneration(model).warnings({**model.parameters, "N": population})
    spread = next(name for name in ("size", "noise_size", "size_of_noise") if not model.knows(name))
    if (values % 1 == 0).all():
        observe["noise"] = f"negbin({spread})"
        lines.append(Line(spread, "lognormal(5, 1.5)", "noise: smaller is noisier; above 100 is nearly Poisson"))
    else:
        observe["noise"] = f"normal(sqrt(1 + ({observe['model']}) + ({observe['model']})^2 / {spread}))"
        lines.append(
            Line(spread, "lognormal(5, 1.5)", "noise: the values are not whole, so it is normal, as wide as counts'")
        )
        notes.append("The values are not whole. If they are averages of several days, fit the raw counts instead.")
    return Draft(reference, data, lines, observe, notes)


def likely_columns(series: Series) -> list[str]:
    """Whole numbers that are named like cases; new ones before running totals."""
    likely = [name for name in series.table.columns if _CASES.search(fold(name)) and not _DEATHS.search(fold(name))]
    likely = [name for name in likely if (series.table[name].dropna() % 1 == 0).all()]
    return [name for name in likely if not looks_cumulative(series.table[name].to_numpy())] or likely


def _column(series: Series) -> tuple[str, list[str]]:
    names = [str(name) for name in series.table]
    if len(names) == 1:
        return names[0], []
    likely = likely_columns(series)
    if len(likely) != 1:
        raise InputError("Name the column to fit, with --column. " + choices("", names, "Columns of numbers"))
    return likely[0], [f"Of {len(names)} columns, {quoted(likely[0])} is fitted; choose another with --column."]


def _parameters(model: Model, roles: Roles, population: float, infectious: float) -> list[Line]:
    def about(name: str, why: str) -> str:
        label = model.labels.get(name)
        return f"{label.about}; {why}" if label and label.about else why

    lines = [Line("N", int(population), "population")]
    fitted = model.changed({"N": population}, {})
    factor = roles.factor_for_re(fitted, 2.0)
    for name in roles.transmission:
        lines.append(
            Line(name, f"lognormal({factor * model.parameters[name]:.3g}, 1)", about(name, "centred on Re = 2"))
        )
    for name in roles.durations:
        lines.append(
            Line(name, f"lognormal({model.parameters[name]:.3g}, 0.3)", about(name, "the model's default: CHECK THIS"))
        )
    seeded = roles.seeded(fitted)
    for name in roles.seeds:
        guess = model.parameters[name] * min(infectious, population / 100) / seeded
        lines.append(Line(name, f"lognormal({guess:.3g}, 1.5)", about(name, "from the first cases")))
    return lines + [Line(name, 0, about(name, "none at the start")) for name in roles.other_starts]


def init(
    file: str | os.PathLike[str],
    model: str | os.PathLike[str],
    population: float,
    *,
    column: str | Sequence[str] | None = None,
    out: str | os.PathLike[str] | None = None,
    force: bool = False,
    where: Where | None = None,
    **reading: str | None,
) -> Path:
    """Write a commented job that fits `model` to `file` as it is, and return its path.

    `column`, `where` and the other keywords are those of `calib.data`. `out` defaults to the file's name with .toml.
    """
    path = bundled.locate("dataset", file)
    target = Path(out or f"{path.name.partition('.')[0] or 'job'}.toml")
    if target.exists() and (not force or target.resolve() == path.resolve()):
        raise InputError("This exists already. Choose another --out, or replace it with --force.", str(target))

    def from_job(reference: str | os.PathLike[str], kind: bundled.Kind) -> str:
        if isinstance(reference, str) and reference in bundled.files(kind):
            return reference
        try:
            relative = Path(os.path.relpath(Path(reference).expanduser().resolve(), target.resolve().parent)).as_posix()
        except ValueError:  # on another drive
            return Path(reference).resolve().as_posix()
        return f"./{relative}" if relative in bundled.files(kind) else relative

    settings = read_settings(column, where, **reading)
    series = read_series(path, settings)
    drafted = draft(
        series,
        from_job(model, "model"),
        read_model(model, allow_code=False).model,
        population,
        data_keys(from_job(file, "dataset"), settings),
    )
    text = drafted.to_toml()
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        load_job(JobDocument(target.stem, text, "the drafted job", target.parent))
        target.write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"This cannot be written: {error.strerror}. Choose another --out.", str(target)) from None
    for note in (*series.notes, *drafted.notes):
        logger.info(f"Note: {note}")
    return target


def data_keys(file: str, settings: ReadSettings) -> dict[str, Any]:
    where = {name: values[0] if len(values) == 1 else list(values) for name, values in settings.where.items()}
    keys = vars(replace(settings, columns=(), optional_columns=(), span=())) | {"where": where}
    return {"file": file} | {key: value for key, value in keys.items() if value}
