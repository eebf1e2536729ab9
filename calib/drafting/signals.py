"""The [[observe]] table of a signal that counts no cases: a share, a concentration or a survey."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from calib.base.arrays import Array, Mask
from calib.base.errors import InputError, quoted
from calib.base.messages import Message
from calib.base.signals import LOG_BASES, SURVEYS
from calib.base.units import DAYS_IN
from calib.drafting.columns import Column
from calib.drafting.day_of_week import has_day_of_week_effect
from calib.drafting.observations import FittedColumn, Observed
from calib.drafting.options import DraftOptions
from calib.drafting.profiles import DraftedProfile, profile_for
from calib.drafting.roles import Roles
from calib.drafting.targets import new_in
from calib.drafting.timing import Delay, delay_to, event_of
from calib.fitting.results.assumptions import Source
from calib.jobs.lines import Line
from calib.jobs.observe.outliers import paused_shares
from calib.models.model import Model
from calib.readers.meaning.companions import log_base
from calib.readers.meaning.signal_names import names_logarithm
from calib.readers.names import as_symbol
from calib.readers.non_detects import limit_name

# A day, at first, where no series tells their number.
UNTOLD_INFECTIONS = 1e-6
_SIGMA_OF_SCALE = 2.5
_SITES_WITH_OWN_NOISE = 6
_DAYS_BEFORE_ANTIBODIES = 14
_NOISE = {"share": "lognormal(0.1, 1)", "concentration": "lognormal(0.3, 0.7)", "survey": "lognormal(0.15, 0.8)"}
_LEAST_NOISE = 0.03
# A limit adds no noise to samples that lie so many times above it.
_FAR_ABOVE = 30
_ANTIBODY_TEST = {"sensitivity": "beta(14, 1.6)", "specificity": "beta(150, 1)"}
# The size of a beta-binomial, in usual samples: the variance is then about a tenth above the binomial's.
_SAMPLES_IN_SIZE = 10
_TAKEN = ("t", "pi", "size", "scale", "noise", "floor", "sensitivity", "specificity")


@dataclass(frozen=True, kw_only=True)
class SignalObserver:
    """Drafts the observation model of each signal among the `fitted` columns.

    `delay` is the lead's. `immune` is the parameter for those who had antibodies before day 0, if there is one.
    """

    fitted: Sequence[FittedColumn]
    lead: FittedColumn
    model: Model
    roles: Roles
    options: DraftOptions
    delay: Delay | None
    immune: str

    def of(self, fitted: FittedColumn, suffix: str, reported: str) -> Observed:
        """Draft one signal's table. `suffix` ends its parameters' names, and `reported` is that of the lead's share."""
        column, roles = fitted.column, self.roles
        if not roles.infections or (fitted.outbreak.days % 1).any():
            raise InputError(Message("draft.signal-impossible", column=quoted(column.name)))
        profile, delay = self._profile(fitted, suffix), self._delay(fitted)
        table = _Table(column, self, suffix, [*(profile.parameters if profile else ())])
        flows = roles.infections if profile or (delay and delay.is_from_infection) else roles.cases
        flow, scale = new_in(flows) if len(flows) == 1 else f"({new_in(flows)})", ""
        if column.signal in SURVEYS and profile:
            lines = _survey(table, flow, profile)
        else:
            why = f"{column.name} for one infection a day, in its own unit; only this is taken from the data"
            usual = self._scale(fitted) / (profile.total if profile else 1)
            scale = table.free("scale", f"lognormal({usual:.3g}, {_SIGMA_OF_SCALE})", why)
            lines = _index(table, " * ".join(filter(None, [reported, scale, flow])))
        if profile:
            lines += profile.lines
            table.sources["profile"] = profile.source
        elif delay and (days := delay.days).mean:
            lines.append(Line("delay", {"mean": days.mean, "sd": days.sd or days.mean / 2}, delay.why))
        if column.signal == "share" and _depends_on_weekday(fitted):
            lines.append(Line("weekday", True, "the share depends on the weekday"))
        lines += _period_lines(column)
        head = [Line("column", column.name), Line("signal", column.signal, column.meaning.reason)]
        notes: list[str] = (
            []
            if column.site
            else [Message("draft.compared.count", column=quoted(column.name), expression=lines[0].value)]
        )
        return Observed([*head, *lines], table.parameters, notes, table.sources, share=scale)

    @property
    def lag_of_lead(self) -> float:
        """The mean days until an infection shows in the lead. Antibodies also need time to add up."""
        if profile := self._profile(self.lead, ""):
            return profile.lag + (_DAYS_BEFORE_ANTIBODIES if self.lead.column.signal == "antibodies" else 0)
        return self.delay.days.mean if self.delay else 0.0

    @property
    def has_many_sites(self) -> bool:
        """Whether there are too many sites for each to have a noise of its own."""
        return sum(bool(own.column.site) for own in self.fitted) > _SITES_WITH_OWN_NOISE

    def _profile(self, fitted: FittedColumn, suffix: str) -> DraftedProfile | None:
        """A share has none. The sites of one column have the same."""
        column = fitted.column
        if column.signal == "share":
            return None
        alike = [own.column for own in self.fitted if own.column.name == column.name and own.column.signal]
        is_lead = any(own is self.lead.column for own in alike) if column.site else fitted is self.lead
        return profile_for(column, self.model, self.options, "" if column.site else suffix, is_lead=is_lead)

    def _delay(self, fitted: FittedColumn) -> Delay | None:
        """A share's delay. Beside the lead it is the usual one of its event, counted from where the lead's is."""
        if fitted is self.lead:
            return self.delay
        options = replace(self.options, delay=None, event=None)
        return delay_to(*event_of(fitted.column.series.time_name, fitted.column.name, options), options) or self.delay

    def _scale(self, fitted: FittedColumn) -> float:
        """A first guess at an index's value for one case a day."""
        lead = self.lead.outbreak
        if self.lead.tells_size:
            return fitted.outbreak.daily / self.lead.cases(lead.daily)
        return lead.first_daily / UNTOLD_INFECTIONS * (fitted.outbreak.daily / lead.daily)


@dataclass
class _Table:
    """The lines of one table as they are gathered."""

    column: Column
    setting: SignalObserver
    suffix: str
    parameters: list[Line] = field(default_factory=list)
    sources: dict[str, Source] = field(default_factory=dict)

    @property
    def paused(self) -> Mask:
        """The rows of a share that are 0 as nobody reported."""
        column = self.column
        lengths = np.nan_to_num(column.meaning.lengths * DAYS_IN[column.series.unit], nan=1)
        return paused_shares(column.meaning.values, lengths) & (column.signal == "share")

    def free(self, name: str, entry: object, why: str, *, is_shared: bool = False) -> str:
        """Add a parameter, and return its name."""
        name = self.setting.model.unused_name(name + ("" if is_shared else self.suffix))
        self.parameters.append(Line(name, entry, why))
        return name

    def known(self, column: str) -> str:
        """What an expression calls this column of the data. The reader minds no case, and the model does."""
        symbol = as_symbol(column)
        for name in (symbol, symbol.lower(), symbol.upper(), symbol.title()):
            if not (self.setting.model.knows(name) or name in _TAKEN):
                return name
        raise InputError(Message("draft.companion-named-like-model", column=quoted(column)))


def _index(table: _Table, level: str) -> list[Line]:
    """The lines for a share or a concentration. `level` is the infections, times a free scale."""
    column, setting, companions = table.column, table.setting, table.column.companions
    if companions.of:
        trials = table.known(companions.of)
        return [
            Line("model", f"{trials} / (1 + 1 / ({level}))", "the odds of a positive follow the cases"),
            _out_of(table, trials),
        ]
    if companions.flow:
        level += f" / {table.known(companions.flow)}"
    lines = [Line("model", level, "the flow dilutes it" if companions.flow else "what the column is compared with")]
    if companions.logged:
        lines.append(Line("logged", companions.logged, "the column holds logarithms to this base"))
    lines += _measured(table, level, str(column.signal))
    if table.paused.any():
        lines.append(Line("pauses", "skip", "weeks of 0 between steady shares are weeks without surveillance"))
    outliers = setting.options.outliers or "allow"
    why = "any row may be a spike or a failed sample; the fit weighs both readings"
    return [*lines, Line("outliers", "allow", why)] if outliers != "fit" else lines


def _measured(table: _Table, level: str, kind: str) -> list[Line]:
    """The lines `noise` and `below` of a positive measurement.

    Few molecules or visits stand behind a low value, so the noise has a Poisson part, which matters near the limit.
    """
    column, setting = table.column, table.setting
    is_measured = np.isfinite(column.measured) & ~table.paused
    values = column.measured[is_measured]
    below, limit = _limit(table, is_measured)
    why = "scatter, as a share of the value"
    entry = {"prior": _NOISE[kind], "min": _LEAST_NOISE}
    cv = table.free("noise", entry, why, is_shared=setting.has_many_sites)
    least = float(values[values > 0].min())
    if kind != "concentration" or (limit and values.min() < _FAR_ABOVE * limit):
        usual = float(f"{limit or least / 10:.3g}")
        why = "about what one molecule or person adds to a value; low values are noisier by it"
        # A limit is a few molecules, so it tells the floor well. One stray non-detect must not blur a whole site.
        prior = f"lognormal({usual:g}, {1 if limit else 2})"
        floor = f"{usual:g}" if setting.has_many_sites else table.free("floor", prior, why)
        if column.companions.replicates:
            level = f"{table.known(column.companions.replicates)} * {level}"
        cv = f"sqrt({cv}^2 + {floor} / ({level}))"
    return [Line("noise", f"gamma({cv})", "positive, and relative to the value"), *below]


def _limit(table: _Table, is_measured: Mask) -> tuple[list[Line], float]:
    """The line `below`, if there is a limit or a 0; and the usual limit, out of any logarithm.

    A 0 that has no limit of its own lies under half of the least other value, as it does after rounding.
    """
    column, why = table.column, "a value at or under this is only known to be so"
    given, base, values = column.companions.limit, column.companions.logged, column.measured[is_measured]
    least = float(f"{values[values > 0].min() / 2:.3g}")
    if given is not None and not isinstance(given, str):
        return [Line("below", given, why)], LOG_BASES[base] ** given if base else given
    table.sources["limit"] = "data"
    limits = column.series.table[given].to_numpy(float)[is_measured] if given else np.zeros(1)
    # A column of units, and a cell such as <3, are in the terms of the measurement.
    is_alike = given == limit_name(column.name) or names_logarithm(column.series.units.get(column.name, ""))
    is_logged = bool(given and base and (is_alike or _names_logarithm(given, limits)))
    limits = LOG_BASES[base] ** limits if base and is_logged else limits
    if not (given and (limits > 0).any()):
        lines = [Line("below", least, "a 0 is only known to lie under this, half of the least other value")]
        return (lines, least) if (values <= 0).any() else ([], 0.0)
    name = table.known(given)
    if base and not is_logged:
        name = f"log({name})" if base == "e" else f"log({name}) / log({base})"
    name = f"max({name}, {least:g})" if (values[limits <= 0] <= 0).any() else name
    return [Line("below", name, why)], float(np.median(limits[limits > 0]))


def _names_logarithm(name: str, values: Array) -> bool:
    try:
        return log_base(name, values) is not None
    except InputError:  # only its base is in doubt, and that is the signal's
        return True


def _survey(table: _Table, flow: str, profile: DraftedProfile) -> list[Line]:
    """The lines for positives in a random sample, or for a published estimate of their share."""
    column, setting = table.column, table.setting
    positive = f"{' * '.join(filter(None, [profile.factor, flow]))} / N"
    if column.signal == "antibodies" and setting.immune:
        days = "t" if setting.model.unit_days == 1 else f"{setting.model.unit_days:g} * t"
        positive = f"({positive} + {setting.immune} * 0.5^({days} / {profile.half_life}))"
    if column.companions.of is None:
        level = f"{column.whole:g} * {positive}"
        return [Line("model", level, "the share that is truly positive"), *_measured(table, level, "survey")]
    trials = table.known(column.companions.of)
    lines = [Line("model", f"{trials} * {positive}", "those who are truly positive, in a random sample")]
    for key, usual in _ANTIBODY_TEST.items():
        given = setting.options.accuracy(key, column.name)
        if given is None and column.signal != "antibodies":
            continue
        table.sources[key] = "default" if given is None else "user"
        why = "of the test, as is usual; give it if you know it" if given is None else "of the test"
        entry = usual if given is None else given.entry
        lines.append(Line(key, entry if isinstance(entry, float) else table.free(key, entry, why)))
    return [*lines, _out_of(table, trials)]


def _out_of(table: _Table, trials: str) -> Line:
    """The line `noise` for positives out of a number tested."""
    tested = table.column.trials
    usual = _SAMPLES_IN_SIZE * np.median(tested[tested > 0])
    why = "noise: samples much smaller than this are binomial, and larger ones scatter more"
    return Line("noise", f"betabinomial({trials}, {table.free('size', f'lognormal({usual:.3g}, 2)', why)})")


def _depends_on_weekday(fitted: FittedColumn) -> bool:
    """The test for counts, on values that are scaled to large ones."""
    outbreak = fitted.outbreak
    return has_day_of_week_effect(replace(outbreak, counts=outbreak.counts * (1000 / outbreak.counts.mean())))


def _period_lines(column: Column) -> list[Line]:
    """The line `period`, so that a run's own table is read alike. Months, and a day's samples, need none."""
    lengths = column.meaning.lengths[np.isfinite(column.meaning.lengths)]
    if not len(lengths) or np.ptp(lengths) or column.meaning.rolling or (lengths[0] == 1 and column.signal != "share"):
        return []
    return [Line("period", float(lengths[0]) if lengths[0] % 1 else int(lengths[0]), "a row is the mean over so long")]
