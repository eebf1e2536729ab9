"""A made-up file in the shape of JHU CSSE's, from SciPy's solution of an SEIR model with a known lockdown."""

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

DATES = pd.date_range("2020-01-22", "2020-05-07")
ITALY = {"first": "2020-02-21", "change": "2020-03-17", "beta": 0.7, "factor": 0.24, "people": 60e6}
HUBEI = {"first": "2020-01-22", "change": "2020-02-05", "beta": 0.6, "factor": 0.1, "people": 59e6}


def daily_cases(rng, first, change, beta, factor, people):
    days = (DATES - pd.Timestamp(first)).days.to_numpy() + 1
    switch = days[DATES.get_loc(change)]

    def rates(t, y):
        susceptible, exposed, infectious, _ = y
        new = beta * (factor if t >= switch else 1) * susceptible * infectious / people
        return [-new, new - 0.2 * exposed, 0.2 * (exposed - infectious), 0.2 * exposed]

    onsets = solve_ivp(rates, (0, days[-1]), [people, 200, 200, 0], t_eval=range(days[-1] + 1), max_step=0.1).y[3]
    cases = np.zeros(len(DATES), dtype=int)
    cases[days > 0] = rng.negative_binomial(30, 30 / (30 + np.diff(onsets)))
    return cases


def write_jhu():
    """Italy has two imported cases, a lull, and a day on which the total was not updated."""
    rng = np.random.default_rng(0)
    italy, hubei = (pd.Series(daily_cases(rng, **truth), DATES) for truth in (ITALY, HUBEI))
    italy["2020-01-31"] = 2
    italy = italy.cumsum()
    italy["2020-03-12"] = italy["2020-03-11"]
    rows = [["", "Italy", 43, 12, *italy], ["Hubei", "China", 31, 112, *hubei.cumsum()]]
    header = ["Province/State", "Country/Region", "Lat", "Long", *(f"{day.month}/{day.day}/20" for day in DATES)]
    pd.DataFrame(rows, columns=header).to_csv("jhu.csv", index=False)
