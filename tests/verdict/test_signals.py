"""The verdict on shares, concentrations and surveys, and on series that disagree."""

import re

import numpy as np
import pytest

from calib.fitting.results.daily import daily_series
from calib.inference.observations.observation import Prediction
from calib.verdict.gaps import ReferenceSmoother
from tests.verdict.fits import advised, optimised
from tests.verdict.signals import DAY, WALK, infections, job_on, job_text, lagged, signals

FOR_COUNTS = re.compile("negbin|weekday|cumulative|running total|reported share|incomplete|linear-noise|backlog|report")
# The water rises for three weeks in which the cases fall.
TURN = np.exp(0.13 * (DAY - 45).clip(0, 21))
WALKING_SCALE = f'scale_sd = "lognormal(0.1, 1)"\n{WALK}[walk.scale]\nsd = "scale_sd"\n'


def found_in(table, text):
    found = optimised(job_on(table, text))[1]
    return {code: finding for code, finding in found.items() if code != "no-standard-errors"}


def with_spike(table):
    return table.assign(water=table["water"] * np.where(DAY == 42, 40, 1))


def test_right_models_of_all_signals_together_have_no_finding():
    assert found_in(signals(0), job_text("cases", "deaths", "sero", "swabs", "water", "visits")) == {}


@pytest.mark.parametrize(("column", "walk"), [("water", WALK), ("visits", WALK), ("water", "")])
def test_the_unit_changes_neither_the_verdict_nor_re(column, walk):
    results = []
    for unit in (1, 1e-6, 1e6):
        fit, found = optimised(job_on(with_spike(signals(1, unit=unit)), job_text(column, unit=unit, walk=walk)))
        last = daily_series(fit.job, fit.points, has_posterior=False).last[""]["Re"][0]
        results.append(({code: finding.severity for code, finding in found.items()}, last))
    assert results[1:] == [(results[0][0], pytest.approx(results[0][1], rel=0.01))] * 2


@pytest.mark.parametrize(("cv", "under"), [(1.0, 0), (0.8, 0.5)])
def test_skewed_noise_and_non_detects_leave_no_gap_to_the_true_curve_and_one_to_a_false_one(cv, under):
    true, false = [], []
    for seed in range(12):
        table = signals(seed, cv=cv, under=under)
        (own,) = job_on(table, job_text("water")).problem.observations
        mean = (lagged(infections()[0], 6, 4) / table["flow"].to_numpy())[own.times.astype(int) - 1, None]
        arguments = [np.array([[cv]]), own.limits[:, None]]
        smoother = ReferenceSmoother(Prediction(own, mean, arguments))
        true.append(smoother.gap(Prediction(own, mean, arguments)).p_value)
        false.append(smoother.gap(Prediction(own, mean * np.where(own.times > 70, 10, 1)[:, None], arguments)).matters)
    assert min(true) > 1e-3 and np.median(true) > 0.2
    assert all(false)


def test_a_binomial_that_is_too_narrow_is_mended_by_the_lines_for_a_betabinomial():
    text = job_text("swabs").replace("betabinomial(tested, spread)", "binomial(tested)")
    text = re.sub(r"(?m)^spread = .*", "", text)
    found = found_in(signals(0, size=400), text)
    assert not any(FOR_COUNTS.search(finding.message) for finding in found.values())
    assert "betabinomial(tested, size)" in found["overdispersed"].message
    assert list(optimised(advised(text, found["overdispersed"]))[1]) == ["no-standard-errors"]


def test_a_spike_is_named_as_one_and_mended_by_allowing_it():
    text = job_text("water")
    found = found_in(with_spike(signals(0, cv=0.25)), text)
    assert "spikes" in found["outliers"].advice and not FOR_COUNTS.search(found["outliers"].message)
    after = optimised(advised(text, found["outliers"]))[1]
    assert set(after) == {"no-standard-errors", "doubtful-rows"}
    assert "2022-02-12" in after["doubtful-rows"].seen and not FOR_COUNTS.search(after["doubtful-rows"].message)


@pytest.mark.parametrize("column", ["water", "visits", "swabs"])
def test_a_signal_that_is_missed_gets_advice_that_suits_it(column):
    text = job_text(column, walk="")
    found = found_in(signals(0), text)
    missed = found["misses-the-data"]
    assert not any(FOR_COUNTS.search(finding.message) for finding in found.values())
    assert column == "swabs" or "I0" not in missed.message
    assert ("%" in missed.seen) == (column == "swabs")
    assert "chance-matters" not in found


@pytest.mark.parametrize("walk", [WALK, WALKING_SCALE])
def test_water_that_rises_while_cases_fall_is_told_whatever_hides_it(walk):
    finding = found_in(signals(0, drift=TURN), job_text("cases", "water", walk=walk))["signals-disagree"]
    told = re.search(r"water rises \S+ from (\S+) to (\S+), while cases falls", finding.seen)
    assert finding.severity == "caution" and "2022-02-05" < told[1] < told[2] < "2022-03-20"
    assert ("walk of scale" in finding.meaning) == (walk == WALKING_SCALE)


@pytest.mark.parametrize(("reported", "amount"), [(0.75, r"[23]\.\d times as many"), (0.1, r"1/[23]\.\d as many")])
def test_a_survey_that_the_deaths_do_not_allow_is_told(reported, amount):
    text = job_text("sero", "deaths").replace('fatality = "beta(1, 20)"', f"fatality = 0.04\nreported = {reported}")
    assert re.search(f"sero finds {amount} infected as deaths", found_in(signals(0), text)["signals-disagree"].seen)


def test_a_survey_that_takes_an_unheard_of_share_is_told():
    table = signals(0)
    table["cases"] = np.random.default_rng(0).poisson(table["cases"] / 200)
    found = found_in(table, job_text("cases", "sero"))
    assert "sero finds far more infected than cases" in found["signals-disagree"].seen
    assert "implausible-epidemic" not in found


def test_neither_a_spike_nor_what_both_series_miss_is_a_disagreement():
    assert "signals-disagree" not in found_in(with_spike(signals(0)), job_text("cases", "water"))
    found = found_in(signals(0), job_text("cases", "deaths", "water", walk=""))
    assert "misses-the-data" in found and "signals-disagree" not in found
