"""A true daily series is reported in some way, written in some form, and read back."""

from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from epiweeks import Week
from hypothesis import given
from hypothesis import strategies as st

import calib
from benchmarks.reports import HABITS, true_series
from calib.readers.reader import read_series
from calib.readers.settings import ReadSettings
from tests.builders import write
from tests.damage import many


@st.composite
def truths(draw, least_days=60, most_days=150):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    first, days = draw(st.dates(date(1995, 1, 1), date(2035, 1, 1))), draw(st.integers(least_days, most_days))
    return true_series(rng, first, days, level=draw(st.sampled_from([100, 3000])), size=50), rng


# Each gives the time columns of these days, and the options that the form needs.
DAYS = [
    lambda days: ({"date": days.strftime("%Y-%m-%d")}, {}),
    lambda days: ({"date": days.strftime("%Y_%m_%d")}, {}),
    lambda days: ({"year": days.year, "month": days.month, "day": days.day}, {}),
    lambda days: ({"date": days.strftime("%d-%b")}, {"year": days[0].year}),
    lambda days: ({"date": (days - pd.Timestamp("1899-12-30")).days}, {}),
    lambda days: ({"date": (days - pd.Timestamp("1904-01-01")).days}, {"date_format": "excel-1904"}),
    lambda days: (
        {"date": [(d - pd.Timestamp("1899-12-30")).days if d.day % 3 else f"{d:%d/%m/%Y}" for d in days]},
        {},
    ),
]


def as_it_is(frame, rng):
    return frame, {}


def among_parts_and_totals(frame, rng):
    known = frame.dropna().astype({"cases": int})
    east = rng.binomial(known.cases, 0.3)
    parts = {"East": east, "West": known.cases - east, "Ruritania": known.cases}
    rows = pd.concat(known.assign(region=name, cases=counts) for name, counts in parts.items())
    return rows, {"aggregate": "sum"}


def with_earlier_versions(frame, rng):
    versions = (frame.assign(issued=f"2040-01-0{day}", cases=frame.cases * day // 3) for day in (1, 2, 3))
    return pd.concat(versions).sort_index(kind="stable"), {"reported": "issued"}


def with_a_code(frame, rng):
    return frame.fillna({"cases": -99}), {}


def assert_counts_its_days(series, truth, periods):
    meaning = series.meanings["cases"]
    found = pd.DataFrame({"days": meaning.lengths, "count": meaning.counts}, series.table.index).dropna()
    assert (found.index.tolist(), found.days.tolist()) == (periods.index.tolist(), periods.tolist())
    assert found["count"].tolist() == [truth[end - timedelta(days - 1) : end].sum() for end, days in periods.items()]


@pytest.mark.statistical
@many
@given(
    truths(),
    st.sampled_from(list(HABITS)),
    st.sampled_from(DAYS),
    st.sampled_from([as_it_is, among_parts_and_totals, with_earlier_versions, with_a_code]),
    st.booleans(),
)
def test_each_row_counts_its_true_days(drawn, habit, write_days, arrange, is_newest_first):
    truth, rng = drawn
    reported = HABITS[habit](truth, rng)
    rows = reported.rows.loc[reported.rows.first_valid_index() :][:: -1 if is_newest_first else 1]
    times, settings = write_days(rows.index)
    frame, more = arrange(pd.DataFrame({**times, "cases": rows.to_numpy()}), rng)
    path = write("rows.csv", frame.to_csv(index=False, float_format="%.0f"))
    holds = "total" if reported.is_total else "new"
    series = read_series(path, ReadSettings(columns=("cases",), holds=holds, **settings, **more))
    assert series.meanings["cases"].clues.holds in (holds, None)
    assert_counts_its_days(series, truth, reported.periods)


def test_a_first_weekly_report_counts_a_week_though_cases_grow_steeply():
    cases = np.kron([1939, 5170, 11590, 26701, 41000], np.eye(7)[0])[:-6]
    frame = pd.DataFrame({"date": pd.date_range("2024-02-01", periods=len(cases)), "cases": cases})
    meaning = read_series(frame, ReadSettings(columns=("cases",), holds="new")).meanings["cases"]
    assert meaning.lengths[::7].tolist() == [7] * 5


WEEKS = [
    lambda weeks: {"YEAR": [week.year for week in weeks], "WEEK": [week.week for week in weeks]},
    lambda weeks: {"week": [week.year * 100 + week.week for week in weeks]},
    lambda weeks: {"week": [f"{week.year}-W{week.week:02}" for week in weeks]},
    lambda weeks: {"week": [f"{week.year}_{week.week}" for week in weeks]},
    lambda weeks: {"week": [week.week for week in weeks]},
    lambda weeks: {"week_start": [week.startdate() for week in weeks]},
]


@pytest.mark.statistical
@many
@given(truths(100, 900), st.sampled_from(["iso", "mmwr"]), st.sampled_from(WEEKS))
def test_weeks_come_back_in_either_system(drawn, system, write_weeks):
    truth, _ = drawn
    sums = truth.resample("W-SUN" if system == "iso" else "W-SAT").sum()[1:-1]
    weeks = [Week.fromdate(end.date(), "iso" if system == "iso" else "cdc") for end in sums.index]
    frame = pd.DataFrame({**write_weeks(weeks), "cases": sums.to_numpy()})
    year = weeks[0].year if frame.iloc[0, 0] == weeks[0].week else None
    series = read_series(frame, ReadSettings(holds="new", weeks=system, year=year))
    assert_counts_its_days(series, truth, pd.Series(7, sums.index))


@pytest.mark.statistical
@many
@given(truths(200, 900), st.sampled_from(["%m/%Y", "%Y%m", "%b-%y", "%B %Y", "%Y-%m-01"]))
def test_months_come_back(drawn, pattern):
    truth, _ = drawn
    sums = truth.resample("ME").sum()[1:-1]
    frame = pd.DataFrame({"month": sums.index.strftime(pattern), "cases": sums.to_numpy()})
    assert_counts_its_days(read_series(frame, ReadSettings(holds="new")), truth, pd.Series(sums.index.day, sums.index))


@pytest.mark.statistical
@many
@given(truths(), st.sampled_from(DAYS))
def test_a_weighted_line_list_in_any_order_comes_back(drawn, write_days):
    truth, rng = drawn
    truth = truth * np.r_[1, rng.random(len(truth) - 2) > 0.2, 1]
    first = rng.binomial(truth, 0.5)
    rows = pd.concat([truth * 0 + first, truth - first]).loc[lambda counts: counts > 0].sample(frac=1, random_state=rng)
    times, settings = write_days(rows.index)
    table = calib.data(pd.DataFrame({**times, "k": rows.to_numpy()}), weight="k", **settings)
    assert (table.date.tolist(), table["count"].tolist()) == (truth.index.tolist(), truth.tolist())
