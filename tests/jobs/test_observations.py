import numpy as np
import pandas as pd
import pytest

import calib
from tests.jobs.rows import observed, on_days


@pytest.fixture(scope="module")
def infected_by():
    return 999 - calib.simulate("sir", 130).S.to_numpy()


def test_a_missing_day_is_missing_and_the_next_row_still_counts_one_day(infected_by):
    observation, mean, notes = observed(on_days([0, 1, 2, 3, 5, 6], [9, 1, np.nan, 3, 5, 6]))
    assert observation.times.tolist() == [1, 3, 5, 6]
    assert mean == pytest.approx(infected_by[[1, 3, 5, 6]] - infected_by[[0, 2, 4, 5]], rel=1e-5)
    assert "2020-01-01 not fitted: the reporting period begins before day 0" in notes
    assert "2020-01-03 not fitted: a value is missing" in notes


def test_weekly_rows_count_weeks_even_beside_a_daily_series(infected_by):
    observation, mean, notes = observed(on_days([3, 10, 17, 31], [1, 2, 3, 4]))
    assert observation.times.tolist() == [10, 17, 31]
    assert mean == pytest.approx(infected_by[[10, 17, 31]] - infected_by[[3, 10, 24]], rel=1e-5)
    assert "1 time(s) without a row are taken as missing" in notes

    days = np.arange(1, 30)
    frame = on_days(days, np.where(days % 7, np.nan, 5), daily=1)
    second = 'period = 7\n[[observe]]\ncolumn = "daily"\nmodel = "new(removal)"\nnoise = "poisson"'
    assert observed(frame, extra=second)[1] == pytest.approx(np.diff(infected_by[:29:7]), rel=1e-5)
    assert observed(frame)[0].lengths.tolist() == [7] * 4


def test_monthly_rows_count_calendar_months(infected_by):
    observation, mean, _ = observed(on_days([30, 59, 90, 120], [1, 2, 3, 4]))
    assert observation.period_starts.tolist() == [30, 59, 90]
    assert mean == pytest.approx(np.diff(infected_by[[30, 59, 90, 120]]), rel=1e-4)


def test_uneven_rows_count_the_days_since_the_last_unless_the_job_says_otherwise(infected_by):
    frame = on_days([4, 8, 11, 15, 18], [5, 2, 3, 4, 5])
    assert observed(frame)[1] == pytest.approx(np.diff(infected_by[[1, 4, 8, 11, 15, 18]]), rel=1e-5)
    assert observed(frame, extra="period = 1")[0].lengths.tolist() == [1] * 5
    with pytest.raises(calib.InputError, match="rows overlap"):
        observed(frame, extra="period = 4")


def test_a_running_total_is_differenced_over_the_time_since_the_row_before(infected_by):
    frame = on_days([1, 2, 3, 6, 7], [1, 4, np.nan, 10, 15])
    observation, mean, _ = observed(frame, extra="cumulative = true", data="start = 2020-01-01\nfrom = 2020-01-03")
    assert observation.values.tolist() == [3, 6, 5]
    assert mean == pytest.approx(np.diff(infected_by[[1, 2, 6, 7]]), rel=1e-5)
    observation, mean, _ = observed(frame, "total(infection)", "cumulative = true")
    assert observation.values.tolist() == [1, 4, 10, 15]
    assert mean == pytest.approx(infected_by[[1, 2, 6, 7]], rel=1e-5)


def test_day_numbers_are_taken_as_they_are_and_day_zero_is_the_first_date_fitted():
    assert observed(pd.DataFrame({"day": [5, 6, 7], "y": 1}), "I", data="")[0].times.tolist() == [5, 6, 7]
    assert observed(on_days([5, 6, 7], 1), "I", data="from = 2020-01-07")[0].times.tolist() == [0, 1]


def test_expressions_may_use_other_columns():
    frame = on_days([0, 1, 2], [1, 0, 2], tests=[100, np.nan, 300])
    observation, mean, _ = observed(frame, "tests * I / N", noise="binomial(tests)")
    assert observation.times.tolist() == [0, 2]
    assert mean == pytest.approx(np.array([0.1, 0.3]) * calib.simulate("sir", 2).I[[0, 2]].to_numpy(), rel=1e-5)
