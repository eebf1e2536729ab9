"""A true daily series, and the ways in which surveillance reports it."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd


def true_series(rng: np.random.Generator, first: date, days: int, level: float, size: float) -> pd.Series:
    """One wave, or its rise or its fall, with negative binomial noise. `level` is its lowest mean."""
    t = np.linspace(0, 1, days)
    shape = np.exp(-rng.uniform(1, min(6, days / 15)) * (t - rng.uniform(0, 1.2)) ** 2)
    mean = level * shape / shape.min()
    return pd.Series(rng.negative_binomial(size, size / (size + mean)), pd.date_range(first, periods=days))


@dataclass(frozen=True)
class Reported:
    """`rows` is the file's column. Each of `periods` is a date that has a report, with the days that it counts."""

    rows: pd.Series
    periods: pd.Series
    is_total: bool = False


def _on(truth: pd.Series, has_report: np.ndarray, gaps: str, *, is_total: bool = False) -> Reported:
    """Each report holds the cases since the last. The days between are "absent", "blank" or "filled"."""
    totals = truth.cumsum()[has_report]
    periods = totals.index.to_series().diff().dt.days.iloc[1:]
    rows = totals if is_total else totals.diff().iloc[1:]
    every = pd.date_range(rows.index[0], rows.index[-1])
    if gaps == "filled":
        rows = rows.reindex(every).ffill() if is_total else rows.reindex(every, fill_value=0)
    return Reported(rows.reindex(every) if gaps == "blank" else rows, periods, is_total)


def _weekdays(truth: pd.Series, *days: int) -> np.ndarray:
    return np.isin(truth.index.day_of_week, days)


def _then_weekly(truth: pd.Series, rng: np.random.Generator) -> np.ndarray:
    day = np.arange(len(truth)) - rng.integers(14, len(truth) - 22)
    return (day < 0) | (day % 7 == 0)


def _lost(truth: pd.Series, is_kept: np.ndarray) -> Reported:
    return Reported(truth[is_kept], pd.Series(1, truth.index[is_kept]))


HABITS: dict[str, Callable[[pd.Series, np.random.Generator], Reported]] = {
    "daily": lambda truth, rng: _lost(truth, np.ones(len(truth), dtype=bool)),
    "a tenth of the days lost": lambda truth, rng: _lost(truth, rng.random(len(truth)) > 0.1),
    "weekends lost": lambda truth, rng: _lost(truth, _weekdays(truth, *range(5))),
    "weekly": lambda truth, rng: _on(truth, _weekdays(truth, rng.integers(7)), "absent"),
    "weekly among zeros": lambda truth, rng: _on(truth, _weekdays(truth, rng.integers(7)), "filled"),
    "twice a week": lambda truth, rng: _on(truth, _weekdays(truth, day := rng.integers(4), day + 3), "absent"),
    "three times a week": lambda truth, rng: _on(truth, _weekdays(truth, 0, 2, 4), "absent"),
    "daily, then weekly": lambda truth, rng: _on(truth, _then_weekly(truth, rng), "absent"),
    "weekends absent": lambda truth, rng: _on(truth, _weekdays(truth, *range(5)), "absent"),
    "weekends blank": lambda truth, rng: _on(truth, _weekdays(truth, *range(5)), "blank"),
    "weekends zero": lambda truth, rng: _on(truth, _weekdays(truth, *range(5)), "filled"),
    "a daily total": lambda truth, rng: _on(truth, np.ones(len(truth), dtype=bool), "absent", is_total=True),
    "a total on any days": lambda truth, rng: _on(truth, rng.random(len(truth)) > 0.6, "absent", is_total=True),
    "a total flat at weekends": lambda truth, rng: _on(truth, _weekdays(truth, *range(5)), "filled", is_total=True),
    "a total, later flat for six days": lambda truth, rng: _on(
        truth, _then_weekly(truth, rng), "filled", is_total=True
    ),
}
