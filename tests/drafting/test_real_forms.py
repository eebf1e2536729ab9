"""From a file as people have it, through `init` and a fit with no editing, to the true R0 and the next report."""

import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import calib
from calib.jobs.document import read_job
from calib.jobs.job import load_job
from tests.epidemics import CASES, EXPECTED, INFECTIOUS, PEOPLE, reported

DAY = np.arange(84)
WEEKLY, ON_WEEKDAYS = reported(DAY[:70] % 7 == 6), reported(DAY[:82] % 7 < 5)
THEN_WEEKLY = reported((DAY < 56) | (DAY % 7 == 6))

# The file, and the days that each row of the next week counts.
FORMS = {
    "rising weekly counts": (WEEKLY.rename("new_cases"), [7]),
    "week starts": (WEEKLY.shift(-6, "D").rename_axis("week_start").rename("new_cases"), [7]),
    "week numbers": (WEEKLY.set_axis(pd.RangeIndex(1, 11, name="week")).rename("new_cases"), [7]),
    "twice a week": (reported(np.isin(DAY % 7, [2, 6])), [3, 4]),
    "daily, then weekly": (THEN_WEEKLY, [7]),
    "a flat total": (THEN_WEEKLY.cumsum().asfreq("D", method="ffill").rename("total"), [7]),
    "weekends absent": (ON_WEEKDAYS, [3, 1, 1, 1, 1]),
    "weekends zero": (ON_WEEKDAYS.asfreq("D", fill_value=0), [3, 1, 1, 1, 1]),
}


def drafted(rows, **options):
    """With the share known, the truth is sharp enough to show a row that is read wrongly."""
    rows.to_csv("rows.csv")
    job = calib.init("rows.csv", "seir", PEOPLE, reported_share=1, force=True, **options)
    job.write_text(job.read_text(encoding="utf-8") + '[mcmc]\neffort = "light"', encoding="utf-8")
    return job


def fitted(rows, name="run", **options):
    return calib.fit(drafted(rows, **options), out=name, set={"gamma": 0.2})


def assert_r0_is_2(run):
    assert abs(run.table.q50["R0"] - 2) < min(4 * run.table.sd["R0"], 0.1)
    assert not {"column-kind", "time-unit", "absent-rows"} & set(run.findings.code)


@pytest.mark.statistical
@pytest.mark.parametrize("form", FORMS)
def test_r0_and_the_next_weeks_reports(form):
    rows, lengths = FORMS[form]
    run = fitted(rows)
    assert_r0_is_2(run)
    table = calib.forecast(run, 7).table
    assert table.get("days", pd.Series([7])).tolist() == lengths
    ends = table.t.astype(int) - 1  # day 0 is the day before the first case
    assert table.q50.tolist() == pytest.approx(
        [EXPECTED.iloc[end - days + 1 : end + 1].sum() for end, days in zip(ends, lengths, strict=True)], rel=0.15
    )
    (line,) = run.manifest["data"]["understood"]
    assert line in run.report.read_text(encoding="utf-8")


@pytest.mark.statistical
def test_with_the_share_unknown_the_forecast_is_wider_and_still_holds_the_truth():
    WEEKLY.rename("new_cases").to_csv("rows.csv")
    run = calib.fit(calib.init("rows.csv", "seir", PEOPLE), set={"gamma": 0.2})
    assert_r0_is_2(run)
    unknown, known = (
        calib.forecast(own, 7).table.iloc[0] for own in (run, fitted(WEEKLY.rename("new_cases"), "known"))
    )
    assert unknown["q2.5"] < known["q2.5"] < EXPECTED[70:77].sum() < unknown["q97.5"]


@pytest.mark.statistical
def test_a_current_number_is_compared_with_the_state_and_a_rate_is_scaled():
    assert_r0_is_2(
        run := fitted(pd.Series(np.random.default_rng(0).poisson(INFECTIOUS), CASES.index, name="active_cases"))
    )
    assert 'model = "I"' in (run.folder / "job.toml").read_text(encoding="utf-8")
    assert_r0_is_2(run := fitted((CASES[:160] / 10).rename("cases_per_100k"), "rate"))
    assert calib.forecast(run, 1).table.q50[0] == pytest.approx(EXPECTED.iloc[160] / 10, rel=0.15)


@pytest.mark.statistical
def test_months_are_forecast_as_calendar_months():
    sums = CASES[:"2022-05-31"].resample("ME").sum()
    table = calib.forecast(fitted(sums.set_axis(pd.Index(sums.index.strftime("%m/%Y"), name="month"))), 62).table
    assert (table.date.tolist(), table.days.tolist()) == (["2022-06-30", "2022-07-31"], [30, 31])


@pytest.mark.statistical
def test_two_columns_are_both_fitted(cli):
    deaths = np.random.default_rng(0).poisson(0.02 * 0.2 * INFECTIOUS[:84]).cumsum()
    run = fitted(CASES[:84].to_frame().assign(deaths=deaths), column=["cases", "deaths"])
    assert_r0_is_2(run)
    assert list(run.summary["least_squares"]["series"]) == ["cases", "deaths"]
    assert abs(run.table.q50["fatality"] - 0.02) < 4 * run.table.sd["fatality"] < 0.01
    flags = ["--column", "cases", "--column", "deaths", "--counts", "current", "--counts", "total", "--force"]
    outcome = cli("init", "rows.csv", "--model", "sird", "--population", PEOPLE, *flags)
    assert "Understood: cases: daily current number, as was asked." in outcome.err
    assert [observe["model"] for observe in tomllib.loads(Path("rows.toml").read_text())["observe"]] == [
        "reported * I",
        "new(death)",
    ]


@pytest.mark.statistical
@pytest.mark.parametrize(
    ("rows", "options", "says", "remedy"),
    [
        (WEEKLY, {}, "--counts new", {"counts": "new"}),
        (WEEKLY, {"counts": "daily"}, "A column may hold", {"counts": "total"}),
        (CASES[:60].rename("cumulative"), {}, "named like a running total, but often falls", {"counts": "new"}),
        ((CASES[:60] / 10).rename("Inzidenz"), {}, "--per 100000", {"per": 1e5}),
        (CASES[:60].rename("cases_7_days"), {}, "its numbers do not bear that out", {"counts": "new"}),
        (
            CASES[:60].to_frame().assign(total=CASES.cumsum()),
            {"column": ["cases", "total"]},
            "count double",
            {"column": "total"},
        ),
    ],
)
def test_weak_evidence_stops_and_the_flag_that_it_names_settles_it(rows, options, says, remedy):
    rows.to_csv("rows.csv")
    with pytest.raises(calib.InputError, match=says):
        calib.init("rows.csv", "seir", PEOPLE, **options)
    assert load_job(read_job(calib.init("rows.csv", "seir", PEOPLE, **remedy))).warnings == ()


@pytest.mark.statistical
def test_days_without_cases_are_zeros_in_the_draft_and_a_doubt_without():
    small = pd.Series(np.random.default_rng(0).poisson(EXPECTED[:70] / 60), CASES.index[:70], name="cases")
    small[small > 0].to_csv("rows.csv")
    job = calib.init("rows.csv", "seir", PEOPLE)
    assert load_job(read_job(job)).problem.observations[0].values.tolist() == small[small.cumsum() > 0].tolist()
    job.write_text(job.read_text(encoding="utf-8").replace("absent =", "# absent ="), encoding="utf-8")
    assert "absent-rows" in calib.fit(job, method="lsq").findings.code.tolist()


def test_a_total_that_drops_for_a_day_still_gets_a_job():
    totals = CASES[:60].cumsum().rename("total")
    totals.mask(totals.index == "2022-02-20", 0).to_csv("rows.csv")
    (observation,) = load_job(read_job(calib.init("rows.csv", "seir", PEOPLE))).problem.observations
    assert observation.values.sum() == CASES[1:60].sum() and observation.values.max() < 2 * CASES[:60].max()


@pytest.mark.system
def test_refit_verify_and_export_read_what_the_fit_decided():
    weeks = reported(np.arange(98) % 7 == 6)
    codes = weeks.set_axis(pd.Index(202201 + np.arange(14), name="week")).drop(202204)
    run = fitted(codes[:10], counts="new")
    assert calib.verify(run).status == "identical"
    assert calib.export(run).exists()
    codes.to_csv("newer.csv")
    changes = calib.refit(run, "newer.csv").summary["refit"]
    assert (changes["rows"]["added"], changes["predicted"]["cases"]["scores"]["coverage_95"]) == (3, 1)
    assert calib.refit(run, run.data).summary["refit"]["rows"]["revised"] == 0


def test_the_baseline_of_a_backtest_does_not_repeat_a_weekend_on_tuesday():
    scores = calib.backtest(drafted(ON_WEEKDAYS), days=4, origins=1).details["scores"]
    last_value = scores.query("forecast == 'last value'")
    assert last_value.mae.iloc[0] == pytest.approx(abs(ON_WEEKDAYS.iloc[-5] / 3 - ON_WEEKDAYS.iloc[-4]))


@pytest.mark.parametrize("name", ["cumulative_cases", "active_cases"])
@pytest.mark.parametrize(
    ("first", "step", "start"),
    [("2021-02-28", "ME", "2021-01-31"), ("2021-06-30", "QE", "2021-03-31"), ("2021-03-06", "28D", "2021-02-06")],
)
def test_day_0_is_one_step_before_a_first_row_that_counts_no_period(name, first, step, start):
    dates = pd.date_range(first, periods=8, freq=step, name="date")
    job = drafted(pd.Series([5, 12, 30, 70, 150, 260, 340, 380], dates, name=name), walk=False, chance=False)
    assert str(tomllib.loads(job.read_text(encoding="utf-8"))["data"]["start"]) == start


@pytest.mark.statistical
@pytest.mark.parametrize("columns", [["infected", "susceptible"], ["susceptible", "infected"]])
def test_a_current_number_that_is_named_after_another_state_is_compared_with_that(columns):
    job = calib.init("eyam", "sir", 261, column=columns, counts="current", chance=True)
    tables = tomllib.loads(job.read_text(encoding="utf-8"))
    assert {observe["column"]: observe["model"] for observe in tables["observe"]} == {
        "infected": "I",
        "susceptible": "S",
    }
    assert 1.29 < calib.fit(job, method="lsq").summary["least_squares"]["R0"] < 1.97
