"""The verb `init`: a first job for a data file."""

import os
from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias, cast

from calib.base import bundled
from calib.base.arguments import texts
from calib.base.errors import InputError, refuse_to_overwrite, writing_to
from calib.base.messages import Message
from calib.base.suffixes import require_suffix
from calib.base.tomlfile import validate
from calib.drafting.draft import draft
from calib.drafting.groups import agreed_columns, draft_groups, of_one_group, populations
from calib.drafting.job_text import Draft, with_assumed
from calib.drafting.options import ANY_POPULATION, Days, DraftOptions, profile_file_names
from calib.drafting.reading import DataFile, read_files, tell_size
from calib.jobs.document import JobDocument
from calib.jobs.job import Job, load_job
from calib.jobs.lines import Line
from calib.jobs.model_source import read_model
from calib.jobs.schema import DataTable, Event, Outliers, When
from calib.readers.groups.table import read_table
from calib.readers.meaning.wording import tell
from calib.readers.options import parse_options, takes_read_options

# A value for every signal that can use it, or some as "COLUMN=VALUE".
ForSignals: TypeAlias = str | float | os.PathLike[str] | Sequence[str] | None


@takes_read_options
def init(
    file: str | os.PathLike[str] | Sequence[str | os.PathLike[str]],
    model: str | os.PathLike[str] | None = None,
    population: float | None = None,
    *,
    disease: str | None = None,
    generation_time: Days | None = None,
    delay: Days | None = None,
    reported_share: float | None = None,
    immune: float | str | None = None,
    imported: str | None = None,
    tests: str | None = None,
    event: str | None = None,
    outliers: str | None = None,
    walk: bool | None = None,
    chance: bool | None = None,
    column: str | Sequence[str] | None = None,
    counts: str | Sequence[str] | None = None,
    per: float | None = None,
    of: ForSignals = None,
    flow: ForSignals = None,
    limit: ForSignals = None,
    logged: ForSignals = None,
    profile: ForSignals = None,
    sensitivity: ForSignals = None,
    specificity: ForSignals = None,
    death_delay: Days | None = None,
    since: When | None = None,
    to: When | None = None,
    changes: When | Sequence[When] = (),
    out: str | os.PathLike[str] | None = None,
    force: bool = False,
    by: str | None = None,
    table: str | os.PathLike[str] | None = None,
    **options: Any,
) -> Path:
    """Write a commented job that fits `model` to `file` as it is, and return its path.

    file: one, or several with a signal each. The reader's options are for the first; `where` and `time` for any that
    has their columns. population: may be left out if all columns are shares, concentrations or variants. disease,
    generation_time: set the model's durations; with either, `model` may be left out. generation_time, delay: a mean and
    an sd in days. The delay runs from infection to the report. reported_share, immune: of the infections, and of the
    people on day 0; `immune` may be a prior. By default each has the disease's range. imported: the column of cases
    infected elsewhere, or "none". By default one that is named so. tests: the column of the number of tests, which the
    share that is found follows, or "none". By default one that is named so. outliers: whether rows that may be faults
    of reporting are weighed ("allow"), left out ("skip") or believed ("fit"). event: what the rows' dates mark, which
    sets the default delay. By default their column's name decides. walk, chance: whether transmission moves, and
    whether the outbreak has chance; by default the data decide. column: one or several. counts: what they hold ("new",
    "total", "current", "share", "concentration", "prevalence", "antibodies" or "variant"), once for all or once for
    each. of, flow, limit: the columns of the number tested or sequenced, of the water, and of the limit of detection,
    which may be a number; or "none". By default those that are named so. logged: "e", 2 or 10, if the values are
    logarithms. profile: a file of weights by days since infection, or a mean and an sd as "9,7". By default the
    disease's. sensitivity, specificity: of a survey's test: a share, a prior, or the counts of its validation, as
    "189/208". death_delay: a mean and an sd of the days from a case's date to its death's. per: the number of people
    that a rate is for, where its name does not say. since, to: the window to fit. changes: dates near which the
    transmission changed, such as a lockdown's. by, table: one job for all values of this column, with a file of their
    populations in place of `population`. out: by default the file's name with .toml.
    """
    given = [file] if isinstance(file, str | os.PathLike) else [*file]
    if not given:
        raise InputError(Message("command.no-file"))
    paths = [bundled.locate("dataset", name) for name in given]
    target = Path(out or f"{paths[0].name.partition('.')[0] or 'job'}.toml")
    require_suffix(target, Message("command.job-in-toml"), ".toml")
    refuse_to_overwrite(target, force)
    if by and "variant" in texts(counts):
        raise InputError(Message("variant.with-groups"))
    if (by is None) != (table is None) or (by and population is not None):
        raise InputError(Message("command.by-needs-table"))
    for_signals = {"of": of, "flow": flow, "limit": limit, "logged": logged, "profile": profile}
    for_signals |= {"sensitivity": sensitivity, "specificity": specificity}
    draft_options = DraftOptions(
        model=None if model is None else _from_job(target, model, "model"),
        population=ANY_POPULATION if population is None else population,
        columns=texts(column),
        changes=[changes] if isinstance(changes, str | date | float | int) else changes,
        per=per,
        disease=disease,
        generation_time=generation_time,
        delay=delay,
        death_delay=death_delay,
        reported_share=reported_share,
        immune=immune,
        imported=imported,
        tests=tests,
        event=cast(Event | None, event),
        outliers=cast(Outliers | None, outliers),
        for_signals={option: texts(value) for option, value in for_signals.items()},
        profile_files={
            name: (_from_job(target, name, "dataset"), bundled.locate("dataset", name))
            for name in profile_file_names(texts(profile))
        },
        walk=walk,
        chance=chance,
    )
    source = read_model(model := model or draft_options.reference, allow_code=False)
    inputs = [*paths, bundled.locate("model", model), *(path for _, path in draft_options.profile_files.values())]
    if target.resolve() in [path.resolve() for path in (*inputs, Path(table or paths[0]))]:
        raise InputError(Message("command.job-replaces-input"), str(target))
    files: list[DataFile] = []
    for name, path in zip(given, paths, strict=True):
        keys = {"file": _from_job(target, name, "dataset"), "from": since, "to": to}
        keys |= {} if files else parse_options(options)
        data = validate(DataTable, {key: value for key, value in keys.items() if value is not None}, "calib init")
        read = DataFile(path, data, partial(replace, usual_unit=source.model.time_unit or "day"))
        files.append(read.split_by(by) if by and (not files or read.has_column(by)) else read)
    readings, chosen = read_files(files, texts(counts), draft_options)
    if by and len(files) == 1 and (agreed := agreed_columns(readings[0], chosen)):
        readings, chosen = read_files(files, [*agreed.values()], replace(chosen, columns=[*agreed], tests=tests))
    if population is None and by is None and tell_size(readings, chosen):
        raise InputError(Message("command.no-population"))
    with writing_to(target):
        target.parent.mkdir(parents=True, exist_ok=True)

    def load(text: str) -> Job:
        return load_job(JobDocument(target.stem, text, Message("command.drafted-job"), target.parent))

    if by is None or table is None:
        drafted = draft(readings, source, chosen, load)
    else:

        def draft_one(name: str, own: DraftOptions) -> Draft:
            parts = [reading.of_group(name) for reading in readings]
            return draft(parts, source, own, lambda text: load(of_one_group(text, readings, name)))

        people = populations(readings[0].series, read_table(bundled.locate("dataset", table), by))
        drafted = draft_groups(readings[0], source.unstaged, chosen, people, draft_one)
        drafted = replace(
            drafted, groups=[*drafted.groups, Line("table", _from_job(target, table, "dataset"), "gives each its N")]
        )
    drafted = with_assumed(drafted, load(drafted.to_toml()))
    with writing_to(target):
        target.write_text(drafted.to_toml(), encoding="utf-8")
    notes = dict.fromkeys(note for reading in readings for note in reading.series.notes)
    tell(drafted.understood, (*notes, *drafted.notes))
    return target


def _from_job(job: Path, reference: str | os.PathLike[str], kind: bundled.Kind) -> str:
    """What a job at this path has to call a bundled name, or a path from the working folder."""
    if isinstance(reference, str) and reference in bundled.files(kind):
        return reference
    path = Path(reference).expanduser().resolve()
    try:
        relative = Path(os.path.relpath(path, job.resolve().parent)).as_posix()
    except ValueError:  # on another drive
        return path.as_posix()
    return f"./{relative}" if relative in bundled.files(kind) else relative
