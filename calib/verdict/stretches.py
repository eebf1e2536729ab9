"""Says in words where a curve misses the data."""

from dataclasses import dataclass
from datetime import date

import numpy as np
from scipy import signal

from calib.base.arrays import Array, Indices
from calib.base.messages import Message
from calib.fitting.results.samples import has_trials
from calib.jobs.calendar import Calendar
from calib.verdict.gaps import Gap, signed_root

_MAX_LISTED = 4
_LEAST_SHARE = 0.07
_DAYS_FOR_MONTHS = 200


@dataclass(frozen=True)
class Stretch:
    """Rows from day `first` to day `last` on which the curve stays on one side of the data."""

    first: float
    last: float
    text: Message


def worst_stretches(gap: Gap, calendar: Calendar, most: int = _MAX_LISTED) -> list[Stretch]:
    """The stretches, `most` at most, where the model lies furthest from the smoothed data, in the order of time."""
    distance = signed_root(gap.smooth) - signed_root(gap.model)
    runs = np.split(np.arange(len(distance)), np.flatnonzero(np.diff(distance > 0)) + 1)
    sizes = np.array([np.abs(distance[rows]).sum() for rows in runs])
    worst = [index for index in np.argsort(-sizes)[:most] if sizes[index] >= _LEAST_SHARE * sizes.sum()]
    return [_stretch(gap, runs[index], distance, calendar) for index in sorted(worst or [int(sizes.argmax())])]


def _stretch(gap: Gap, rows: Indices, distance: Array, calendar: Calendar) -> Stretch:
    """Describe a run of rows as a missed rise, fall, peak or level."""
    times = gap.observation.times
    worst = rows[np.abs(distance[rows]).argmax()]
    is_above = distance[worst] > 0
    before = np.arange(max(rows[0] - 1, 0), worst + 1)
    sign = 1 if is_above else -1

    def when(row: int, preposition: Message | None = None) -> Message:
        moment = calendar.moment(times[row])
        if isinstance(moment, date) and times[-1] - times[0] > _DAYS_FOR_MONTHS:
            # Not the locale's name, so that a summary is the same everywhere.
            month = Message(f"month.{moment.month}")
            return Message(
                "verdict.month", preposition=preposition or Message("verdict.of"), month=month, year=moment.year
            )
        return Message("verdict.around", date=calendar.label(times[row]))

    of_data, of_model = (
        sign * (curve[worst] - curve[before[0]]) for curve in map(signed_root, (gap.smooth, gap.model))
    )
    top = int(gap.model.argmax())
    verb = Message("verdict.data-have")
    side = Message("verdict.too-low") if is_above else Message("verdict.too-high")
    if of_data > 0.5 * abs(distance[worst]) and of_model < 0.5 * of_data:
        slopes = sign * np.diff(signed_root(gap.smooth[before])) / np.diff(times[before])
        steepest = when(before[1 + slopes.argmax()])
        if is_above:
            miss, verb = Message("verdict.rise-missed", when=steepest), Message("verdict.data-go-up")
        else:
            miss, verb = Message("verdict.fall-missed", when=steepest), Message("verdict.data-go-down")
    elif top in rows and 0.05 < top / len(times) < 0.95:
        worst, miss = top, Message("verdict.peak-missed", when=when(top), side=side)
    else:
        miss = Message("verdict.level-missed", side=side, when=when(worst, Message("verdict.in")))
    is_share = has_trials(gap.observation)
    unit = Message("verdict.a-day") if gap.observation.is_uneven and not is_share else ""
    data, model = (_percent(curve[worst]) if is_share else _figure(curve[worst]) for curve in (gap.smooth, gap.model))
    text = Message("verdict.stretch", miss=miss, verb=verb, data=data, unit=unit, model=model)
    return Stretch(float(times[rows[0]]), float(times[rows[-1]]), text)


def _figure(value: float) -> str:
    return f"{float(f'{value:.2g}'):,.10g}"


def _percent(share: float) -> str:
    return f"{_figure(100 * min(share, 1))}%"


def wave_ends(gap: Gap) -> list[float]:
    """The days of the troughs between the data's waves."""
    if gap.observation.signal in ("antibodies", "variant"):  # their ups and downs are not those of infections
        return []
    levels = np.log(gap.smooth.clip(min=0) + 0.005 * np.abs(gap.smooth).max())
    troughs, _ = signal.find_peaks(-levels, prominence=np.log(2))
    return gap.observation.times[troughs].tolist()
