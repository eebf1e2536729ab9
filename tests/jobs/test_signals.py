"""Profiles, limits and a test's accuracy in a job, against sums that are worked out here."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import calib
from benchmarks import calibration, signal_calibration
from calib.base.errors import InputError
from tests.builders import builtin, job_from, scipy_solution, write

SIR = 'model = "sir"\n[data]\nstart = 0\n[parameters]\nN = 1e5\nI0 = 30\ngamma = 0.2\nbeta = "lognormal(0.35, 0.2)"\n'
INFECTIONS = -np.diff(scipy_solution(builtin("sir"), np.arange(61), N=1e5, I0=30, gamma=0.2, beta=0.35)[0])
DAYS = np.array([14, 21, 35, 42, 56])
SURVEY = pd.DataFrame({"day": DAYS, "y": [3, 9, 60, 140, 210], "tested": [200, 310, 400, 380, 350]})
TESTED = 'model = "tested * new(infection) / N"\nnoise = "betabinomial(tested, 300)"\n'
LOAD = 'signal = "concentration"\nmodel = "2 * new(infection) / tested"\nnoise = "gamma(0.4)"\n'


def job_of(lines, data=SURVEY, head=SIR):
    return job_from(f'{head}[[observe]]\ncolumn = "y"\n{lines}\n[solver]\ntolerance = 1e-10', data)


def means_of(lines, data=SURVEY):
    return job_of(lines, data).problem.predict(np.array([[0.35]]))[0].mean[:, 0]


def through(weights):
    return np.convolve(INFECTIONS, weights)[: len(INFECTIONS)]


def test_a_sample_is_of_its_own_day_however_long_ago_the_last_was():
    weights = [0.1, 0.8, 0.9, 0.4]
    expected = SURVEY.tested * through(weights)[DAYS - 1] / 1e5
    assert means_of(f"{TESTED}profile = {weights}") == pytest.approx(expected, rel=1e-6)


def test_a_sample_with_a_period_is_the_mean_over_it():
    weights = [0.1, 0.8, 0.9, 0.4]
    expected = [through(weights)[day - 7 : day].mean() / 1e5 for day in DAYS] * SURVEY.tested
    assert means_of(f"{TESTED}profile = {weights}\nperiod = 7") == pytest.approx(expected, rel=1e-6)


def test_antibodies_come_after_their_delay_wane_and_are_tested_imperfectly():
    positive = through(np.convolve([0, 0.5, 0.5], 0.5 ** (np.arange(60) / 40)))[DAYS - 1] / 1e5
    expected = SURVEY.tested * (0.9 * positive + 0.03 * (1 - positive))
    lines = f"{TESTED}profile = {{ half_life = 40 }}\ndelay = [0, 0.5, 0.5]\nsensitivity = 0.9\nspecificity = 0.97"
    assert means_of(lines) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    "text",
    [
        "days,still_positive\n0,1\n70,0.8\n140,0.6\n",
        "week;median;lower;upper\n0;1;0,9;1\n10;0,8;0,7;0,9\n20;0,6;0,5;0,7\n",
    ],
)
def test_a_profile_from_a_file_is_interpolated_and_kept_in_the_run(text):
    write("profile.csv", text)
    job = job_of(f'{TESTED}profile = "profile.csv"')
    expected = SURVEY.tested * through(1 - 0.2 / 70 * np.arange(60))[DAYS - 1] / 1e5
    assert job.problem.predict(np.array([[0.35]]))[0].mean[:, 0] == pytest.approx(expected, rel=1e-6)
    assert "profile.csv" not in job.stored_text and "140" in job.stored_text


@pytest.mark.parametrize(("logged", "base"), [('"e"', np.e), ("10", 10)])
def test_logarithms_give_the_likelihood_of_their_values(logged, base):
    logs = SURVEY.assign(y=np.log(SURVEY.y) / np.log(base))
    plain = job_of(f"{LOAD}below = 10").problem
    other = job_of(f"{LOAD}logged = {logged}\nbelow = {np.log(10) / np.log(base)}", logs).problem
    mean = 2 * INFECTIONS[DAYS - 1] / SURVEY.tested
    law = stats.gamma(0.4**-2, scale=mean * 0.4**2)
    expected = np.where(SURVEY.y <= 10, law.logcdf(10), law.logpdf(SURVEY.y)).sum()
    assert [own.log_likelihood(np.array([[0.35]]))[0] for own in (plain, other)] == pytest.approx([expected] * 2)


def test_the_chance_of_a_spike_does_not_depend_on_the_unit():
    def sound(unit):
        lines = LOAD.replace("2 *", f"{20 * unit} *") + f'below = {10 * unit}\noutliers = "allow"'
        problem = job_of(lines, SURVEY.assign(y=SURVEY.y * unit)).problem
        return problem.predict(np.array([[0.35]]))[0].weighing.sound

    assert sound(1e-9) == pytest.approx(sound(1), rel=1e-6) == sound(1e9)


def test_a_row_in_which_nobody_was_tested_is_left_out():
    job = job_of(f"{TESTED}profile = [1]", SURVEY.assign(y=[0, 9, 60, 140, 210], tested=[0, 310, 400, 380, 350]))
    assert job.problem.observations[0].times.tolist() == DAYS[1:].tolist()
    assert any("nobody was tested" in note for note in job.notes)


@pytest.mark.parametrize(
    ("lines", "data", "said"),
    [
        (f"{TESTED}profile = [1]", SURVEY.assign(y=SURVEY.tested + 1), "201 out of 200"),
        (f"{TESTED}profile = [1]\nsensitivity = 91", SURVEY, "This is 91"),
        (f"{TESTED}profile = [1]\nsensitivity = 0.9\nspecificity = 0.02", SURVEY, "no better than a coin"),
        (f'{TESTED}profile = [1]\nsensitivity = "beta"', SURVEY, "outside 0 to 1"),
        (f"{TESTED}profile = [1]\nbelow = 3", SURVEY, "cannot have a limit"),
        (f"{TESTED}profile = [1]\ncumulative = true", SURVEY, "cumulative tells how cases are counted"),
        (f"{TESTED}profile = [1, -1]", SURVEY, "cannot be negative"),
        (f"{TESTED}profile = {{ days = [-2, 1], weights = [1, 1] }}", SURVEY, "from -2 to 1"),
        (f"{TESTED}profile = {{ mean = 3, half_life = 9 }}", SURVEY, "in one way"),
        (f'{TESTED}profile = "absent.csv"', SURVEY, "absent.csv"),
        (f"{LOAD}sensitivity = 0.9", SURVEY, "out of a number tested"),
        (f'{LOAD}below = "beta"', SURVEY, "cannot be estimated"),
        (LOAD, SURVEY.assign(y=[0, 9, 60, 140, 210]), "below = 4.5"),
        ('model = "I"\nnoise = "poisson"\nprofile = [1]', SURVEY, "applies to new()"),
    ],
)
def test_what_cannot_be_meant_is_refused(lines, data, said):
    with pytest.raises(InputError) as raised:
        job_of(lines, data)
    assert said in str(raised.value)


def chance_job(lines):
    return f'{SIR}[[observe]]\ncolumn = "y"\n{lines}\n[solver]\nmethod = "stochastic"\nparticles = 512'


@pytest.mark.parametrize(
    ("lines", "said"), [(f"{LOAD}below = 5", "below a limit"), (f"{TESTED}profile = {{ half_life = 9 }}", "lasts")]
)
def test_the_filter_refuses_what_it_cannot_follow(lines, said):
    with pytest.raises(InputError, match=said):
        job_from(chance_job(lines), SURVEY)


def test_the_filter_gives_a_large_outbreaks_survey_the_likelihood_of_the_equations():
    lines, head = f"{TESTED}profile = [0.5, 1, 1, 0.5]\nperiod = 7", ("N = 1e5\nI0 = 30", "N = 1e10\nI0 = 3e6")
    data = SURVEY.assign(y=np.rint(means_of(lines)))
    expected = job_of(lines, data).problem.log_likelihood(np.array([[0.35]]))
    found = job_from(chance_job(lines).replace(*head), data).problem.log_likelihood(np.array([[0.35]]))
    assert found == pytest.approx(expected, abs=0.1)


def test_a_run_with_a_profile_and_a_limit_repeats_without_its_files():
    profile = write("profile.csv", "day,load\n0,0.2\n1,0.5\n2,0.3\n")
    job = write("job.toml", f'{SIR}[[observe]]\ncolumn = "y"\n{LOAD}below = 5\nprofile = "profile.csv"')
    run = calib.fit(job, data=SURVEY, method="quick")
    profile.unlink()
    assert calib.verify(run).status == "identical"


@pytest.mark.statistical
@pytest.mark.parametrize("case", signal_calibration.CASES)
def test_each_law_is_calibrated(case):
    table = calibration.calibration([signal_calibration.truth_ranks(case, seed, quick=True) for seed in range(16)])
    assert (table.uniform_p > 0.001).all() and table.coverage_95.mean() > 0.85
