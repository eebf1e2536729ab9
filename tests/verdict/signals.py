"""Made-up signals of an SIR epidemic whose transmission moves, and the jobs that fit them."""

import numpy as np
import pandas as pd
from scipy import stats

from tests.builders import job_from, write

DAYS, PEOPLE, GAMMA = 112, 1e6, 0.2
DAY = np.arange(1, DAYS + 1)
POSITIVE = [0, 0.2, 0.6, 0.8, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3, 0.2, 0.1]

HEAD = """
model = "sir"
data = { file = "signals.csv", start = 2022-01-01 }
[parameters]
N = 1e6
gamma = 0.2
beta = "lognormal(0.25, 0.5)"
"""
WALK = 'beta_sd = "lognormal(0.12, 0.6)"\n[walk.beta]\nsd = "beta_sd"\n'
# Each has its lines of [parameters], and its [[observe]] table.
TABLES = {
    "water": (
        'scale = "lognormal({scale:g}, 3)"\nnoise = "lognormal(0.4, 0.7)"',
        'signal = "concentration"\nmodel = "scale * new(infection) / flow"\nprofile = { mean = 6, sd = 4 }\n'
        'noise = "gamma(noise)"\nbelow = "lod"',
    ),
    "visits": (
        'level = "lognormal({level:g}, 3)"\nsigma = "lognormal(0.2, 0.7)"',
        'signal = "share"\nmodel = "level * new(infection)"\nnoise = "lognormal(sigma)"',
    ),
    "swabs": (
        'spread = "lognormal(3000, 2)"',
        f'signal = "prevalence"\nmodel = "tested * new(infection) / N"\nprofile = {POSITIVE}\n'
        'noise = "betabinomial(tested, spread)"',
    ),
    "sero": (
        'sero_size = "lognormal(1000, 2)"',
        'signal = "antibodies"\nmodel = "donors * new(infection) / N"\nprofile = { half_life = 200 }\n'
        'sensitivity = 0.9\nspecificity = 0.995\nnoise = "betabinomial(donors, sero_size)"',
    ),
    "cases": (
        'reported = "beta(1, 2)"\nsize = "lognormal(20, 1.5)"',
        'model = "reported * new(infection)"\ndelay = { mean = 5, sd = 3 }\nnoise = "negbin(size)"',
    ),
    "deaths": (
        'fatality = "beta(1, 20)"\ndeath_size = "lognormal(20, 1.5)"',
        'model = "fatality * reported * new(infection)"\ndelay = { mean = 15, sd = 6 }\nnoise = "negbin(death_size)"',
    ),
}


def infections(swing=0.35, basic=1.15):
    """Those of each day, and Re at its end."""
    susceptible, infectious, found, effective = PEOPLE - 1000, 1000.0, np.zeros(DAYS), np.zeros(DAYS)
    for step in range(20 * DAYS):
        effective[step // 20] = basic * np.exp(swing * np.sin(step / 20 / 12)) * susceptible / PEOPLE
        new = GAMMA * effective[step // 20] * infectious / 20
        susceptible, infectious = susceptible - new, infectious + new - GAMMA * infectious / 20
        found[step // 20] += new
    return found, effective


def lagged(daily, mean, sd):
    edges = stats.gamma((mean / sd) ** 2, scale=sd**2 / mean).cdf(np.arange(61) - 0.5)
    return through(daily, np.diff(edges))


def through(daily, weights):
    past = daily[0] * (daily[0] / daily[5]) ** (np.arange(len(weights), 0, -1) / 5)
    return np.convolve(np.append(past, daily), weights)[len(weights) : len(weights) + DAYS]


def signals(seed, daily=None, *, unit=1.0, cv=0.5, under=0.25, size=3000, drift=1.0):
    """A table of every signal. `under` of the water's rows are non-detects, and `drift` multiplies its truth."""
    rng, daily = np.random.default_rng(seed), infections()[0] if daily is None else daily

    def counts(mean):
        return rng.negative_binomial(30, 30 / (30 + mean)).astype(float)

    def positives(trials, share):
        return rng.binomial(trials, rng.beta(size * share, size * (1 - share)))

    flow, tested = rng.lognormal(np.log(100), 0.4, DAYS).round(), rng.integers(100, 4000, DAYS)
    water = drift * lagged(daily, 6, 4) / flow * rng.gamma(cv**-2, cv**2, DAYS)
    limit, donors = np.quantile(water, under) if under else water.min() / 2, rng.integers(500, 1500, DAYS)
    immune = np.convolve(daily, 0.5 ** (np.arange(DAYS) / 200))[:DAYS] / PEOPLE
    return pd.DataFrame(
        {
            "date": pd.Timestamp("2022-01-01") + pd.to_timedelta(DAY, "D"),
            "water": unit * np.where(np.isin(DAY % 7, (0, 2, 4, 5)), np.where(water > limit, water, 0), np.nan),
            "flow": flow,
            "lod": unit * limit,
            "visits": unit * daily * 1e-3 * rng.lognormal(0, 0.1, DAYS),
            "swabs": np.where(DAY % 28 < 18, positives(tested, through(daily, POSITIVE) / PEOPLE), np.nan),
            "tested": tested,
            "sero": np.where(DAY % 21 == 0, positives(donors, 0.9 * immune + 0.005 * (1 - immune)), np.nan),
            "donors": donors,
            "cases": counts(0.25 * lagged(daily, 5, 3)),
            "deaths": counts(0.25 * 0.04 * lagged(daily, 15, 6)),
        }
    )


def job_text(*columns, unit=1.0, walk=WALK):
    """The job for these columns. Without one that tells the size, the seed is tiny and fixed."""
    seed = 1000 if {"swabs", "sero", "cases"} & set(columns) else 0.001
    first = 'I0 = "lognormal(1000, 1)"' if seed > 1 else f"I0 = {seed}"
    parameters = [TABLES[name][0].format(scale=unit * 1000 / seed, level=unit / seed) for name in columns]
    tables = [f'[[observe]]\ncolumn = "{name}"\n{TABLES[name][1]}' for name in columns]
    return "\n".join([HEAD, first, *parameters, walk, *tables]) + "\n"


def job_on(table, text):
    write("signals.csv", table.to_csv(index=False))
    return job_from(text)
