"""The numbers of a report's figure of variants."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from calib.base.arrays import Array
from calib.fitting.results.daily import rows_of
from calib.fitting.results.variant_courses import re_of
from calib.jobs.job import Job
from calib.jobs.observe.sequences import out_of_all, sequenced
from calib.models.variants import share_of
from calib.reports.painter import Sketch
from calib.reports.shown import Spread
from calib.reports.variant_figures import ShownVariant, variant_figure


def variant_sketches(job: Job, series: pd.DataFrame) -> dict[str, Sketch]:
    """The figure "variants", if the job has their sequences. `series` is its table of daily series."""
    if (variants := job.model.variants) is None or all(own.signal != "variant" for own in job.problem.observations):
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
    assert job.model.variants is not None
    shares = {
        name: pd.Series(own.values, (own.times + own.period_starts + 1) / 2) / np.asarray(sequenced(own))
        for name, own in out_of_all(job).items()
    }
    if shares and len(rest := [name for name in job.model.variants.names if name not in shares]) == 1:
        shares[rest[0]] = 1 - pd.DataFrame(shares).sum(axis=1, skipna=False)
    return {name: (own.index.to_numpy(), own.to_numpy()) for name, own in shares.items()}
