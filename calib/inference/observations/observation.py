"""An observed series, and what a model predicts for it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from calib.base.arrays import Array, Mask
from calib.base.caching import cached_property
from calib.base.signals import SURVEYS, Signal
from calib.inference.observations.aggregation import PeriodMean, PeriodSum, RunningTotal
from calib.inference.observations.day_of_week import DayOfWeek
from calib.inference.observations.delay import Delay
from calib.inference.observations.faults import Faults, Weighing
from calib.inference.observations.law import Law
from calib.inference.observations.link import Link
from calib.inference.observations.right_truncation import RightTruncation
from calib.models.expressions.graph import COUNTERS, Expr, evaluate, leaves, symbol

_NOTICEABLE_SHARE = 0.002


@dataclass(frozen=True)
class SetAside:
    """Rows that were taken for faults of reporting beforehand, and are not fitted. Each array is (rows,)."""

    times: Array = field(default_factory=lambda: np.empty(0))
    period_starts: Array = field(default_factory=lambda: np.empty(0))
    values: Array = field(default_factory=lambda: np.empty(0))

    def after(self, day: float) -> "SetAside":
        keep = self.times > day
        return SetAside(self.times[keep], self.period_starts[keep], self.values[keep])


@dataclass(frozen=True)
class Observation:
    """One observed series and its observation model: a list of `links`, and a `law`.

    The arrays have the shape (rows,), with an entry for each fitted row; missing rows are not among them.

    In `mean`, new(x) counts from `period_starts` to `times`. `columns` are other data that it refers to.
    It `is_uneven` if its values are counts over periods of different lengths, which cannot be compared as they are.

    Three links have fields of their own, as other code asks for them: the reporting `delay`, the right truncation
    (`incomplete`), and the day-of-week effect, whose block of parameters `weekday` names and whose `closed_days`,
    modulo 7, have no reports. Any others are `further_links`.

    If it `is_level`, new(x) is the mean a day over that period, so a row does not grow with its length. Every `signal`
    is a level, and so is whatever has a profile.

    With `faults`, the law is that of the sound rows, and any row may be a fault of reporting.

    With a `group`, which may be a band of several, its label is "name[group]".
    """

    label: str
    times: Array
    period_starts: Array
    values: Array
    mean: Expr
    law: Law
    noise_arguments: tuple[Expr, ...] = ()
    columns: Mapping[str, Array] = field(default_factory=dict)
    is_uneven: bool = False
    weekday: str = ""
    closed_days: tuple[int, ...] = ()
    delay: Delay | None = None
    incomplete: RightTruncation | None = None
    group: str = ""
    further_links: tuple[Link, ...] = ()
    faults: Faults | None = None
    set_aside: SetAside = SetAside()
    signal: Signal | None = None
    is_level: bool = False

    @cached_property
    def links(self) -> list[Link]:
        """All its links, in the order in which they act."""
        is_incidence = bool(leaves(self.expressions, "new"))
        links = [
            self.delay,
            DayOfWeek(self.weekday, self.closed_days, is_incidence) if self.weekday else None,
            self.incomplete,
            *self.further_links,
            (PeriodMean() if self.is_level else PeriodSum()) if is_incidence else None,
            RunningTotal() if leaves(self.expressions, "total") else None,
        ]
        return sorted((link for link in links if link is not None), key=lambda link: link.stage)

    def links_on(self, quantity: str) -> list[Link]:
        """The links that "new", "total" or "mean" passes through."""
        return [link for link in self.links if quantity in link.acts_on]

    def with_link(self, link: Link) -> "Observation":
        return replace(self, further_links=(*self.further_links, link))

    def once_complete(self) -> "Observation":
        """The series as it will be when all reports are in, which nowcasts and forecasts are of."""
        return replace(self, incomplete=None, faults=None, set_aside=SetAside())

    def without_reporting(self) -> "Observation":
        """The series as it would be if every case were reported at once, on any day."""
        return replace(self, delay=None, weekday="", incomplete=None, further_links=(), faults=None)

    @cached_property
    def fault_tables(self) -> Array | None:
        return self.faults.tables(self) if self.faults else None

    @property
    def counts_cases(self) -> bool:
        """Whether its values are events, counted one by one."""
        return self.law.counts and not self.is_level and bool(leaves([self.mean], *COUNTERS))

    @property
    def tells_size(self) -> bool:
        """Whether it bears on how many were infected. A share or a concentration tells only how that changed."""
        return self.signal in (None, *SURVEYS)

    @cached_property
    def limits(self) -> Array:
        """Each row's limit of detection, or -inf. A censored row has it for its value."""
        limit = self.law.limit(self.noise_arguments)
        return np.broadcast_to(-np.inf if limit is None else evaluate(limit, self.columns), self.times.shape)

    @property
    def is_censored(self) -> Mask:
        return self.values <= self.limits

    @property
    def name(self) -> str:
        return self.label.removesuffix(f"[{self.group}]") if self.group else self.label

    @property
    def lengths(self) -> Array:
        return np.round(self.times - self.period_starts, 6)

    @property
    def expressions(self) -> tuple[Expr, ...]:
        return (self.mean, *self.noise_arguments)

    @property
    def link_parameters(self) -> list[Expr]:
        """The parameters that its links read."""
        return [symbol(name) for link in self.links for name in link.parameter_names]

    @property
    def lacking(self) -> Array:
        """The share of each row's cases that has usually yet to be reported."""
        if self.incomplete is None:
            return np.zeros(len(self.times))
        return self.incomplete.lacking(self.period_starts, self.times)

    @property
    def share_log_sd(self) -> Array:
        """The sd of the log of each row's share that has been reported."""
        if self.incomplete is None:
            return np.zeros(len(self.times))
        return self.incomplete.share_log_sd(self.period_starts, self.times)

    @property
    def is_unfinished(self) -> Mask:
        """Which rows usually lack, or have too many, of their cases by a share that could be noticed."""
        return np.abs(self.lacking) > _NOTICEABLE_SHARE

    def only(self, keep: Mask) -> "Observation":
        """The observation with some of its rows. Those that are set aside stay, unless its beginning is cut off."""
        cut_off = self.times[: np.argmax(keep)].max(initial=-np.inf) if keep.any() else np.inf
        return replace(
            self,
            set_aside=self.set_aside.after(cut_off),
            times=self.times[keep],
            period_starts=self.period_starts[keep],
            values=self.values[keep],
            columns={name: column[keep] for name, column in self.columns.items()},
        )


def counted_flows(observations: Iterable[Observation]) -> list[str]:
    """The flows that a simulator must count for these."""
    return leaves((expr for observation in observations for expr in observation.expressions), *COUNTERS)


@dataclass(frozen=True)
class Prediction:
    """The model's values for one observation, (rows, sets), and noise arguments that broadcast to them."""

    observation: Observation
    mean: Array
    noise_arguments: list[Array]

    @property
    def observed(self) -> Array:
        return self.observation.values[:, None]

    def only(self, keep: Mask) -> "Prediction":
        """The prediction for some of the rows."""
        arguments = [
            argument[keep] if argument.ndim == 2 and len(argument) == len(keep) else argument
            for argument in self.noise_arguments
        ]
        return Prediction(self.observation.only(keep), self.mean[keep], arguments)

    def residuals(self) -> Array:
        """The deviance residuals by the law, as if every row were sound, (rows, sets)."""
        return self.observation.law.residual(self.observation.values, self.mean, self.noise_arguments)

    @cached_property
    def weighing(self) -> Weighing | None:
        """How far each row is to be believed. None if all are."""
        tables = self.observation.fault_tables
        return None if tables is None else Weighing(tables, self.mean, self._sound_log_density())

    def pointwise(self) -> Array:
        """Each row's log density given the others, (rows, sets)."""
        return self.weighing.given_the_others() if self.weighing else self._sound_log_density()

    def least_squares_terms(self) -> tuple[Array, Array]:
        """Residuals r and saturated terms s, both (rows, sets), such that s - r² / 2 adds up to the log likelihood.

        A residual levels off as its row comes to be taken for a fault.
        """
        if self.weighing is None:
            return self.residuals(), self._sound_saturated
        saturated = self.weighing.at_best(self._sound_saturated)
        deviance = 2 * np.maximum(saturated - self.weighing.log_density, 0)
        side = self.observation.law.side(self.observation.values, self.mean, self.noise_arguments)
        return np.copysign(np.sqrt(deviance), side), saturated

    @cached_property
    def _sound_saturated(self) -> Array:
        return self.observation.law.saturated(self.observation.values, self.mean, self.noise_arguments)

    def _sound_log_density(self) -> Array:
        law, values = self.observation.law, self.observation.values
        return self._sound_saturated - 0.5 * law.deviance(values, self.mean, self.noise_arguments)

    def variance(self) -> Array:
        """The variance (rows,) of the noise, from the curvature of the deviance, for the first set alone."""
        mean, (law, given) = self.mean[:, :1], self.observation.law.uncensored(self.noise_arguments)
        arguments = [np.broadcast_to(argument, self.mean.shape)[:, :1] for argument in given]
        mean = np.maximum(mean, 1e-3) if law.counts else mean
        step = 1e-3 * np.maximum(np.abs(mean[:, 0]), 1e-9 * np.abs(self.observation.values).max() + 1e-100)
        with np.errstate(all="ignore"):
            return np.asarray(step**2 / law.deviance(mean[:, 0] - step, mean, arguments)[:, 0])

    def deviance_from(self, values: Array) -> Array:
        """The deviance (sets,) of the mean from other values (rows,), none of them censored."""
        law, arguments = self.observation.law.uncensored(self.noise_arguments)
        return law.deviance(values, self.mean, arguments, np.ones(len(values)))

    def draw(self, rng: np.random.Generator) -> Array:
        """Replicated data, (rows, sets)."""
        return self.observation.law.draw(rng, self.mean, *self.noise_arguments)
