"""Puts a draft together from what the series says, what is known of the disease, and what the parameters are for."""

from dataclasses import replace

from calib.base.messages import Message
from calib.drafting.ascertainment import reported_share_of
from calib.drafting.changes import with_changes
from calib.drafting.columns import choose_columns
from calib.drafting.data_lines import data_lines
from calib.drafting.dwell_times import dwell_times_for, in_whole_days
from calib.drafting.file_delay import delay_in_file
from calib.drafting.immunity import immunity_of
from calib.drafting.imports import import_lines
from calib.drafting.job_text import Draft
from calib.drafting.observations import FittedColumn, Observer
from calib.drafting.options import DraftOptions
from calib.drafting.outbreak import MULTI_YEAR_DAYS, Outbreak, outbreak_in
from calib.drafting.priors import batch_lines, duration_lines, parameter_lines, start_lines
from calib.drafting.replenishment import replenished
from calib.drafting.roles import roles_of
from calib.drafting.targets import Target, new_in, target_of
from calib.drafting.timing import delay_to, event_of, require_event_of_time
from calib.drafting.walks import WalkChoice, with_moving_share, with_walk
from calib.fitting.results.assumptions import Source
from calib.jobs.data import window_of
from calib.jobs.lines import Line
from calib.jobs.model_source import ModelSource
from calib.jobs.schema import DataTable
from calib.models.reproduction.next_generation import NextGeneration
from calib.readers.meaning.rolling import rolling_keys
from calib.readers.meaning.wording import period_notes, understood
from calib.readers.series import Series

_WHY_STAGES = "stages, which give the generation time its sd"
_SKIP_ZEROS = Line("leading_zeros", "skip", "an introduction must not be taken for sudden growth")
_SEED_BESIDE_IMPORTS = 0.05  # people; imports need no local case to start from
_LIGHT = [Line("effort", "light", "fewer draws, as each solves years"), Line("ess", 400), Line("budget", 2_000_000)]
_FEWER_DRAWS = [Line("ess", 1000, "fewer draws, as a wave that may turn for two reasons is slow to sample")]
_WHY_ZEROS = Message("draft.absent-is-zero")


class Drafter:
    """Makes drafts of one series and model, with or without a walk.

    `lead` is the fullest series of cases, which sets the scale and day 0.
    """

    def __init__(self, series: Series, data: DataTable, source: ModelSource, options: DraftOptions) -> None:
        self._series, self._data, self._options = series, data, options
        model = source.unstaged
        model = model.changed({"N": options.population}, {}) if "N" in model.parameters else model
        self._roles = roles_of(model)
        window = window_of(data, series, Message("command.drafted-job"))
        self._notes: list[str] = []
        self._timing = None
        self._stages: dict[str, int] = {}
        if options.timing:
            # A generation time that the user gave has no source, and is kept as it is.
            is_long = options.timing.source and window.last - window.first > MULTI_YEAR_DAYS
            dwell_times = dwell_times_for(
                model, self._roles, in_whole_days(options.timing) if is_long else options.timing
            )
            self._timing = options.timing, dwell_times
            model = model.changed(dwell_times.values, {})
            self._stages = dict.fromkeys(source.stages, 1) | dwell_times.stages
            self._notes += dwell_times.notes
        self._model = model
        columns = choose_columns(series, options.columns, options.per, self._notes, options.imported)
        imports = series.meanings[options.imported] if options.imported else None
        fitted = [
            FittedColumn(
                column,
                target_of(column, model, self._roles, is_alone=len(columns) == 1),
                outbreak_in(column, series.table.index, window, options.population, imports),
            )
            for column in columns
        ]
        lead = max(
            fitted,
            key=lambda candidate: (
                candidate.target.of == "cases",
                not candidate.target.is_part,
                candidate.outbreak.daily,
            ),
        )
        self.lead = self._as_lead(lead)
        self._fitted = [self.lead if candidate is lead else candidate for candidate in fitted]
        event, reason = event_of(series.time_name, lead.column.name, options)
        require_event_of_time(series, options)
        is_given = options.given_delay is not None or event == "onset"
        self.delay = delay_to(event, reason, options, None if is_given else delay_in_file(series, window, self._notes))
        self.reported = reported_share_of(self.lead, event, model, options)
        self.immunity = immunity_of(model, options, lead.outbreak, self.reported.usual)
        self._notes += [*lead.outbreak.notes, *self.immunity.notes]
        self._observer = Observer(
            series=series,
            window=window,
            model=model,
            roles=self._roles,
            options=options,
            dwell_times=self._timing[1] if self._timing else None,
            lead=self.lead,
            event=event,
            delay=self.delay,
        )

    def _as_lead(self, fitted: FittedColumn) -> FittedColumn:
        """A column in the role of the lead.

        Deaths that are not the model's own are then cases of which few are reported, and late.
        """
        if fitted.target.of == "deaths" and (fitted.target.is_part or self._options.given_delay):
            return replace(fitted, target=Target(new_in(self._roles.cases), "cases"))
        return fitted

    @property
    def knows_timing(self) -> bool:
        """Whether a generation time is known."""
        return self._timing is not None

    @property
    def cases(self) -> float:
        """About how many cases the lead stands for in all, were every one reported."""
        return self.lead.cases(self.lead.outbreak.daily) * self.lead.outbreak.last_day

    def drafted(
        self, walk_choice: WalkChoice | None, *, is_on_trial: bool = False, is_contained: bool = False
    ) -> Draft:
        """The draft with this walk, or with constant transmission.

        An outbreak that `is_contained` has few unseen cases.

        Evidence can be compared only on the same rows, so a draft that `is_on_trial` fits those that a walk would.
        """
        model, roles, lead, options = self._model, self._roles, self.lead, self._options
        reported = self.reported.above(walk_choice.least_share) if walk_choice else self.reported
        has_walk = walk_choice is not None
        dwell_times = self._timing[1] if self._timing else None
        durations, define = duration_lines(model, roles, self._timing, has_walk=has_walk)
        define += start_lines(model, roles, dwell_times, self.immunity) if dwell_times else []
        first_cases = lead.cases(lead.outbreak.first_daily)
        fewest = _SEED_BESIDE_IMPORTS if options.imported else 1.0
        parameters = parameter_lines(model, roles, first_cases, durations, dwell_times, reported, self.immunity, fewest)
        seen = None if has_walk else self.cases / options.population / (1 - self.immunity.typical)
        parameters += reported.highest() if is_contained else reported.lines(seen)
        outbreak = self._from_first_infections() if has_walk or is_on_trial else lead.outbreak
        notes, observe = list(self._notes), []
        for number, fitted in enumerate(self._fitted, 1):
            suffix = str(number) if len(self._fitted) > 1 else ""
            observed = self._observer.of(fitted, suffix, reported.name, has_walk=has_walk, is_on_trial=is_on_trial)
            skips_zeros = fitted is lead and outbreak.head_start and not options.imported
            observe.append([*observed.lines, _SKIP_ZEROS] if skips_zeros else observed.lines)
            parameters += observed.parameters
            notes += observed.notes
        if drift := NextGeneration(model).drift(model.parameters):
            notes.append(drift.message)
        series = self._series
        columns = [fitted.column for fitted in self._fitted]
        decided = {**series.decided, **({"time_unit": series.unit} if series.unit != "day" else {})}
        read = [*(column.name for column in columns), *filter(None, [options.imported])]
        decided |= rolling_keys({name: series.meanings[name] for name in read})
        if not any(series.meanings[name].restarts for name in read):
            decided.pop("resets", None)
        if any(column.meaning.lacks_zeros for column in columns):
            decided["absent"] = "zero"
            notes.append(_WHY_ZEROS)
        people = options.population / lead.column.per if lead.column.per else 1
        chosen = replace(series, meanings={column.name: column.meaning for column in columns})
        drafted = Draft(
            model=options.reference,
            disease=options.named_disease.name if options.named_disease else None,
            data=data_lines(self._data, decided, outbreak),
            parameters=parameters,
            define=define,
            tables={
                "stages": [Line(state, count, _WHY_STAGES) for state, count in self._stages.items()],
                "imports": import_lines(series, options.imported, lead.column) if options.imported else [],
                "mcmc": _mcmc_lines(lead.outbreak, walk_choice),
                "batch": batch_lines(
                    model, roles, lead.cases(people) / reported.typical, dwell_times.seed_days if dwell_times else None
                ),
            },
            observe=observe,
            sources=self._sources,
            understood=understood(chosen),
            notes=period_notes(chosen, [column.name for column in columns if not column.meaning.lacks_zeros]) + notes,
        )
        if options.changes:
            drafted = with_changes(drafted, model, roles.transmission, outbreak, options.changes)
        if walk_choice:
            drafted = self._with_walks(drafted, walk_choice)
        if lead.target.of == "ill":
            return drafted
        infected = self.cases / reported.usual.high / options.population
        return replenished(drafted, model, options.named_disease, lead.outbreak, infected, has_walk=has_walk)

    def _from_first_infections(self) -> Outbreak:
        """The lead's outbreak with day 0 moved back to its first infections, for a walk.

        Before day 0 growth is steady, so a walk begins as many weeks before the first case as its infection was.
        """
        outbreak, delay = self.lead.outbreak, self._observer.delay_of_lead
        return outbreak.begun_earlier(7 * round(delay / 7)) if not outbreak.earlier else outbreak

    @property
    def _sources(self) -> dict[str, Source]:
        """Where each of the draft's assumptions comes from."""
        timing = self._options.timing
        return {
            "generation_time": "default" if timing is None else "table" if timing.source else "user",
            "delay": self.delay.source if self.delay else "default",
            "reported_share": self.reported.source,
            "immune": self.immunity.source,
            "R0": "table",
            "imports": "user" if self._options.imported else "default",
        }

    def _with_walks(self, drafted: Draft, walk_choice: WalkChoice) -> Draft:
        """The draft with a walk of transmission, and of the share of each series but the lead."""
        drafted = with_walk(drafted, self._model, self._roles, self.lead.outbreak, walk_choice)
        for number, fitted in enumerate(self._fitted, 1):
            if fitted is not self.lead:
                drafted = with_moving_share(drafted, self._model, f"share{number}", self.lead.outbreak)
        return drafted


def _mcmc_lines(outbreak: Outbreak, walk_choice: WalkChoice | None) -> list[Line]:
    """The lines of [mcmc]: less effort for a job that is slow to solve or to sample."""
    if outbreak.last_day > MULTI_YEAR_DAYS:
        return list(_LIGHT)
    return list(_FEWER_DRAWS) if walk_choice and walk_choice.has_min_sd else []
