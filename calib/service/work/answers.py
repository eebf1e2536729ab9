"""What is asked of finished fits: a forecast, a scenario, a comparison."""

import base64
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal, TypeAlias

from calib.base import formats
from calib.base.errors import InputError, listing, located, quoted
from calib.base.labels import split_name
from calib.base.messages import Message, Option, has_code, in_option
from calib.jobs.job import Job
from calib.jobs.schema import as_moment
from calib.questions.inputs import changeable_inputs, input_names, is_input
from calib.questions.scenarios import TRANSMISSION
from calib.questions.subject import Settings
from calib.reports.answer import Answer
from calib.reports.answer_figures import curves_figure
from calib.runs.reopening import job_of
from calib.runs.run import Run
from calib.service.overview import overview_of
from calib.service.wording import for_the_page
from calib.verbs.compare import compare
from calib.verbs.forecast import forecast
from calib.verbs.scenario import scenario

Format: TypeAlias = Literal["json", "csv", "png"]

_DAYS_BEFORE = 42


@dataclass(frozen=True)
class Rendered:
    """An answer as the body of a response."""

    content: bytes
    format: Format


def _rendered(answer: Answer, wanted: Format, notes: tuple[str, ...] = ()) -> Rendered:
    if wanted == "csv":
        return Rendered(formats.to_csv(answer.table).encode(), wanted)
    if wanted == "png":
        return Rendered(answer.png(), wanted)
    content = {
        "table": answer.table.astype(object).where(answer.table.notna(), None).to_dict("records"),
        "notes": [for_the_page(note) for note in (*notes, *answer.notes)],
        "figure": "data:image/png;base64," + base64.b64encode(answer.png()).decode(),
    }
    return Rendered(formats.to_json(content).encode(), wanted)


def forecast_of(runs: Path | Mapping[str, Path], wanted: Format, notes: tuple[str, ...], **options: Any) -> Rendered:
    """The forecast of a run, or of runs by region, in the format `wanted`. `notes` come before its own."""
    opened = Run(runs) if isinstance(runs, Path) else {name: Run(run) for name, run in runs.items()}
    return _rendered(forecast(opened, **options), wanted, notes)


def scenario_choices(folder: Path) -> dict[str, list[str]]:
    """The inputs that a scenario of this run can change, and the series that it can be asked for."""
    job = job_of(Run(folder))
    fitted = job.problem.observations
    return {
        "inputs": changeable_inputs(job.model),
        "observed": [*dict.fromkeys([*(series.name for series in fitted), *(series.label for series in fitted)])],
    }


def scenario_of(
    folder: Path,
    wanted: Format,
    *,
    reduction: float,
    changed: str,
    since: str | None,
    days: int,
    observed: Sequence[str],
    observed_from: str | None,
) -> Rendered:
    """What is `observed` up to the last of `days` ahead, with and without a `reduction` of transmission or an input.

    With no series named, it is the infections up to and on that day. The verb's usual questions are about the whole
    trajectory, and the peak of a long series lies in the past.
    """
    job = job_of(run := Run(folder))
    calendar, reach = job.calendar, job.problem.reach
    if changed != TRANSMISSION and not is_input(job.model, changed):
        known = listing([TRANSMISSION, *input_names(job.model)])
        raise InputError(Message("question.not-an-input", name=quoted(changed), known=known))
    last = reach + days
    with located(in_option("since", quoted(since))):
        first = calendar.day(as_moment(since)) if since is not None else reach if changed == TRANSMISSION else 0
        if not 0 <= first < last:
            raise InputError(Message("service.change-out-of-range", first=calendar.label(0), last=calendar.label(last)))
    with located(in_option("observed-from", quoted(observed_from))):
        counted_from = None if observed_from is None else calendar.day(as_moment(observed_from))
    name = f"{changed} {'down' if reduction >= 0 else 'up'} {100 * abs(reduction):.3g}%"
    change: dict[str, Settings] = {
        name: {changed: 1 - reduction if changed == TRANSMISSION else f"{1 - reduction!r} * {split_name(changed)[0]}"}
    }
    with _without_the_changes_place():
        if observed or observed_from is not None:
            whole = scenario(run, last, change, since=first, observed=observed, observed_from=counted_from)
        else:
            whole = _infections(run, job, change, first, last)
    notes: list[str] = [Message("service.change-holds-from", first=calendar.label(first))]
    notes += [note for note in whole.notes if not has_code(note, "run.still-changing")]
    return _rendered(replace(whole, notes=tuple(notes)), wanted)


def _infections(run: Run, job: Job, change: Mapping[str, Settings], first: float, last: float) -> Answer:
    """The infections up to and on the day `last`, with and without a `change` from the day `first`."""
    calendar, flows = job.calendar, job.model.pattern.infection_flows
    if not flows:
        raise InputError(Message("service.no-infection-flows"))
    total, daily = (" + ".join(f"{counter}({name})" for name in flows) for counter in ("total", "new"))
    whole = scenario(run, last, change, since=first, final=[total, daily])
    end = calendar.label(last)
    table = whole.table.assign(quantity=[f"infections up to {end}", f"infections on {end}"] * 2)
    curves = whole.details["series"]
    curves = curves[(curves["curve"] == daily) & (curves["t"] >= min(first, job.problem.reach) - _DAYS_BEFORE)]
    curves = curves.assign(curve="infections a day")
    return Answer(table, lambda: curves_figure(curves, [], calendar), notes=whole.notes)


@contextmanager
def _without_the_changes_place() -> Iterator[None]:
    """There is one scenario here, and the page's field "change" is another thing than the verb's option."""
    try:
        yield
    except InputError as error:
        option = error.place.arguments.get("option") if isinstance(error.place, Message) else None
        if isinstance(option, Option) and option.name == "change":
            raise InputError(error.message) from None
        raise


def comparison_of(folders: Mapping[str, Path]) -> dict[str, Any]:
    """The fits' overviews side by side, and their ranking. Only fits of the same data can be ranked."""
    runs = {name: Run(folder) for name, folder in folders.items()}
    try:
        ranked = compare(*runs.values(), names=[*runs])
        ranking, notes = ranked.table.to_dict("records"), ranked.notes
    except InputError as error:
        ranking, notes = None, (error.message,)
    fits = [{"name": name, **overview_of(run)} for name, run in runs.items()]
    return dict(formats.plain({"fits": fits, "ranking": ranking, "notes": [*map(for_the_page, notes)]}))
