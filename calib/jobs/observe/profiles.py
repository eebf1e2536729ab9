"""Turns the `profile` of an [[observe]] table into weights by day."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from calib.base import limits
from calib.base.errors import InputError, listing, located, quoted
from calib.base.messages import Message
from calib.base.tomlfile import place
from calib.base.units import DAYS_IN
from calib.inference.blocks import FreeParameter
from calib.inference.observations.profile import Profile
from calib.jobs.observe.delays import LagRequest, constant_of, lags_of, parse_lags
from calib.jobs.parameters.binding import refuse_prior
from calib.jobs.schema import DelayTable, ProfileTable
from calib.models.expressions.parser import DayNumber, Formula, formula
from calib.models.model import Model
from calib.readers.names import words
from calib.readers.reader import read_series
from calib.readers.settings import ReadSettings
from calib.readers.source import source_of

_FORMS = ({"file", "column", "where", "sheet"}, {"days", "weights"}, {"mean", "sd", "law"}, {"half_life"})
_CENTRES = {"median", "mean", "estimate", "q50", "q 50"}


@dataclass(frozen=True)
class ProfileRequest:
    """A profile's table, parsed."""

    table: ProfileTable
    place: str
    shape: LagRequest | None = None
    half_life: Formula | None = None

    @property
    def formulas(self) -> tuple[Formula, ...]:
        return self.shape.moments if self.shape else (self.half_life,) if self.half_life else ()


def parse_profile(table: ProfileTable, file: str, title: str, clock: DayNumber) -> ProfileRequest:
    """Check that the table gives a profile in one way, and parse its expressions."""
    where, given = f"{file}: {title} profile", table.model_fields_set
    if not any(given <= keys for keys in _FORMS) or given.isdisjoint({"file", "weights", "mean", "sd", "half_life"}):
        raise InputError(Message("signal.profile-forms"), where)
    if table.half_life is not None:
        key_place = place(file, title, "profile.half_life", table.half_life)
        refuse_prior(table.half_life, "half_life", "half_life", key_place)
        return ProfileRequest(table, where, half_life=formula(table.half_life, key_place, clock))
    if table.file is None and table.weights is None:
        shape = DelayTable.model_validate(table.model_dump(exclude_unset=True))
        return ProfileRequest(table, where, shape=parse_lags(shape, "profile", file, title, clock))
    return ProfileRequest(table, where)


def profile_of(request: ProfileRequest, model: Model, free: Sequence[FreeParameter]) -> Profile:
    """The weights of each day. Those between listed days are interpolated, and those outside them are 0."""
    if request.shape:
        return Profile(shape=lags_of(request.shape, model, free))
    if request.half_life:
        return Profile(half_life=constant_of(request.half_life, model, most=1e9))
    weights = request.table.weights or []
    days = request.table.days or list(range(len(weights)))
    with located(request.place):
        _check(days, weights)
    listed = np.interp(np.arange(int(days[-1]) + 1), days, weights, left=0)
    return Profile(listed=tuple(np.trim_zeros(listed, "b").tolist()))


def read_profile(table: ProfileTable, folder: Path) -> ProfileTable:
    """The table with the days and weights of its file in place of the file. The file's first numbers are the days."""
    if table.file is None:
        return table
    settings = ReadSettings(
        columns=(table.column,) if table.column else (), where=table.where, sheet=table.sheet, wants_numbers=True
    )
    series = read_series(source_of(table.file, folder), settings)
    if series.is_dated:
        raise InputError(Message("signal.profile-dated", column=quoted(series.time_name)))
    names = [str(name) for name in series.table]
    if len(names) > 1 and len(names := [name for name in names if words(name) in _CENTRES]) != 1:
        raise InputError(Message("signal.profile-column", known=listing(map(str, series.table))))
    column = series.table[names[0]].dropna()
    days, weights = (column.index.to_numpy(float) * DAYS_IN[series.unit]).tolist(), column.tolist()
    _check(days, weights)
    return ProfileTable.model_validate({"days": days, "weights": weights})


def _check(days: Sequence[float], weights: Sequence[float]) -> None:
    if len(days) != len(weights):
        raise InputError(Message("signal.profile-lengths", days=len(days), weights=len(weights)))
    if days[0] < 0 or days[-1] > limits.PROFILE_DAYS or (np.diff(days) <= 0).any():
        raise InputError(Message("signal.profile-days", first=days[0], last=days[-1], most=limits.PROFILE_DAYS))
    if min(weights) < 0 or not np.interp(np.arange(int(days[-1]) + 1), days, weights, left=0).any():
        raise InputError(Message("signal.profile-weights", least=min(weights)))
