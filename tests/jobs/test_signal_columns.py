"""What a job and a draft make of columns that count no people, or hide their small values."""

from pathlib import Path

import numpy as np
import pytest

import calib
from calib.jobs.document import JobDocument
from calib.jobs.job import load_job
from tests.readers.test_signals import LEVELS, table


def job_of(columns, *lines, model="new(infection)", noise="normal(1)", days=None):
    Path("data.csv").write_text(table(columns, days))
    text = f"""
model = "sir"
[data]
file = "data.csv"
start = 2022-12-01
[parameters]
N = 100000
beta = "lognormal(0.3, 1)"
[[observe]]
column = "{next(iter(columns))}"
model = "{model}"
noise = "{noise}"
"""
    return load_job(JobDocument("job", text + "\n".join(lines), "job.toml", Path()))


@pytest.mark.parametrize(
    ("name", "model", "line", "found"),
    [
        ("percent_visits", "new(infection)", "", [("named-signal", "unreliable")]),
        ("gc_per_ml", "0.3 * new(infection)", "", [("named-signal", "caution")]),
        ("value", "0.3 * new(infection)", "", [("fractions", "caution")]),
        ("value", "new(infection)", "cumulative = false", []),
        ("percent_visits", "100 * new(infection) / N", "", []),
        ("gc_per_ml", "0.3 * new(infection)", 'signal = "concentration"', []),
        ("percent_smoothed", "0.3 * new(infection)", 'signal = "share"', [("rolling", "caution")]),
    ],
)
def test_a_signal_that_is_fitted_as_people_gets_a_finding(name, model, line, found):
    warnings = job_of({name: LEVELS}, line, model=model).warnings
    assert [(own.code.removeprefix("finding.column-kind."), own.severity) for own in warnings] == found


def test_hidden_counts_are_censored():
    job = job_of({"cases": [0, "<5", 12, 30, 9, "<5"]}, 'below = "cases_limit"', noise="poisson()")
    (rows,) = job.problem.observations
    assert rows.values.tolist() == [0, 4, 12, 30, 9, 4]


def test_a_draft_takes_the_limits_and_the_base_from_the_cells_and_units():
    cells = [*np.round(3 + LEVELS, 2)[:8], "<3.5", "<3.5"]
    Path("ww.csv").write_text(table({"N1 conc": cells, "units": ["log10 copies/L"] * 10}))
    job = load_job(JobDocument("ww", calib.init("ww.csv", population=1e5, disease="influenza").read_text(), "", Path()))
    (rows,) = job.problem.observations
    assert rows.is_censored.tolist() == [False] * 8 + [True] * 2
    assert rows.values[[0, -1]] == pytest.approx([10**4.21, 10**3.5])


def test_per_explains_fractions():
    Path("rates.csv").write_text(table({"value": 10 * LEVELS}))
    with pytest.raises(calib.InputError, match="not whole"):
        calib.init("rates.csv", population=1e6, disease="influenza", walk=False)
    assert "100000 *" in calib.init("rates.csv", population=1e6, disease="influenza", per=1e5, walk=False).read_text()
