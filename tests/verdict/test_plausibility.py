"""A job that implies an epidemic which cannot be true is told so, and none is advised."""

import numpy as np
import pandas as pd
import pytest

import calib
from tests.builders import write
from tests.epidemics import EXPECTED

JOB = """model = "seir"
{disease}
[data]
file = "cases.csv"
[parameters]
N = {people}
beta = "lognormal(0.4, 1)"
I0 = "lognormal({seed}, 1.5)"
{share}
[[observe]]
column = "cases"
model = "{counted}"
noise = "poisson"
cumulative = false
"""


def findings(share, disease="", *, is_free=True):
    """The same cases, as this share of a wave among as many more people."""
    EXPECTED.map(lambda mean: np.round(mean / 100)).rename("cases").to_csv("cases.csv")
    text = JOB.format(
        disease=f'disease = "{disease}"' if disease else "",
        people=1e4 / share,
        seed=0.3 / share if is_free else 1,
        share=f'reported = {{ prior = "lognormal({share}, 1.5)", max = 1 }}' if is_free else "",
        counted="reported * new(onset)" if is_free else "new(onset)",
    )
    return calib.fit(write("job.toml", text), method="lsq", out="run", force=True).findings


@pytest.mark.statistical
@pytest.mark.parametrize(
    ("share", "disease", "severities"),
    [
        (0.1, "", []),
        (0.002, "influenza", []),
        (0.002, "", ["caution"]),
        (0.002, "ebola", ["unreliable"]),
        (0.1, "ebola", ["caution"]),
        (1e-5, "", ["unreliable"]),
    ],
)
def test_a_share_is_held_against_the_diseases_range(share, disease, severities):
    assert findings(share, disease).query("code == 'implausible-epidemic'").severity.tolist() == severities


@pytest.mark.statistical
@pytest.mark.parametrize(
    ("share", "disease", "is_advised"), [(0.05, "", True), (5e-4, "", False), (0.02, "ebola", False)]
)
def test_only_a_plausible_share_is_advised(share, disease, is_advised):
    told = " ".join(findings(share, disease, is_free=False).message)
    assert ("reported = " in told) == is_advised
    assert is_advised or "transmission" in told


def test_measles_with_an_r0_of_2_has_people_who_are_immune():
    (message,) = findings(0.5, "measles").query("code == 'implausible-epidemic'").message
    assert "that of measles is 12 to 18" in message and 'immune = "beta(' in message


def test_a_disease_that_the_table_lacks_is_refused_with_the_nearest():
    with pytest.raises(calib.InputError, match="measles"):
        findings(0.5, "measels")


@pytest.mark.parametrize(("left", "severities"), [(0.5, []), (0.02, ["unreliable"])])
def test_a_walk_that_wrings_cases_out_of_the_last_susceptible_is_named(left, severities):
    """At an Re of 1 throughout, R0 ends near one over the share of people that is left."""
    pd.DataFrame({"day": range(1, 141), "cases": 1000}).to_csv("cases.csv", index=False)
    job = f"""model = "sir"
    data.file = "cases.csv"
    parameters = {{ N = {141_000 / (1 - left)}, gamma = 1, beta = "lognormal(1, 0.5)", I0 = 1000 }}
    walk.beta = {{ every = 2, sd = 0.5 }}
    observe = [{{ column = "cases", model = "new(infection)", noise = "poisson", cumulative = false }}]"""
    found = calib.fit(write("job.toml", job), method="lsq", out="run").findings.query("code == 'implausible-epidemic'")
    assert found.severity.tolist() == severities and all("above that of measles" in text for text in found.message)
