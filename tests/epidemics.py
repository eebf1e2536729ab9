"""An SEIR epidemic with R0 = 2 by SciPy alone, and its daily cases with noise of size 50."""

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

PEOPLE = 1e6


def _rates(t, y):
    susceptible, exposed, infectious, _ = y
    new = 0.4 * susceptible * infectious / PEOPLE
    return [-new, new - 0.2 * exposed, 0.2 * (exposed - infectious), 0.2 * exposed]


_STATES = solve_ivp(_rates, (0, 210), [PEOPLE - 60, 30, 30, 0], t_eval=range(211), rtol=1e-9, atol=1e-6).y
_DATES = pd.date_range("2022-01-03", periods=210, name="date")
EXPECTED = pd.Series(np.diff(_STATES[3]), _DATES)
INFECTIOUS = pd.Series(_STATES[2, 1:], _DATES)
CASES = pd.Series(np.random.default_rng(0).negative_binomial(50, 50 / (50 + EXPECTED)), _DATES, name="cases")


def reported(has_report):
    """Each report holds the cases since the last."""
    totals = CASES.cumsum()[: len(has_report)][has_report]
    return totals.diff().fillna(totals).astype(int)
