"""What wastewater adds to admissions, over many simulated epidemics: python -m benchmarks.validate wastewater

One simulation cannot tell: its error is mostly that of its last two weeks, which is luck. These are of the kind of
CDC's for its ww-inference-model. Re steps each week, and each site has its own epidemic, which strays from the whole's.
They follow a renewal equation, so they share no code and no model with calib.
"""

import logging
import tempfile
from collections.abc import Iterator
from concurrent.futures import Executor
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import signal

import calib
from benchmarks.kernels import gamma_shares

GENERATION, TO_ADMISSION, SHEDDING = (2.9, 1.7), (11.2, 5.7), (5.5, 1.5)
RUNS, DAYS, POPULATION = 30, 90, 3e6
_EARLIER, _LONGEST = 56, 50
# Each site's share of the people, and the sd of its samples' logs.
_SITES = ((0.13, 0.15), (0.07, 0.15), (0.03, 0.2), (0.02, 0.5))


def simulated(rng: np.random.Generator) -> tuple[pd.DataFrame, pd.DataFrame, pd.Series]:
    """Daily admissions, the sites' samples on one day in four, and the true Re by date."""
    weeks, length = DAYS // 7 + 2, _EARLIER + DAYS
    steps = rng.normal(0, [0.08, *[0.02] * len(_SITES)], (weeks, 1 + len(_SITES)))
    whole, own = signal.lfilter([1], [1, -0.6], steps[:, :1], axis=0), signal.lfilter([1], [1, -0.6], steps, axis=0)
    own[:, 0] = 0
    week = np.maximum(np.arange(-_EARLIER, DAYS) + rng.integers(7), 0) // 7
    effective = np.exp(whole + own * (np.arange(weeks) > 0)[:, None])[week]
    generation = gamma_shares(*GENERATION, _LONGEST)[1:] / gamma_shares(*GENERATION, _LONGEST)[1:].sum()
    rates = np.ones((length, 1 + len(_SITES)))
    for day in range(len(generation), length):
        rates[day] = effective[day] * (generation[::-1] @ rates[day - len(generation) : day])
    shares = np.array([1 - sum(share for share, _ in _SITES), *(share for share, _ in _SITES)])
    infections, dates = rates @ shares, pd.date_range("2023-09-01", periods=DAYS).strftime("%Y-%m-%d")
    truth = (infections / np.convolve(infections, np.append(0, generation))[:length].clip(1e-9))[_EARLIER:]
    expected = np.convolve(infections, gamma_shares(*TO_ADMISSION, _LONGEST))[_EARLIER:length]
    expected *= 40 / np.exp(np.log(expected).mean())
    admissions = pd.DataFrame({"date": dates, "admissions": rng.negative_binomial(100, 100 / (100 + expected))})
    samples = []
    for site, (_, sd) in enumerate(_SITES, 1):
        shed = np.convolve(rates[:, site], gamma_shares(*SHEDDING, _LONGEST))[_EARLIER:length]
        values = shed * rng.lognormal(8, 0.3) * rng.lognormal(0, sd, DAYS)
        samples.append(pd.DataFrame({"date": dates, "site": site, "copies_per_ml": values})[rng.random(DAYS) < 0.25])
    return admissions, pd.concat(samples), pd.Series(truth, dates)


def scores(seed: int, folder: Path) -> Iterator[dict[str, Any]]:
    """Of the unedited drafts, which are not told the shedding."""
    *tables, truth = simulated(np.random.default_rng(seed))
    files, columns = [folder / "admissions.csv", folder / "sites.csv"], ["admissions", "copies_per_ml"]
    for table, file in zip(tables, files, strict=True):
        table.to_csv(file, index=False)
    options = {"generation_time": GENERATION, "delay": TO_ADMISSION, "population": POPULATION, "force": True}
    for name, count in (("admissions alone", 1), ("with wastewater", 2)):
        job = calib.init(files[:count], column=columns[:count], out=folder / "job.toml", **options)
        run = calib.fit(job, out=folder / "run", force=True, method="quick", jobs=1)
        ours = pd.read_csv(run.folder / "series.csv").query("series == 'Re'").set_index("date").reindex(truth.index)
        errors, is_held = (ours.q50 - truth).abs(), truth.between(ours["q2.5"], ours["q97.5"])
        found = {"error": errors.mean(), "last 14 days": errors.iloc[-14:].mean(), "held": is_held.mean()}
        yield {"seed": seed, "data": name, **found, "walks": "walks" in run.summary, "ok": run.verdict == "ok"}


def _of_seed(seed: int) -> list[dict[str, Any]]:
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as scratch:
        return list(scores(seed, Path(scratch)))


def adds_to_admissions(pool: Executor) -> bool:
    table = pd.DataFrame(chain(*pool.map(_of_seed, range(RUNS))))
    print((means := table.drop(columns="seed").groupby("data").mean()).round(3))
    alone, both = table.pivot(index="seed", columns="data", values="error").to_numpy().T
    print(f"The wastewater lowers the error in {(both < alone).sum()} of {len(alone)}.")
    return bool(both.mean() < min(alone.mean(), 0.05) and means.held["with wastewater"] >= 0.9)
