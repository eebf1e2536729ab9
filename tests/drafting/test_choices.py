"""`init` drafts what a series needs, and no more. The series are made by SciPy alone."""

import tomllib

import numpy as np
import pandas as pd
import pytest

import calib
from benchmarks.walks import Course
from tests.builders import write
from tests.epidemics import CASES, EXPECTED, PEOPLE
from tests.jobs.test_reporting import line_list, text_of, versions_of

TIMING = (8, 34**0.5)  # that of Course


def noisy(expected, seed=0, size=50):
    return np.random.default_rng(seed).negative_binomial(size, size / (size + np.asarray(expected)))


def drafted(cases, *arguments, step="D", **options):
    table = pd.DataFrame(cases if isinstance(cases, dict) else {"new_cases": np.asarray(cases)})
    table.set_index(pd.date_range("2022-01-03", periods=len(table), freq=step, name="date")).to_csv("cases.csv")
    return tomllib.loads(calib.init("cases.csv", *arguments, **options).read_text(encoding="utf-8"))


def parts_of(job):
    flows = job.get("flows", {})
    parts = {"walk": "walk" in job, "waning": "waning_of_R" in flows, "births": "births_of_R" in flows}
    return {name for name, is_there in parts.items() if is_there} | {"weekday", "incomplete"} & set(job["observe"][0])


@pytest.mark.statistical
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("days", [30, 90, 210])
def test_a_clean_wave_keeps_the_simple_job(days, seed):
    job = drafted(noisy(EXPECTED[:days], seed), "seir", PEOPLE)
    expected = [
        "N",
        "beta",
        "gamma",
        "I0",
        "reported",
        "size",
        *(["k"] if days == 30 else []),
    ]  # a small outbreak has chance
    assert (parts_of(job), list(job["parameters"])) == (set(), expected)


@pytest.mark.statistical
def test_a_wave_that_clearly_ran_its_course_tells_its_share_and_the_right_r0():
    assert parts_of(drafted(noisy(EXPECTED / 20), "seir", PEOPLE)) == set()
    run = calib.fit("cases.toml", set={"gamma": 0.2})
    assert (run.table.q50["R0"], run.table.q50["reported"]) == pytest.approx((2, 0.05), rel=0.05)
    assert run.verdict == "ok"


def test_a_share_that_is_given_is_fixed():
    job = drafted(noisy(EXPECTED / 20), "seir", PEOPLE, reported_share=0.05)
    assert (parts_of(job), job["parameters"]["reported"]) == (set(), 0.05)


@pytest.mark.statistical
def test_two_waves_with_weekdays_get_both_and_the_right_re():
    course = Course.of(0.2 * (1 + 0.5 * np.cos(np.arange(25) / 2)), 100)
    week = np.resize([0.6, 1.2, 1.2, 1.1, 1.1, 1, 0.8], 168)
    job = drafted(noisy(course.onsets[1:] * week), None, PEOPLE, generation_time=TIMING, delay=(3, 3))
    assert parts_of(job) == {"walk", "weekday"} and job["parameters"]["size"]["max"] == 50
    run = calib.fit("cases.toml")
    found = run.series.query("series == 'Re'")[10:-14]
    assert np.abs(found.q50 - course.effective[10:-14]).mean() < 0.05
    assert run.verdict == "ok"


@pytest.mark.parametrize(("walk", "parts"), [(True, {"walk"}), (False, set())])
def test_a_wish_for_a_walk_or_none_is_obeyed(walk, parts):
    cases = CASES if walk else noisy(100 + 90 * np.sin(np.arange(400) / 20))
    assert parts_of(drafted(cases, "seir", PEOPLE, walk=walk)) == parts


@pytest.mark.statistical
def test_years_of_an_endemic_disease_keep_their_susceptibles():
    """Over six years there are more cases than people."""
    cases = noisy(500 * np.exp(np.sin(np.arange(312) / 52 * 2 * np.pi)))
    assert parts_of(drafted(cases, None, 1e5, disease="rsv", step="7D")) == {"walk", "waning", "births"}
    run = calib.fit("cases.toml", method="lsq")
    effective = run.series.query("series == 'Re'").set_index("t").q50
    late = np.arange(1600, 2100)
    growth = 2 * np.pi / 364 * np.cos((late + 4.5 - 3.5) / 364 * 2 * np.pi)
    assert np.abs(effective[late] - np.exp(7.5 * growth)).mean() < 0.03


def test_a_backlog_does_not_decide_between_a_steady_rate_and_a_walk():
    cases = noisy(EXPECTED[:90])
    cases[50] *= 10
    assert "walk" not in drafted(cases, "seir", PEOPLE)


@pytest.mark.statistical
@pytest.mark.parametrize(("days", "share_moves"), [(80, False), (103, True)])
def test_deaths_get_their_own_delay_and_share(days, share_moves):
    course = Course.of(0.2 * (1 + 0.5 * np.cos(np.arange(20) / 2)), 500)
    cases, deaths = (np.convolve(course.infections[1:], np.eye(20)[lag])[30 : 30 + days] for lag in (4, 16))
    columns = {"new_cases": noisy(cases), "new_deaths": noisy(deaths / 20, 1)}
    job = drafted(columns, None, PEOPLE, generation_time=TIMING, delay=(4, 0.5), column=list(columns))
    assert job["observe"][1]["delay"]["mean"] == "4 + delay2"
    best = calib.fit("cases.toml", method="lsq").table.least_squares
    assert ("fatality" in job["walk"]) == share_moves
    delay = job["parameters"]["delay2"] if share_moves else best["delay2"]
    assert (best["fatality"], 4 + delay) == pytest.approx((0.05, 16), rel=0.15)


@pytest.mark.parametrize(("last", "parts"), [("2022-02-11", {"incomplete"}), ("2022-02-01", set())])
def test_versions_make_the_newest_rows_incomplete(last, parts):
    versions_of(line_list(0)).to_csv("cases.csv", index=False)
    job = calib.init("cases.csv", "sir", 1e9, to=last, walk=False)
    assert parts_of(tomllib.loads(job.read_text(encoding="utf-8"))) == parts


def test_a_job_that_ignores_unfinished_rows_is_told_so():
    versions_of(line_list(0)).to_csv("cases.csv", index=False)
    job = write("job.toml", text_of("cumulative = false", 'beta = "lognormal(0.3, 1)"', noise="negbin(30)"))
    (finding,) = calib.fit(job, data="cases.csv", method="lsq").findings.query("code == 'unfinished-rows'").message
    assert 'incomplete = "estimate"' in finding


@pytest.mark.parametrize(("first_share", "most"), [(0.9, 50), (0.3, 1000)])
def test_the_noise_is_capped_for_drift_unless_most_of_a_row_comes_later(first_share, most):
    days = pd.date_range("2024-01-01", periods=70)
    final = pd.DataFrame({"date": days, "cases": np.resize([1200, 2400, 2400, 2200, 2200, 2000, 1600], 70)})
    first = final.assign(cases=np.round(first_share * final.cases).astype(int), as_of=days)
    pd.concat([first, final.assign(as_of=days + pd.Timedelta(days=1))[:-1]]).to_csv("cases.csv", index=False)
    job = tomllib.loads(calib.init("cases.csv", None, 1e8, disease="covid-19", walk=True, counts="new").read_text())
    assert job["observe"][0]["weekday"] and job["parameters"]["size"]["max"] == most
