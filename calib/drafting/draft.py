"""Puts a draft together from what the series says and what the model's parameters are for."""

from collections.abc import Callable
from dataclasses import replace

from calib.drafting.chance import MAY_BE_SLOW, TOO_SLOW, fit_if_chance_matters, is_short, with_chance
from calib.drafting.changes import with_changes
from calib.drafting.columns import choose_columns
from calib.drafting.data_lines import data_lines
from calib.drafting.job_text import Draft
from calib.drafting.moving import with_delays_fixed, with_moving_share, with_walk, with_waning
from calib.drafting.observing import Fitted, Observer
from calib.drafting.outbreak import outbreak_in
from calib.drafting.priors import batch_lines, duration_lines, parameter_lines
from calib.drafting.roles import roles_of
from calib.drafting.stays import stays_for
from calib.drafting.targets import target_of
from calib.drafting.trials import Form, Trials, estimates
from calib.drafting.wishes import Wishes
from calib.jobs.job import Job
from calib.jobs.job_data import window_of
from calib.jobs.lines import Line
from calib.jobs.model_source import ModelSource
from calib.jobs.schema import DataTable
from calib.jobs.widening import LARGE_OUTBREAK, counts_people
from calib.models.reproduction import NextGeneration
from calib.readers.meaning.wording import period_notes, understood
from calib.readers.series import Series

_USUAL_ATTACK = 0.6
_LEAST_WALK_DAYS, _LONG_DAYS = 21, 300
_WHY_STAGES = "stages, which give the generation time its sd"
_WHY_SHARE = (
    "The wave turns after too few cases for this population, and a reported share explains that. If transmission fell "
    "instead, as in a lockdown, add --walk or --change."
)
_WHY_CHANCE = "in so small an outbreak, chance in who infects whom matters"
_WHY_ZEROS = (
    'No row is zero although the counts are small, so the job has absent = "zero": a date without a row had no case. '
    "If such dates are unknown, add --absent missing."
)


def draft(series: Series, data: DataTable, source: ModelSource, wishes: Wishes, load: Callable[[str], Job]) -> Draft:
    """`data` is how `series` was read. `load` binds the text of a draft to the same data, which also checks it."""
    drafter = _Drafter(series, data, source, wishes)
    forms = drafter.forms
    first = load(drafter.drafted(forms[0]).to_toml())

    # Evidence can be compared only on the same rows.
    trials = Trials(lambda form: first.rewritten(drafter.drafted(form, skips_wild_rows="walk" in forms).to_toml()))
    form, notes = trials.best(forms), []
    if wishes.chance:
        drafted = with_chance(drafter.drafted(form), "chance in who infects whom, as was asked")
        first.rewritten(drafted.to_toml())
        return drafted
    steady = [one for one in forms if one != "walk"] if wishes.chance is None and drafter.may_be_small(first) else []
    if steady and not (form == "walk" and trials.walk_exceeds_chance()):
        drafted = with_chance(drafter.drafted(trials.best(steady)), _WHY_CHANCE)
        if (optimum := fit_if_chance_matters(drafted, first)) and is_short(optimum):
            return replace(drafted, notes=[*drafted.notes, MAY_BE_SLOW])
        notes = [TOO_SLOW] * bool(optimum and form != "walk")
    drafted = with_delays_fixed(drafter.drafted(form), lambda text: estimates(first.rewritten(text)))
    return replace(drafted, notes=drafted.notes + notes)


class _Drafter:
    def __init__(self, series: Series, data: DataTable, source: ModelSource, wishes: Wishes) -> None:
        self._series, self._data, self._wishes, model = series, data, wishes, source.unstaged
        model = model.changed({"N": wishes.population}, {}) if "N" in model.parameters else model
        self._roles, window = roles_of(model), window_of(data, series, "the drafted job")
        self._notes: list[str] = []
        self._timing, self._stages = None, dict[str, int]()
        if wishes.timing:
            self._timing = wishes.timing, (stays := stays_for(model, self._roles, wishes.timing))
            model, self._stages = model.changed(stays.values, {}), dict.fromkeys(source.stages, 1) | stays.stages
            self._notes += stays.notes
        self._model, columns = model, choose_columns(series, wishes.columns, wishes.per, self._notes)
        self._fitted = [
            Fitted(
                column,
                target_of(column, model, self._roles, is_alone=len(columns) == 1),
                outbreak_in(column, series.table.index, window, wishes.population),
            )
            for column in columns
        ]
        # The fullest series of cases sets the scale and day 0.
        self._lead = max(
            self._fitted, key=lambda one: (one.target.of == "cases", not one.target.is_part, one.outbreak.daily)
        )
        self._notes += self._lead.outbreak.notes
        self._observer = Observer(
            series=series,
            window=window,
            model=model,
            roles=self._roles,
            wishes=wishes,
            stays=self._timing[1] if self._timing else None,
            lead=self._lead,
        )

    @property
    def forms(self) -> list[Form]:
        """Those that the wishes and the length of the series leave open, the simplest first."""
        wishes, lead = self._wishes, self._lead
        is_left_open = wishes.walk is None and not wishes.chance
        if wishes.walk or (is_left_open and not wishes.changes and lead.outbreak.last_day > _LONG_DAYS):
            return ["walk"]
        if wishes.changes or lead.outbreak.last_day > _LONG_DAYS:
            return ["simple"]
        may_share = wishes.reported_share is None and not lead.target.is_part and self._share_if_it_ran_its_course < 0.7
        may_walk = is_left_open and lead.outbreak.last_day >= _LEAST_WALK_DAYS
        is_open: dict[Form, bool] = {"simple": True, "share": may_share, "walk": may_walk}
        return [form for form in is_open if is_open[form]]

    def may_be_small(self, job: Job) -> bool:
        return self._cases < 2 * LARGE_OUTBREAK and counts_people(job)

    @property
    def _cases(self) -> float:
        return self._lead.cases(self._lead.outbreak.daily) * self._lead.outbreak.last_day

    @property
    def _share_if_it_ran_its_course(self) -> float:
        return self._cases / (_USUAL_ATTACK * self._wishes.population)

    def drafted(self, form: Form, *, skips_wild_rows: bool = False) -> Draft:
        model, roles, lead, wishes = self._model, self._roles, self._lead, self._wishes
        share = self._share_if_it_ran_its_course if form == "share" else wishes.reported_share or 1
        seed_days = self._timing[1].seed_days if self._timing else None
        durations, define = duration_lines(model, roles, self._timing, has_walk=form == "walk")
        parameters = parameter_lines(model, roles, lead.cases(lead.outbreak.first_daily) / share, durations, seed_days)
        notes, observe, reported = list(self._notes), [], ""
        if share < 1:
            parameters.append(_reported_line(reported := model.unused_name("reported"), share, is_free=form == "share"))
            notes += [_WHY_SHARE] * (form == "share")
        skips = form == "walk" or skips_wild_rows
        for number, one in enumerate(self._fitted, 1):
            suffix = str(number) if len(self._fitted) > 1 else ""
            observed = self._observer.of(one, suffix, reported, has_walk=form == "walk", skips_wild_rows=skips)
            observe.append(observed.lines)
            parameters += observed.parameters
            notes += observed.notes
        if drift := NextGeneration(model).drift(model.parameters):
            notes.append(str(drift))
        series, columns = self._series, [one.column for one in self._fitted]
        decided = {**series.decided, **({"time_unit": series.unit} if series.unit != "day" else {})}
        if any(column.meaning.lacks_zeros for column in columns):
            decided["absent"] = "zero"
            notes.append(_WHY_ZEROS)
        people = wishes.population / lead.column.per if lead.column.per else 1
        chosen = replace(series, meanings={column.name: column.meaning for column in columns})
        drafted = Draft(
            model=wishes.reference,
            data=data_lines(self._data, decided, lead.outbreak),
            parameters=parameters,
            define=define,
            tables={
                "stages": [Line(state, count, _WHY_STAGES) for state, count in self._stages.items()],
                "batch": batch_lines(model, roles, lead.cases(people) / share, seed_days),
            },
            observe=observe,
            understood=understood(chosen),
            notes=period_notes(chosen, [one.name for one in columns if not one.meaning.lacks_zeros]) + notes,
        )
        if wishes.changes:
            drafted = with_changes(drafted, model, roles.transmission, lead.outbreak, wishes.changes)
        return self._walking(drafted, share) if form == "walk" else drafted

    def _walking(self, drafted: Draft, share: float) -> Draft:
        """`share` of the cases is reported."""
        model, roles, lead, wishes = self._model, self._roles, self._lead, self._wishes
        why = (
            "as was asked"
            if wishes.walk
            else "as the series is long"
            if lead.outbreak.last_day > _LONG_DAYS
            else "as a steady rate fits clearly worse"
        )
        drafted = with_walk(drafted, model, roles, lead.outbreak, why)
        for number, one in enumerate(self._fitted, 1):
            drafted = drafted if one is lead else with_moving_share(drafted, model, f"share{number}", lead.outbreak)
        if lead.target.of == "ill":
            return drafted
        return with_waning(drafted, model, lead.outbreak, share / lead.cases(1))


def _reported_line(name: str, share: float, *, is_free: bool) -> Line:
    if not is_free:
        return Line(name, share, "the share of the cases that is reported")
    prior = {"prior": f"lognormal({share:.2g}, 1.5)", "max": 1}
    return Line(name, prior, "the share reported; the wave turns too early for this population")
