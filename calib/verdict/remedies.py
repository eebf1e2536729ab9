"""Remedies for a model that misses its data, as edits of the job's tables."""

import copy
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from typing import Any, TypeAlias

import numpy as np
import tomlkit

from calib.base.arrays import Array
from calib.base.diseases import Range
from calib.fitting.results.samples import is_sample
from calib.jobs.job import Job
from calib.jobs.lines import Line, written_day
from calib.jobs.parameters.plausible import share_prior, usual_share
from calib.models.expressions.graph import COUNTERS, ZERO, leaves
from calib.models.time_varying import TRANSMISSION
from calib.models.transmission import seed_parameters, transmission_parameters
from calib.verdict.advice import may_allow_faults
from calib.verdict.gaps import Gap, WeekdayEffect

Tables: TypeAlias = dict[str, Any]

MAX_CHANGES = 3
# A trial's priors hardly bind. The advice then centres narrower ones on what the trial found, but a share keeps the
# range that is plausible.
_TRIAL_FACTOR, _TRIAL_SEED_SIGMA = "lognormal(1, 1.5)", 5
_CHANGE_REACH = 10
_WALK_SD = "lognormal(0.12, 0.9)"
_FEW_CASES, _FLAT = 0.05, 1.3


@dataclass(frozen=True)
class Plan:
    """Which remedies a job gets.

    `shares`, `faults` and `weeks` go by the observation's number; `start` and `end` are days.
    """

    seeds: tuple[str, ...] = ()
    shares: tuple[int, ...] = ()
    faults: tuple[int, ...] = ()
    changes: int = 0
    start: float | None = None
    end: float | None = None
    weeks: Mapping[int, WeekdayEffect] = field(default_factory=dict)


class Remedies:
    """What can be tried on one job, and the job's tables with a plan written in."""

    def __init__(self, job: Job) -> None:
        self._job = job
        model = job.model.without_imports
        self.tables: Tables = tomlkit.parse(job.stored_text).unwrap()
        self._original = transmission_parameters(job.source.model) if model.reproduction else []
        self.seeds = tuple(name for name in seed_parameters(model) if model.parameters[name] > 0 and job.tells_size)
        self.can_change = bool(self._original)
        self.shares = tuple(index for index in range(len(job.problem.observations)) if self._lacks_a_share(index))
        self.faults = tuple(
            index
            for index, observation in enumerate(job.problem.observations)
            if may_allow_faults(observation) and job.table_of(observation).outliers == "fit"
        )

    def _lacks_a_share(self, index: int) -> bool:
        """Whether the observation takes every case to be reported: it counts them, and has no free ascertainment."""
        observation, model = self._job.problem.observations[index], self._job.model.without_imports
        names = set(leaves([observation.mean]))
        states = names & set(model.states)
        counts_cases = bool(leaves([observation.mean], *COUNTERS) or states)
        counts_cases &= all(model.disease_free[state] is ZERO for state in states)
        free_factors = (names & set(self._job.problem.names)) - set(leaves(model.rates.values()))
        return counts_cases and not free_factors and not is_sample(observation)

    def usual_share(self, index: int) -> Range:
        return usual_share(self._job, self._job.problem.observations[index])

    def share_name(self, index: int) -> str:
        return self._unused(_numbered("reported", index, len(self._job.problem.observations)))

    def change_names(self, number: int) -> tuple[str, str]:
        """The day and the factor of a change, numbered from 0."""
        suffix = str(number + 1) if number else ""
        return self._unused(f"change{suffix}"), self._unused(f"factor{suffix}")

    @property
    def renamed(self) -> dict[str, str]:
        """The parameters that a change turns into definitions, and the names of their values before it."""
        defined = self.tables.get("define", {})
        return {name: self._unused(f"{name}_before") for name in self._original if name not in defined}

    def _unused(self, name: str) -> str:
        job = self._job
        while (
            job.model.knows(name)
            or any(name in series.table for series in job.data.series.values())
            or name in job.quantities.derived
        ):
            name += "_"
        return name

    def applied(self, plan: Plan, fitted: Mapping[str, float] | None = None) -> Tables:
        """The job's tables with the plan written in. Given a trial's `fitted` values, it has the priors to advise."""
        tables = copy.deepcopy(self.tables)
        parameters = tables.setdefault("parameters", {})
        for name in plan.seeds:
            centre, sigma = (fitted[name], 1.5) if fitted else (self._job.model.parameters[name], _TRIAL_SEED_SIGMA)
            parameters[name] = f"lognormal({_short(centre)}, {sigma})"
        for index in plan.shares:
            name = self.share_name(index)
            prior = share_prior(self.usual_share(index))
            parameters[name] = prior | ({"start": float(_short(min(fitted[name], 0.99)))} if fitted else {})
            _scale(tables["observe"][index], name)
        for index in plan.faults:
            tables["observe"][index]["outliers"] = "allow"
        for index, week in plan.weeks.items():
            if fitted is not None:
                tables["observe"][index]["weekday"] = True
                continue
            # A trial takes the factors as known, which spares it six parameters.
            name = self._unused(_numbered("weekday", index, len(tables["observe"])))
            tables.setdefault("define", {})[name] = _week_formula(week, self._job.model.unit_days, plan.start or 0)
            _scale(tables["observe"][index], name)
        if plan.start is not None:
            calendar = self._job.calendar
            first = min(_after(observation.times, plan.start) for observation in self._job.problem.observations)
            tables["data"] |= {"start": _moment(calendar.moment(plan.start)), "from": _moment(calendar.moment(first))}
        if plan.end is not None:
            tables["data"]["to"] = _moment(self._job.calendar.moment(plan.end))
        if plan.changes:
            self._add_changes(tables, plan, fitted)
        return tables

    def _add_changes(self, tables: Tables, plan: Plan, fitted: Mapping[str, float] | None) -> None:
        """Multiply the transmission parameters by a step for each change point, editing `tables` in place."""
        job = self._job
        parameters, define = tables["parameters"], tables.setdefault("define", {})
        unit = job.model.unit_days
        start = plan.start or 0
        steps = ""
        for name, before in self.renamed.items():
            parameters[before] = parameters.pop(name, job.model.parameters[name])
            for key, text in tables.get("derived", {}).items():
                tables["derived"][key] = re.sub(rf"\b{re.escape(name)}\b", before, str(text))
        last = float(plan.end or job.problem.times[-1]) - start
        for number in range(plan.changes):
            day, factor = self.change_names(number)
            ends = [0.0, last]
            if fitted:
                others = [fitted[self.change_names(other)[0]] * unit for other in range(plan.changes)]
                ends = _change_bounds(
                    fitted[day] * unit, others, last, max(_CHANGE_REACH, 2 * np.diff(job.problem.times).max())
                )
            dated = job.calendar.shifted(start)
            parameters[day] = f"uniform({', '.join(written_day(end, dated, unit) for end in ends)})"
            parameters[factor] = f"lognormal({_short(fitted[factor])}, 1)" if fitted else _TRIAL_FACTOR
            steps += f" * steps(t, 1, {day}, {factor})"
        for name in self._original:
            define[name] = (self.renamed.get(name) or _bracketed(str(define[name]))) + steps

    def walk_lines(self) -> tuple[str, ...]:
        """The lines that let transmission walk; none if the model has no parameter for it."""
        if not self.can_change:
            return ()
        name = self._unused(f"{TRANSMISSION}_sd")
        return "[parameters]", str(Line(name, _WALK_SD)), f"[walk.{TRANSMISSION}]", str(Line("sd", name))

    def lines(self, tables: Tables) -> tuple[str, ...]:
        """What a user must type to get these tables, as TOML."""
        replaces, lines = {new: old for old, new in self.renamed.items()}, []

        def add(title: str, old: Tables, new: Tables) -> None:
            changed = {key: value for key, value in new.items() if old.get(key) != value}
            if changed:
                lines.append(title)
            for key, value in changed.items():
                was = replaces.get(key, key)
                if was not in old:
                    remark = ""
                elif was == key:
                    remark = "in place of the old line"
                else:
                    remark = f"in place of the line for {was}"
                lines.append(str(Line(key, value, remark)))

        for name in ("data", "parameters", "define", "derived"):
            add(f"[{name}]", self.tables.get(name, {}), tables.get(name, {}))
        for number, (old, new) in enumerate(zip(self.tables["observe"], tables["observe"], strict=True), 1):
            add(f"[[observe]]  # number {number}" if len(tables["observe"]) > 1 else "[[observe]]", old, new)
        return tuple(lines)


def later_start(gap: Gap) -> float | None:
    """The last day on which few cases have occurred and the series has not begun to grow, if that is well in."""
    if is_sample(gap.observation):
        return None
    smooth, times = gap.smooth.clip(min=0), gap.observation.times
    so_far = np.cumsum(smooth)
    is_quiet = (so_far <= _FEW_CASES * so_far[-1]) & (smooth <= _FLAT * so_far / np.arange(1, len(smooth) + 1))
    row = int(np.flatnonzero(is_quiet).max(initial=0))
    return float(times[row]) if row >= 4 and times[row] - times[0] >= 7 else None


def _numbered(name: str, index: int, count: int) -> str:
    return f"{name}{index + 1}" if count > 1 else name


def _after(times: Array, day: float) -> float:
    return float(times[times > day].min(initial=np.inf))


def _moment(moment: date | float) -> date | float:
    return moment if isinstance(moment, date) or moment % 1 else int(moment)


def _change_bounds(day: float, others: list[float], last: float, reach: float) -> list[float]:
    """Whole days around a change, short of its neighbours so that the changes cannot swap."""
    low = max([0.0, day - reach, *((day + other) / 2 for other in others if other < day)])
    high = min([last, day + reach, *((day + other) / 2 for other in others if other > day)])
    return [float(np.floor(low)), float(max(np.ceil(high), np.floor(low) + 1))]


def _short(value: float) -> str:
    return f"{float(f'{value:.2g}'):g}"


def _bracketed(text: str) -> str:
    return f"({text})" if re.search("[-+]", text) else text


def _scale(observe: Tables, name: str) -> None:
    """Multiply an [[observe]] table's model by `name`, also where its noise is written in terms of that model."""
    old, new = observe["model"], f"{name} * {_bracketed(observe['model'])}"
    observe["model"] = new
    observe["noise"] = re.sub(rf"(?<![\w.]){re.escape(old)}(?![\w(])", lambda _: f"({new})", observe["noise"])


def _week_formula(week: WeekdayEffect, unit_days: float, start: float) -> str:
    """The week's factors as an expression of t: a Fourier series, whose three harmonics fit any seven values."""
    factors = np.ones(7)
    factors[(week.days - int(start)) % 7] = week.factors
    waves = np.fft.rfft(factors) / 3.5
    days = "t" if unit_days == 1 else f"{unit_days:g}*t"
    terms = [
        f" + {abs(wave):.3f}*cos({2 * number}*pi*{days}/7 + {np.angle(wave) % (2 * np.pi):.3f})"
        for number, wave in enumerate(waves[1:], 1)
    ]
    return f"max(0.001, {factors.mean():.3g}{''.join(terms)})"
