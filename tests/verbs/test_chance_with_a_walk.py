"""A walk in a particle filter, through every verb that follows a fit."""

import numpy as np
import pandas as pd
import pytest
import xarray

import calib
from calib.fitting.checkpoint import Checkpoint
from calib.runs.reopening import job_of
from tests.builders import write

pytestmark = pytest.mark.system

CASES = [2, 3, 3, 5, 4, 7, 9, 8, 12, 13, 15, 11, 9, 9, 6, 7, 4, 3, 4, 2, 1]
ROWS = pd.DataFrame({"date": pd.date_range("2024-03-02", periods=len(CASES)), "cases": CASES})
JOB = """model = "sir"
[data]
file = "cases.csv"
start = 2024-03-01
[parameters]
N = 20000
I0 = 6
gamma = 0.25
beta = "lognormal(0.4, 0.5)"
[walk.beta]
every = 5
sd = 0.5
[[observe]]
column = "cases"
model = "new(infection)"
noise = "poisson"
delay = { mean = 1.5, sd = 1 }
[solver]
method = "stochastic"
step = 1
[mcmc]
effort = "least"
"""


def job_in(folder, rows=ROWS):
    write(folder / "cases.csv", rows.to_csv(index=False))
    return write(folder / "job.toml", JOB)


@pytest.fixture(scope="module")
def run(shared_run):
    return shared_run("chance-and-walk", job_in)


def test_re_falls_through_one_and_the_report_has_the_walk_and_the_hidden_states(run):
    effective = run.series.query("series == 'Re'").set_index("t")
    assert effective.loc[4, "q2.5"] > 1 > effective.loc[15, "q97.5"]
    assert run.verdict == "ok"
    assert 1 < run.summary["walks"]["beta"]["degrees_of_freedom"] < 4
    page = run.report.read_text(encoding="utf-8")
    assert "Hidden states" in page and "between 6 knots" in page


def test_a_stored_draw_finds_its_own_knots_and_course_again(run):
    job = job_of(run)
    points = run.draws[job.problem.names].to_numpy()
    assert job.particle_filter.with_knots(points[:, :1]) == pytest.approx(points, rel=1e-11)
    assert job.problem.rmse(points) == pytest.approx(run.draws["rmse"].to_numpy(), rel=1e-9)


def test_an_interrupted_fit_shows_its_walkers_and_resumes_to_the_same_draws(run, tmp_path, monkeypatch):
    def save_and_stop(checkpoint, state):
        save(checkpoint, state)
        raise KeyboardInterrupt

    save = Checkpoint.save
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Checkpoint, "save", save_and_stop)
        calib.fit(job_in(tmp_path), out="again")
    assert calib.peek("again").table.set_index("name").loc["beta", "q50"] == pytest.approx(
        run.draws["beta"].median(), rel=0.2
    )
    assert calib.fit(tmp_path / "job.toml", out="again").draws.equals(run.draws)


def test_forecasts_and_scenarios_go_on_from_the_hidden_outbreak_with_its_own_rate(run):
    forecast = calib.forecast(run, 14).table
    assert forecast["q2.5"].iloc[0] <= CASES[-1] <= forecast["q97.5"].iloc[0] < 10
    assert forecast["q50"].iloc[-1] <= 1
    series = calib.scenario(run, 30, "lifted @ 12: beta = 0.6", compare="I", runs=300).details["series"]
    baseline, lifted = (
        series.query("scenario == @name and curve == 'I'")["value"].to_numpy() for name in ("baseline", "lifted")
    )
    assert (baseline[:13] == lifted[:13]).all() and baseline[-1] < 10 and lifted[-1] > 1000


def test_export_prior_and_compare(run, tmp_path):
    with xarray.open_datatree(calib.export(run, out="run.nc")) as tree:
        assert np.sort(tree["posterior"]["beta_knots"][..., 1], axis=None) == pytest.approx(
            np.sort(run.draws["beta[10]"])
        )
    job = job_in(tmp_path)
    assert calib.prior(job).table.set_index("name").loc["beta", "q50"] == pytest.approx(0.4, abs=0.1)
    steady = calib.fit(write("steady.toml", JOB.replace("[walk.beta]\nevery = 5\nsd = 0.5\n", "")))
    assert calib.compare(steady, run).table["log_bayes_factor"][1] < -3


def test_a_refit_adds_knots_and_finds_the_same_posterior(run, tmp_path):
    early = calib.fit(job_in(tmp_path, ROWS[:14]))
    later = calib.refit(early, write("all.csv", ROWS.to_csv(index=False)))
    for knot in ("beta[5]", "beta[20]"):
        ours, theirs = np.log(later.draws[knot]), np.log(run.draws[knot])
        assert ours.mean() == pytest.approx(theirs.mean(), abs=4 * theirs.std() * (2 / 200) ** 0.5)


@pytest.mark.parametrize("seed", [1, 4])
def test_an_sd_that_puts_a_turn_down_to_luck_is_too_stiff(tmp_path, seed):
    job = job_in(tmp_path, ROWS.assign(cases=[2, 3, 4, 5, 7, 9, 13, 17, 22, 28, 30, 27, 21, 15, 11, 8, 5, 4, 2, 2, 1]))
    text = JOB.replace("sd = 0.5", "sd = 0.02").replace("step = 1", "step = 1\nparticles = 256")
    stiff = calib.fit(write(job, text), seed=seed)
    assert "walk-too-stiff" in set(stiff.findings.code) and stiff.verdict != "ok"


def test_least_squares_alone_follows_the_best_fits_knots(tmp_path):
    run = calib.fit(job_in(tmp_path), method="lsq")
    knot = run.summary["least_squares"]["blocks"]["beta[15]"]
    assert run.series.query("series == 'beta' and t == 15")["q50"].item() == pytest.approx(knot, rel=1e-5)
    assert calib.verify(run).status == "identical"
    assert calib.forecast(run, 7).table["q50"].iloc[-1] <= 1
