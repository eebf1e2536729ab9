"""The view of a forecast in the terms of `sampling_terms`, and within the values that a level can take."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from calib.base.messages import Message
from calib.forecasts.forecast import Forecast, SeriesForecast
from calib.forecasts.sampling_terms import SamplingTerms
from calib.inference.observations.observation import Observation
from calib.jobs.job import Job
from calib.readers.names import words

_NOTICEABLE = 0.01


def terms_by_label(job: Job) -> dict[str, SamplingTerms]:
    return {fitted.label: SamplingTerms.of(fitted) for fitted in job.problem.observations}


def restated(forecast: Forecast, job: Job, terms: Mapping[str, SamplingTerms]) -> Forecast:
    """A forecast of the job, as `draw_forecast` gives it, in each series' `terms`. Counts stay as they are."""
    series = {label: _restated(drawn, job, terms[label]) for label, drawn in forecast.series.items()}
    return replace(forecast, series=series)


def _restated(series: SeriesForecast, job: Job, terms: SamplingTerms) -> SeriesForecast:
    rows, history = series.rows, series.history
    if not (rows.is_level or terms.trials):
        return series
    whole = 1.0 if terms.trials else whole_of(job, history)
    # An index may lie around 0, and additive noise knows no bounds.
    lowest = 0 if history.values.min() >= 0 else -np.inf
    return replace(
        series,
        rows=terms.restated(rows),
        history=terms.restated(history),
        draws=terms.restate(series.draws.T, rows).T.clip(lowest, whole),
        expected=None if series.expected is None else terms.restate(series.expected.T, rows).T.clip(0, 1),
        out_of=terms.out_of(rows),
        whole=whole,
    )


def whole_of(job: Job, fitted: Observation) -> float | None:
    """What a share cannot pass: 1 or 100, if its name or its column's says which, and the file's values agree."""
    if fitted.signal not in ("share", "variant"):
        return None
    highest = np.nanmax(job.series_of(fitted).meanings[fitted.label].values)
    for text in map(words, (fitted.name, " ".join(job.table_of(fitted).column))):
        if re.search(r"%|per ?cent|porcent|pourcent|prozent|\b(pct|perc)\b", text):
            return 100.0 if highest <= 100 else None
        if re.search(r"\b(prop|propor\w*|frac|fraction|share|anteil)\b", text):
            return 1.0 if highest <= 1 else 100.0 if highest <= 100 else None
        if "positivity" in text and 1 < highest <= 100:  # under 1 it is as often a percentage
            return 100.0
    return 1.0 if fitted.signal == "variant" and highest <= 1 else None


def notes_on_whole(series: SeriesForecast) -> list[str]:
    """Where it matters to the bands, whether a share is taken to be a proportion."""
    if series.out_of is not None or series.rows.signal not in ("share", "variant"):
        return []
    reaches = (series.draws >= (series.whole or 1)).mean(axis=1).max() > _NOTICEABLE
    if reaches and series.whole:
        return [Message("forecast.cut-at-whole", series=series.rows.name, whole=series.whole)]
    if reaches and series.history.values.max(initial=0) <= 1:
        return [Message("forecast.whole-unknown", series=series.rows.name)]
    return []
