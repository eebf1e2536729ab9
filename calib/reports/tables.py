"""The estimates of a summary as text, for the page and the terminal."""

from dataclasses import dataclass
from typing import Any

from calib.base.estimates import best_values, posterior_rows
from calib.base.labels import listed
from calib.base.rounding import MISSING, digits_for, interval, rounded

_MOST_SERIES = 12


@dataclass(frozen=True)
class EstimateRow:
    """One parameter or derived quantity, with each of its statistics rounded as text."""

    name: str
    is_free: bool
    best: str
    stderr: str
    median: str
    interval: str
    mean: str
    sd: str
    mcse: str
    ess: str
    ess_bulk: str
    ess_tail: str
    rhat: str
    dates: str


def estimate_rows(summary: dict[str, Any]) -> list[EstimateRow]:
    """The free parameters, then the derived quantities. Signals have units of their own, so no pooled RMS error."""
    free, statistics = summary["least_squares"]["parameters"], posterior_rows(summary)
    return [
        _row(name, best, free.get(name), statistics.get(name, {}), summary["dates"].get(name, {}))
        for name, best in best_values(summary).items()
        if name != "rmse" or "signals" not in summary
    ]


def errors_by_series(summary: dict[str, Any]) -> str:
    """The line that stands for the pooled RMS error in a fit of signals. Empty for any other."""
    if "signals" not in summary:
        return ""
    each = [f"{rounded(errors['rmse'])} for {label}" for label, errors in summary["least_squares"]["series"].items()]
    return f"RMS error, in each series' own unit: {listed(each, _MOST_SERIES)}."


def _row(
    name: str, best: float | None, free: dict[str, Any] | None, statistics: dict[str, Any], dates: dict[str, str]
) -> EstimateRow:
    def whole(size: float | None) -> str:
        return MISSING if size is None else f"{size:,.0f}"

    stderr = free["stderr"] if free else None
    bulk, tail, rhat, sd = (statistics.get(key) for key in ("ess_bulk", "ess_tail", "rhat", "sd"))
    median, between = interval(*(statistics.get(key) for key in ("q2.5", "q50", "q97.5")))
    width = 4 * (stderr or (sd if bulk else 0) or 0)
    return EstimateRow(
        name=name,
        is_free=free is not None,
        best=rounded(best, digits_for(best if stderr else statistics.get("q50"), width)),
        stderr=rounded(stderr, 2),
        median=median,
        interval=between,
        mean=rounded(statistics.get("mean"), digits_for(statistics.get("mean"), width)),
        sd=rounded(sd, 2),
        mcse=rounded(statistics.get("mcse_mean"), 2),
        ess=whole(min(bulk, tail) if bulk and tail else None),
        ess_bulk=whole(bulk),
        ess_tail=whole(tail),
        rhat=MISSING if rhat is None else f"{rhat:.3f}",
        dates=_as_dates(dates),
    )


def _as_dates(dates: dict[str, str]) -> str:
    if "q50" not in dates:
        return dates.get("least_squares", "")
    return f"{dates['q50']} ({dates.get('q2.5', MISSING)} to {dates.get('q97.5', MISSING)})"
