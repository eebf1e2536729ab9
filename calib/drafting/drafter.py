"""Puts a draft together from what the series says, what is known of the disease, and what the parameters are for."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calib.base.messages import Message
from calib.drafting.ascertainment import reported_share_of
from calib.drafting.changes import with_changes
from calib.drafting.columns import Column
from calib.drafting.data_lines import data_lines, decided_for, name_of, own_data_lines
from calib.drafting.dwell_times import dwell_times_for, in_whole_days
from calib.drafting.file_delay import delay_in_file
from calib.drafting.immunity import immunity_of, with_earlier_infections
from calib.drafting.imports import import_lines
from calib.drafting.job_text import Draft
from calib.drafting.lead import fitted_columns, lead_of
from calib.drafting.observations import FittedColumn, Observed, Observer
from calib.drafting.options import DraftOptions
from calib.drafting.outbreak import MULTI_YEAR_DAYS, Outbreak
from calib.drafting.priors import (
    arguments_of,
    batch_lines,
    duration_lines,
    own_start_lines,
    parameter_lines,
    start_lines,
    with_seeds_fixed,
)
from calib.drafting.reading import Reading
from calib.drafting.replenishment import replenished
from calib.drafting.roles import roles_of
from calib.drafting.signals import UNTOLD_INFECTIONS, SignalObserver
from calib.drafting.targets import Target, new_in
from calib.drafting.timing import delay_to, event_of, require_event_of_time
from calib.drafting.walks import WalkChoice, with_moving_scales, with_moving_share, with_walk
from calib.fitting.results.assumptions import Source
from calib.jobs.lines import Line
from calib.jobs.model_source import ModelSource
from calib.jobs.own_start import FIRST_ROWS
from calib.jobs.parameters.population import IMMUNE
from calib.models.reproduction.next_generation import NextGeneration
from calib.readers.meaning.wording import period_notes, understood

_WHY_STAGES = "stages, which give the generation time its sd"
_SKIP_ZEROS = Line("leading_zeros", "skip", "an introduction must not be taken for sudden growth")
_SEED_BESIDE_IMPORTS = 0.05  # people; imports need no local case to start from
_LIGHT = [Line("effort", "light", "fewer draws, as each solves years"), Line("ess", 400), Line("budget", 2_000_000)]
_FEWER_DRAWS = [Line("ess", 1000, "fewer draws, as a wave that may turn for two reasons is slow to sample")]
_WHY_ZEROS = Message("draft.absent-is-zero")
_NO_SIZE = Message("draft.no-size")


class Drafter:
    """Makes drafts for some files and a model, with or without a walk.

    `lead` is the fullest series of cases, which sets the scale and day 0.
    """

    def __init__(self, readings: Sequence[Reading], source: ModelSource, options: DraftOptions) -> None:
        self._first, self._options = readings[0], options
        model = source.unstaged
        model = model.changed({"N": options.population}, {}) if "N" in model.parameters else model
        self._roles = roles_of(model)
        self._notes: list[str] = []
        fitted = fitted_columns(readings, model, self._roles, options, self._notes)
        lead = lead_of(fitted)
        series, window = lead.column.series, lead.window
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
        self.lead = self._as_lead(lead)
        self._fitted = [self.lead if candidate is lead else candidate for candidate in fitted]
        event, reason = event_of(series.time_name, lead.column.name, options)
        require_event_of_time(series, options)
        is_given = options.given_delay is not None or event == "onset"
        self.delay = delay_to(event, reason, options, None if is_given else delay_in_file(series, window, self._notes))
        self.reported = reported_share_of(self.lead, event, model, options)
        self.immunity = immunity_of(model, options, lead.outbreak, self.reported.usual)
        if lead.column.signal == "antibodies":
            self.immunity = with_earlier_infections(self.immunity, model)
        self._notes += [*lead.outbreak.notes, *self.immunity.notes]
        self._signals = SignalObserver(
            fitted=self._fitted,
            lead=self.lead,
            model=model,
            roles=self._roles,
            options=options,
            delay=self.delay,
            immune=IMMUNE if self.immunity.lines else "",
        )
        self._observer = Observer(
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
        first_cases = lead.cases(lead.outbreak.first_daily) if lead.tells_size else UNTOLD_INFECTIONS
        fewest = _SEED_BESIDE_IMPORTS if options.imported else 1.0 if lead.tells_size else 0.0
        parameters = parameter_lines(model, roles, first_cases, durations, dwell_times, reported, self.immunity, fewest)
        parameters = parameters if lead.tells_size else with_seeds_fixed(parameters, roles)
        seen = None if has_walk else self.cases / options.population / (1 - self.immunity.typical)
        parameters += reported.highest() if is_contained else reported.lines(seen)
        begins_earlier = has_walk or is_on_trial or lead.column.signal == "antibodies"
        outbreak = self._from_first_infections() if begins_earlier else lead.outbreak
        columns = [fitted.column for fitted in self._fitted]
        notes, observe, each = list(self._notes), [], list[Observed]()
        for number, fitted in enumerate(self._fitted, 1):
            suffix, taken = str(number) if len(self._fitted) > 1 else "", {line.name for line in parameters}
            if fitted.column.signal:
                observed = self._signals.of(fitted, suffix, reported.name)
            else:
                observed = self._observer.of(
                    fitted, suffix, reported.name, taken, has_walk=has_walk, is_on_trial=is_on_trial
                )
            skips_zeros = fitted is lead and outbreak.head_start and not (options.imported or lead.column.signal)
            observe.append(
                [*own_data_lines(fitted.column, columns), *observed.lines, *[_SKIP_ZEROS] * bool(skips_zeros)]
            )
            parameters += [line for line in observed.parameters if line.name not in taken]
            notes += observed.notes
            each.append(observed)
        if drift := NextGeneration(model).drift(model.parameters):
            notes.append(drift.message)
        series = self._first.series
        of_first = [column for column in columns if column.series is series]
        decided = {} if self._first.site else decided_for(series, of_first, [*filter(None, [options.imported])])
        notes += [_WHY_ZEROS] if any(column.meaning.lacks_zeros for column in columns) else []
        notes += [] if lead.tells_size else [_NO_SIZE]
        alone = [replace(column.series, meanings={name_of(column, columns): column.meaning}) for column in columns]
        drafted = Draft(
            model=options.reference,
            disease=options.named_disease.name if options.named_disease else None,
            data=data_lines(self._first.data, decided, outbreak),
            parameters=parameters,
            define=define,
            derived=[line for observed in each for line in observed.derived],
            tables={
                "stages": [Line(state, count, _WHY_STAGES) for state, count in self._stages.items()],
                "imports": import_lines(series, options.imported, lead.column) if options.imported else [],
                "mcmc": _mcmc_lines(lead.outbreak, walk_choice),
                "batch": self._batch_lines(
                    parameters, each[[own is lead for own in self._fitted].index(True)].share, reported.typical
                ),
            },
            observe=observe,
            sources=self._sources | {name: source for observed in each for name, source in observed.sources.items()},
            understood=[*dict.fromkeys(line for own in alone for line in understood(own))],
            notes=[*dict.fromkeys([*_period_notes(columns), *notes])],
        )
        if options.changes:
            drafted = with_changes(drafted, model, roles.transmission, outbreak, options.changes)
        if walk_choice:
            drafted = self._with_walks(drafted, walk_choice, each)
        if lead.target.of == "ill" or not lead.tells_size:
            return drafted
        infected = self.cases / reported.usual.high / options.population
        return replenished(drafted, model, options.named_disease, lead.outbreak, infected, has_walk=has_walk)

    def _from_first_infections(self) -> Outbreak:
        """The lead's outbreak with day 0 moved back to its first infections, for a walk.

        Before day 0 growth is steady, so a walk begins as many weeks before the first case as its infection was.
        """
        outbreak = self.lead.outbreak
        delay = self._signals.lag_of_lead if self.lead.column.signal else self._observer.delay_of_lead
        return outbreak.begun_earlier(7 * round(delay / 7)) if not outbreak.earlier else outbreak

    @property
    def _sources(self) -> dict[str, Source]:
        """Where each of the draft's assumptions comes from."""
        timing, disease = self._options.timing, self._options.named_disease
        return {
            "generation_time": "default" if timing is None else "table" if timing.source else "user",
            "delay": self.delay.source if self.delay else "default",
            "death_delay": "user" if self._options.given_death_delay else "table" if disease else "default",
            "reported_share": self.reported.source,
            "immune": self.immunity.source,
            "R0": "table",
            "imports": "user" if self._options.imported else "default",
        }

    def _with_walks(self, drafted: Draft, walk_choice: WalkChoice, each: Sequence[Observed]) -> Draft:
        """The draft with a walk of transmission; and beside other series, of each one's share or scale."""
        drafted = with_walk(drafted, self._model, self._roles, self.lead.outbreak, walk_choice, self._options.timing)
        shares = {observed.share: fitted for fitted, observed in zip(self._fitted, each, strict=True) if observed.share}
        for name, fitted in shares.items():
            if fitted is not self.lead and not fitted.column.signal:
                drafted = with_moving_share(drafted, self._model, name, self.lead.outbreak)
        scales = [name for name, fitted in shares.items() if fitted.column.signal and len(each) > 1]
        return with_moving_scales(drafted, self._model, scales, self.lead.outbreak)

    def _batch_lines(self, parameters: Sequence[Line], scale: str, reported: float) -> list[Line]:
        """The lines of [batch]: what follows the first values of a region's lead is its seeds, or else its `scale`."""
        lead, column = self.lead, self.lead.column
        # As a batch measures a region's first values: times the flow, and as a share of those tested.
        values, table, flow = column.meaning.values, column.series.table, column.companions.flow
        values = values * table[flow].to_numpy(float) if flow else values
        values = values / np.where(column.trials > 0, column.trials, np.nan) if column.of else values
        first = np.nanmean(values[values > 0][:FIRST_ROWS])
        if not lead.tells_size:
            usual = next(arguments_of(line.value)[0] for line in parameters if line.name == scale)
            return own_start_lines({} if column.companions.logged else {scale: usual / first})
        people = self._options.population / column.per if column.per else 1
        cases = lead.outbreak.first_daily / first if column.signal else lead.cases(people) / reported
        return batch_lines(self._model, self._roles, cases, self._timing[1].seed_days if self._timing else None)


def _period_notes(columns: Sequence[Column]) -> list[str]:
    """The notes on the periods of the counts, for each series at once."""
    counts = [column for column in columns if not column.signal and not column.meaning.lacks_zeros]
    return [
        note
        for series in {id(column.series): column.series for column in counts}.values()
        for note in period_notes(series, [column.name for column in counts if column.series is series])
    ]


def _mcmc_lines(outbreak: Outbreak, walk_choice: WalkChoice | None) -> list[Line]:
    """The lines of [mcmc]: less effort for a job that is slow to solve or to sample."""
    if outbreak.last_day > MULTI_YEAR_DAYS:
        return list(_LIGHT)
    return list(_FEWER_DRAWS) if walk_choice and walk_choice.has_min_sd else []
