"""One made-up epidemic, seen as cases, in a serosurvey and in the wastewater of three sites; and jobs for them."""

import numpy as np
import pandas as pd
from scipy.integrate import odeint

from tests.builders import write

DATES = pd.date_range("2024-01-01", periods=121)
BETA, REPORTED, PEOPLE = 0.3, 0.2, 1e6
SCALES = {"1": 2e-9, "2": 5e-9, "3": 1e-9}
HEAD = 'model = "sir"\n[data]\n{data}\n[parameters]\nN = 1e6\ngamma = 0.2\nbeta = "lognormal(0.3, 0.5)"\n'
CASES = """I0 = "lognormal(50, 1)"
reported = "beta(2, 5)"
[[observe]]
column = "cases"
model = "reported * new(infection)"
noise = "poisson"
"""
SURVEY = """[[observe]]
name = "survey"
data = {data}  # its own file
column = "positive"
signal = "antibodies"
model = "tested * new(infection) / N"
profile = "still.csv"
sensitivity = 0.9
noise = "betabinomial(tested, 5000)"
"""
SITE = """[[observe]]
name = "site {site}"
data = {{ where = {{ site = "{site}" }} }}
column = "copies"
signal = "concentration"
model = "scale_{site} * new(infection)"
noise = "gamma(0.25)"
"""


def infected():
    """How many have been infected by each day, solved by SciPy."""

    def rates(y, _):
        return [-BETA * y[0] * y[1] / PEOPLE, BETA * y[0] * y[1] / PEOPLE - 0.2 * y[1]]

    return PEOPLE - 50 - odeint(rates, [PEOPLE - 50, 50], np.arange(len(DATES)))[:, 0]


def cases(days=90):
    counts = np.random.default_rng(1).poisson(REPORTED * np.diff(infected(), prepend=0))
    return pd.DataFrame({"date": DATES, "cases": counts})[:days]


def surveys(days=(40, 60, 80, 100)):
    """Of the cities A and B, with dates that are written day first."""
    rows = [
        (f"{DATES[day]:%d/%m/%Y}", city, np.random.default_rng([day, ord(city)]).binomial(800, share), 800)
        for city in "AB"
        for day in days
        for share in [0.9 * infected()[day] / PEOPLE]
    ]
    return pd.DataFrame(rows, columns=["sampled", "city", "positive", "tested"])


def sites(last=121):
    new, rng = np.diff(infected(), prepend=0), np.random.default_rng(3)
    table = pd.concat(
        pd.DataFrame({"date": DATES[rows], "site": site, "copies": rng.gamma(16, SCALES[site] * new[rows] / 16)})
        for site, rows in {"1": slice(1, 100, 3), "2": slice(10, 111, 3), "3": slice(112, 121, 2)}.items()
    )
    return table[table.date <= DATES[last - 1]]


def survey_text(data="", own='{ file = "sero.csv", where = { city = "A" } }'):
    return HEAD.format(data=f'file = "cases.csv"\n{data}') + CASES + SURVEY.format(data=own)


def survey_job(data="", **own):
    """Writes the job of cases and a survey, with its files."""
    cases().to_csv("cases.csv", index=False)
    surveys().to_csv("sero.csv", index=False, sep=";")
    write("still.csv", "day,share\n0,1\n200,1\n")
    return write("job.toml", survey_text(data, **own))


def sites_job(data="", more=""):
    sites().to_csv("water.csv", index=False)
    scales = "".join(f'scale_{site} = "lognormal(1e-9, 3)"\n' for site in SCALES)
    tables = "".join(SITE.format(site=site) for site in SCALES)
    return write("sites.toml", HEAD.format(data=f'file = "water.csv"\n{data}') + "I0 = 50\n" + scales + tables + more)
