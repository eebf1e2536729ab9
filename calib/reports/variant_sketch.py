"""The numbers of a report's figure of variants."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from calib.base.arrays import Array
from calib.fitting.results.daily import rows_of
from calib.fitting.results.variant_courses import re_of
from calib.jobs.job import Job
from calib.jobs.variants import sequence_counts
from calib.models.variants import share_of
from calib.reports.painter import Sketch
from calib.reports.shown import Spread
from calib.reports.variant_figures import ShownVariant, variant_figure


def variant_sketches(job: Job, series: pd.DataFrame) -> dict[str, Sketch]:
    """The figure "variants", if the job has any. `series` is its table of daily series."""
    if (variants := job.model.variants) is None:
        return {}
    seen, shown = _seen(job), []
    for name in variants.names:
        share, effective = Spread.of(rows_of(series, share_of(name))), rows_of(series, re_of(name))
        share = replace(share, quantiles=share.quantiles.clip(1e-7, 1 - 1e-7))
        days, shares = seen.get(name, (np.empty(0), np.empty(0)))
        shown.append(ShownVariant(name, share, Spread.of(effective) if len(effective) else None, days, shares))
    return {"variants": partial(variant_figure, shown, job.calendar)}


def _seen(job: Job) -> dict[str, tuple[Array, Array]]:
    """For each variant that is counted, the middles of the rows and its shares in them."""
    counts = sequence_counts(job.model, job.problem.observations)
    if not counts:
        return {}
    first = next(iter(counts.values()))
    total = pd.Series(first.trials, first.observation.times)
    middles = (first.observation.times + first.observation.period_starts + 1) / 2
    shares = {
        name: (pd.Series(own.observation.values, own.observation.times).reindex(total.index, fill_value=0) / total)
        for name, own in counts.items()
    }
    assert job.model.variants is not None
    if len(rest := [name for name in job.model.variants.names if name not in shares]) == 1:
        shares[rest[0]] = 1 - sum(shares.values())
    return {name: (middles, own.to_numpy()) for name, own in shares.items()}
