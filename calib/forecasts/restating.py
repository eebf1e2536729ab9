"""The view of a forecast in the terms of `sampling_terms`, and within the values that a level can take."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from calib.forecasts.forecast import Forecast, SeriesForecast
from calib.forecasts.sampling_terms import SamplingTerms
from calib.inference.observations.observation import Observation
from calib.jobs.job import Job
from calib.readers.names import words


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
    """What a share cannot pass: 1 or 100, if its name says which and its values agree."""
    if fitted.signal not in ("share", "variant"):
        return None
    table, settings = job.table_of(fitted), job.document.settings
    wheres = [getattr(data, "where", None) or {} for data in (settings.data, table.data)]
    text = words(
        " ".join([*table.column, *(value for where in wheres for values in where.values() for value in values)])
    )
    highest = fitted.values.max()
    if re.search(r"%|percent|\bpct\b", text):
        return 100.0 if highest <= 100 else None
    if re.search(r"\b(prop|proportion|fraction|share|positivity)\b", text):
        return 1.0 if highest <= 1 else 100.0 if highest <= 100 else None
    return None
