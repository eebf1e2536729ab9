"""A vaccination campaign solved by SciPy alone, and the job that fits it."""

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

N, DAYS = 1e6, 140
DATES = pd.date_range("2021-01-04", periods=DAYS + 1)
# Those of the days 1 to DAYS.
DOSES = np.clip(150.0 * (np.arange(1, DAYS + 1) - 3), 0, 5000) * (np.arange(1, DAYS + 1) % 7 != 0)
TO_DEATH = np.array([0] * 10 + [0.05, 0.1, 0.2, 0.3, 0.2, 0.1, 0.05])

MODEL = """
model = "seir"

[data]
file = "data.csv"
start = 2021-01-04

[parameters]
N = 1e6
sigma = 0.33
gamma = 0.2
I0 = 200
E0 = 200
efficacy = 0.9
beta = {beta}
fatality = {fatality}

[define]
protected = "efficacy * doses"

[flows]
vaccination = "S -> R: protected * S / N"
"""
DEATHS = f"""
[[observe]]
column = "deaths"
model = "fatality * new(infection)"
delay = {{ shares = {TO_DEATH.tolist()} }}
noise = "poisson"
"""
JOB = MODEL.format(beta='"lognormal(0.4, 0.3)"', fatality='"lognormal(0.01, 0.5)"') + DEATHS
FIXED = MODEL.format(beta=0.4, fatality=0.01)


def course(doses=DOSES, beta=0.4, days=DAYS):
    """The infections of each of the days 1 to `days`, and the infectious at its end. The last doses hold."""

    def rates(_, y, given):
        susceptible, exposed, infectious, _ = y
        new = beta * susceptible * infectious / N
        return [-new - 0.9 * given * susceptible / N, new - 0.33 * exposed, 0.33 * exposed - 0.2 * infectious, new]

    states = [np.array([N - 400, 200, 200, 0])]
    for given in np.pad(doses, (0, max(days - len(doses), 0)), "edge")[:days]:
        states.append(solve_ivp(rates, (0, 1), states[-1], "DOP853", args=(given,), rtol=1e-10, atol=1e-9).y[:, -1])
    return np.diff([state[3] for state in states]), np.array([state[2] for state in states[1:]])


def deaths(doses=DOSES, beta=0.4, fatality=0.01, days=DAYS):
    """Those of the days 1 to `days` who were infected after day 0."""
    return fatality * np.convolve(course(doses, beta, days)[0], TO_DEATH)[:days]


def table():
    counts = np.random.default_rng(1).poisson(deaths()).astype(float)
    counts[: len(TO_DEATH)] = np.nan  # these would hold infections of before day 0
    return pd.DataFrame({"date": DATES[1:], "deaths": counts, "doses": DOSES})
