"""Drafted fits of variants: on two real series, beside a plain logistic regression, and on simulated ones.

    python -m benchmarks.variants FOLDER
    python -m benchmarks.validate variants

FOLDER has variants_denmark_alpha.csv (Davies et al. 2021) and variants_england_delta.csv (KimihitoIto/RelRe).
The simulated epidemics follow a renewal equation, so they share no code and no model with calib.
"""

import logging
import sys
import tempfile
from concurrent.futures import Executor
from datetime import date, timedelta
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

import calib
from benchmarks.kernels import gamma_shares
from calib.base.arrays import Array

GENERATION, DELAY = (5.0, 2.5), (7.0, 3.0)
START = date(2021, 1, 4)
ADVANTAGES = {"BA.1": 0.06, "BA.2": 0.15}
RATIO, RUNS = 1.5, 40
_BURN_IN, _LONGEST = 60, 40


def logistic_regression(days: Array, counts: Array, totals: Array) -> tuple[float, float, float]:
    """The slope, its standard error with Pearson's overdispersion, and the day of a half, by Newton's method."""
    design, beta = np.column_stack([np.ones(len(days)), days - days.mean()]), np.zeros(2)
    for _ in range(50):
        shares = special.expit(design @ beta)
        variances = totals * shares * (1 - shares)
        information = design.T @ (variances[:, None] * design)
        beta += np.linalg.solve(information, design.T @ (counts - totals * shares))
    dispersion = max(((counts - totals * shares) ** 2 / variances).sum() / (len(days) - 2), 1)
    return beta[1], (dispersion * np.linalg.inv(information)[1, 1]) ** 0.5, days.mean() - beta[0] / beta[1]


def _sampled(shares: Array, totals: Array, size: float, rng: np.random.Generator) -> Array:
    """Dirichlet-multinomial counts (rows, variants)."""
    pairs = zip(shares, totals, strict=True)
    return np.array([rng.multinomial(total, rng.dirichlet(size * own + 1e-9)) for own, total in pairs])


def _dates(days: Array) -> list[date]:
    return [START + timedelta(int(day)) for day in days]


def three_variants(rng: np.random.Generator) -> pd.DataFrame:
    """Weekly sequences, in which BA.1 overtakes Delta, and BA.2 comes later and overtakes both."""
    days = 7 * np.arange(26)
    logs = [0 * days, -3 + ADVANTAGES["BA.1"] * (days + 3), -15 + ADVANTAGES["BA.2"] * (days + 3)]
    counts = _sampled(special.softmax(logs, axis=0).T, rng.integers(200, 800, len(days)), 300, rng)
    return pd.DataFrame({"week_start": _dates(days), **dict(zip(["Delta", *ADVANTAGES], counts.T, strict=True))})


def cases_and_sequences(rng: np.random.Generator, days: int = 112) -> tuple[pd.DataFrame, pd.DataFrame, float]:
    """Daily cases, weekly sequences, and the old variant's last Re. That falls from 1.05 to 0.8 in mid-course."""
    effective = np.interp(np.arange(-_BURN_IN, days), [35, 63], [1.05, 0.8])
    generation = gamma_shares(*GENERATION, _LONGEST)[1:]
    infections = np.zeros((2, _BURN_IN + days))
    infections[:, 0] = 8000, 0.6
    for day in range(1, infections.shape[1]):
        past = infections[:, :day][:, ::-1][:, : len(generation)]
        infections[:, day] = effective[day] * np.array([1, RATIO]) * (past @ generation[: past.shape[1]])
    reports = np.array(
        [np.convolve(own, gamma_shares(*DELAY, _LONGEST))[_BURN_IN : _BURN_IN + days] for own in infections]
    )
    expected = 0.3 * reports.sum(axis=0)
    cases = pd.DataFrame({"date": _dates(np.arange(days)), "cases": rng.negative_binomial(60, 60 / (60 + expected))})
    weekly = reports.reshape(2, -1, 7).sum(axis=2).T
    totals = rng.integers(300, 700, len(weekly))
    counts = _sampled(weekly / weekly.sum(axis=1, keepdims=True), totals, 500, rng)
    weeks = _dates(7 * np.arange(len(weekly)))
    return cases, pd.DataFrame({"week_start": weeks, "alpha": counts[:, 1], "sequenced": totals}), effective[-1]


def _fitted(folder: Path, files: Any, method: str = "mcmc", **options: Any) -> calib.Run:
    job = calib.init(files, out=folder / "job.toml", force=True, **options)
    return calib.fit(job, out=folder / "run", force=True, method=method, jobs=1)


def _text(ends: dict[str, Any], spec: str = ".4f") -> str:
    return f"{ends['q50']:{spec}} ({ends['q2.5']:{spec}} to {ends['q97.5']:{spec}})"


def real(answers: Path, folder: Path) -> None:
    danish, english = answers / "variants_denmark_alpha.csv", answers / "variants_england_delta.csv"
    denmark, england = pd.read_csv(danish).query("region == 'Whole Denmark'"), pd.read_csv(english)
    of_denmark = {"column": "alpha", "of": "sequenced", "where": {"region": "Whole Denmark"}}
    weeks, dates = pd.to_datetime(denmark.week_start) + timedelta(3), pd.to_datetime(england.date)
    for file, options, name, middles, counts, totals in (
        (danish, of_denmark, "alpha", weeks, denmark.alpha, denmark.sequenced),
        (english, {"column": ["Alpha", "Delta"]}, "Delta", dates, england.Delta, england.Alpha + england.Delta),
    ):
        run = _fitted(folder, file, counts="variant", disease="covid-19", **options)
        own, first = run.summary["variants"]["each"][name], middles.iloc[0]
        days = (middles - first).dt.days.to_numpy()
        slope, error, half = logistic_regression(days, counts.to_numpy(), totals.to_numpy())
        print(f"{file.name}: {run.verdict}, R_ratio {_text(own['R_ratio'], '.2f')}")
        print(f"  calib       {_text(own['growth_advantage'])}, half on {_text(own['passes_half']['when'], '')}")
        print(f"  regression  {slope:.4f} ({slope - 1.96 * error:.4f} to {slope + 1.96 * error:.4f}),", end=" ")
        print(f"half on {first.date() + timedelta(int(np.ceil(half)))}")


def _of_three(rng: np.random.Generator, folder: Path) -> tuple[calib.Run, list[tuple[str, float, Any]]]:
    three_variants(rng).to_csv(file := folder / "three.csv", index=False)
    run = _fitted(folder, file, "quick", counts="variant", generation_time=GENERATION)
    each = run.summary["variants"]["each"]
    return run, [(name, truth, each[name.replace(".", "_")]["growth_advantage"]) for name, truth in ADVANTAGES.items()]


def _with_cases(rng: np.random.Generator, folder: Path) -> tuple[calib.Run, list[tuple[str, float, Any]]]:
    *tables, last = cases_and_sequences(rng)
    files = [folder / "cases.csv", folder / "sequences.csv"]
    for table, file in zip(tables, files, strict=True):
        table.to_csv(file, index=False)
    options = {"counts": ["new", "variant"], "population": 5e7, "generation_time": GENERATION, "delay": DELAY}
    run = _fitted(folder, files, "quick", **options)
    each = run.summary["variants"]["each"]
    return run, [
        ("R_ratio", RATIO, each["alpha"]["R_ratio"]),
        ("Re of the old", last, each["other"]["Re"]),
        ("Re of the new", RATIO * last, each["alpha"]["Re"]),
    ]


def _of_seed(seed: int) -> list[dict[str, Any]]:
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as scratch:
        return [
            {"quantity": quantity, "truth": truth, "ok": run.verdict == "ok", **ends}
            for run, found in (fit(np.random.default_rng(seed), Path(scratch)) for fit in (_of_three, _with_cases))
            for quantity, truth, ends in found
        ]


def hold_the_truth(pool: Executor) -> bool:
    """Fails if so few 95% intervals hold it that chance gives that once in a thousand times."""
    table = pd.DataFrame(chain(*pool.map(_of_seed, range(RUNS))))
    table["held"] = table["truth"].between(table["q2.5"], table["q97.5"])
    print((means := table.groupby("quantity")[["truth", "q50", "held", "ok"]].mean()).round(4))
    return bool(means.held.min() * RUNS >= stats.binom.ppf(0.001, RUNS, 0.95))


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as scratch:
        real(Path(sys.argv[1]), Path(scratch))
