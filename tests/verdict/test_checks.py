import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import calib
from benchmarks import calibration, hard_problems, verdicts
from benchmarks.synthetic import Synthetic, job_text
from calib.fitting.estimation import optimise, sample_posterior
from calib.fitting.fit import Fit
from calib.inference.optimise import least_squares
from calib.inference.optimise.residual_objective import ResidualObjective, cost
from calib.inference.sampling.posterior import Posterior, SamplingPlan
from calib.inference.sampling.tally import Tally
from calib.inference.work import SECOND, metered
from calib.verdict.judge import examine, judge
from tests.builders import edited, job_from, write
from tests.catalogue import entries
from tests.manual import CHECKOUT


def findings_of(job):
    optimum = optimise(calibration.small(job))
    verdict = judge(Fit.of(optimum.job, optimum.best, sample_posterior(optimum, cores=1)))
    return {finding.code: finding for finding in verdict.findings}


def test_ecuador_cannot_separate_its_routes_and_fits_a_running_total(bundled_run):
    run = bundled_run("ecuador")
    findings = run.findings.set_index("code")
    assert {"running-total", "routes-not-separated"} <= set(findings.query("severity == 'caution'").index)
    assert "prior-sensitive" in findings.index
    assert findings.parameters["mostly-prior"] == ["beta_I", "xi1"]
    profile = run.summary["least_squares"]["profiles"]["xi1"]
    assert (profile["low"], profile["high"]) == (None, None)


def test_with_beta_and_contacts_free_only_their_product_is_determined():
    finding = findings_of(
        job_from(edited("job", "santa-marta", "[parameters]", '[parameters]\nC = "lognormal(1.5, 1)"'))
    )["combination-only"]
    assert (finding.severity, finding.parameters) == ("caution", ("C", "beta"))
    assert "only their product" in finding.seen


@pytest.mark.statistical
def test_a_well_specified_fit_is_ok_nine_times_in_ten():
    assert sum(verdicts.judged(verdicts.make("", seed)[0], quick=True)[1].status == "ok" for seed in range(10)) >= 9


@pytest.mark.statistical
@pytest.mark.parametrize("flaw", verdicts.FLAWS)
@pytest.mark.parametrize("seed", range(2))
def test_a_wrong_model_is_not_ok_unless_its_interval_is_wide_enough_for_chance(flaw, seed):
    job, r0 = verdicts.make(flaw, seed)
    fit, verdict = verdicts.judged(job, quick=True)
    low, _, high = fit.r0_interval
    assert verdict.status != "ok" or (flaw == "small outbreak" and low < r0 < high)


@pytest.mark.statistical
@pytest.mark.parametrize(
    ("edits", "codes"),
    [
        (("negbin(size)", "poisson", 'size = "lognormal(10, 1)"', ""), {"overdispersed", "poor-coverage"}),
        (('"lognormal(10, 1)"\nsize', '"lognormal(2000, 0.3)"\nsize'), {"prior-conflict"}),
        (('"lognormal(0.5, 1)"', '"uniform(0.6, 2)"'), {"on-bound"}),
        (("N = 1e5", "N = 1e7"), {"misses-the-data"}),
    ],
)
def test_each_fault_rings_its_alarm(edits, codes):
    right = calibration.WELL_SPECIFIED
    text = right.job
    for old, new in zip(edits[::2], edits[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    found = findings_of(Synthetic(text, right.days).load(right.draw(0)[0]))
    assert codes <= {code for code, finding in found.items() if finding.severity != "note"}


def test_a_missed_report_is_named_and_can_be_skipped():
    right = calibration.WELL_SPECIFIED
    data = right.draw(0)[0]
    data = data.assign(y0=np.random.default_rng(0).poisson(expected_cases(right.load(data))))
    peak = data.y0.idxmax()
    day = data.iloc[peak, 0]
    data.loc[peak, "y0"] = 0
    assert f"1 row(s) of y0 lie far from the fit: day {day:g} has 0" in findings_of(right.load(data))["outliers"].seen
    skipping = Synthetic(right.job.replace('column = "y0"', f'column = "y0"\nskip = {day}'), right.days)
    assert "outliers" not in findings_of(skipping.load(data))


@pytest.mark.parametrize(("most", "codes"), [(1e4, {"autocorrelated"}), (20, set())])
def test_a_cap_on_the_size_makes_up_for_streaks_and_is_not_advised_against(most, codes):
    days, rng = np.arange(1, 121), np.random.default_rng(0)
    data = pd.DataFrame({"day": days, "y": rng.poisson(5000 * np.exp(0.05 * np.sin(days / 2)))})
    job = f"""model = "sir"
    parameters = {{ N = 1e15, gamma = 0.2, beta = 0.2, I0 = "lognormal(25000, 1)", size = "loguniform(1, {most})" }}
    observe = [{{ column = "y", model = "new(infection)", noise = "negbin(size)", cumulative = false }}]"""
    assert {"autocorrelated", "on-bound"} & set(findings_of(job_from(job, data))) == codes


def expected_cases(job):
    return job.problem.predict(np.array([[prior.median for prior in job.problem.prior.marginals]]))[0].mean[:, 0]


def test_a_parameter_that_the_data_moved_is_not_called_an_assumption():
    job = job_from(edited("job", "boarding-school"))
    normal = np.random.default_rng(0).normal(size=4000)
    scores = {"beta": normal, "gamma": normal + 2, "phi_inv": 0.3 * normal}
    draws = {
        parameter.name: parameter.prior.quantile(stats.norm.cdf(scores[parameter.name]))
        for parameter in job.problem.parameters
    }
    posterior = Posterior(draws, {}, 0.0, SamplingPlan(), Tally(), Tally())
    assert Fit.of(job, best=None, posterior=posterior).mostly_prior == ("beta",)


def test_separate_modes_are_named():
    assert findings_of(hard_problems.PROBLEMS["two true modes"].instance(0)[0])["several-modes"].parameters == (
        "sigma",
        "gamma",
    )


def test_the_troubleshooting_page_explains_every_code():
    codes = {code.split(".")[1] for code in entries() if code.startswith("finding.")}
    page = (CHECKOUT / "docs/troubleshooting.md").read_text(encoding="utf-8")
    assert codes == set(re.findall(r"^\| `([a-z-]+)` \|", page, re.M))


@pytest.mark.statistical
@pytest.mark.parametrize("prior", ["loguniform(0.1, 0.4)", "uniform(0.1, 0.4)", "lognormal(0.2, 0.4)"])
def test_r0_is_seen_to_lean_on_a_prior_of_any_shape(prior):
    text = job_text("sir", f'N = 1e9; beta = "lognormal(0.5, 2)"; gamma = "{prior}"', ("I", "poisson"))
    growth_alone = Synthetic(text, np.arange(1, 31), truth={"beta": 0.5, "gamma": 0.2})
    assert "prior-sensitive" in findings_of(growth_alone.instance(0)[0])


def test_a_prior_with_a_spike_at_zero_gives_the_posterior_of_quadrature():
    text = job_text("sir", 'share = "beta(4e-4, 2)"', ("share * new(infection)", "poisson"))
    job, _ = Synthetic(text, np.arange(1, 16), truth={"share": 0.01}).instance(0)
    grid = np.linspace(1e-5, 0.1, 20_000)
    weights = np.exp(job.problem.log_likelihood(grid[:, None]) + stats.beta.logpdf(grid, 4e-4, 2))
    optimum = optimise(job)
    fit = Fit.of(optimum.job, optimum.best, sample_posterior(optimum, cores=1))
    error = fit.posterior.convergence["share"].mcse_mean
    assert fit.points.mean() == pytest.approx(np.average(grid, weights=weights), abs=4 * error)
    assert "prior-conflict" not in [finding.code for finding in judge(fit).findings]


@pytest.mark.statistical
def test_profiles_stop_at_their_allowance_and_say_what_they_left_out():
    job, _ = hard_problems.PROBLEMS["fifteen parameters"].instance(0)
    optimum = optimise(calibration.small(job))
    fit = Fit(optimum.job, optimum.best, None, allowance=0.5 * SECOND)
    with metered() as meter:
        verdict, profiles = examine(fit)
    assert meter.spent < 1.5 * fit.allowance
    left_out = next(finding for finding in verdict.findings if finding.code == "left-out")
    assert sorted([*left_out.parameters, *profiles]) == sorted(job.problem.names)


def test_least_squares_that_did_not_converge_says_so_and_nothing_of_priors(cli, monkeypatch):
    minimise = least_squares._minimise

    def crawling(objective, start, *limits):
        return start + 0.02 * (minimise(objective, start, *limits) - start)

    monkeypatch.setattr(least_squares, "_minimise", crawling)
    monkeypatch.setattr(
        ResidualObjective, "minimise", lambda self, starts, *_, **__: (starts.copy(), cost(self.terms(starts)))
    )
    write("job.toml", edited("job", "santa-marta"))
    outcome = cli("fit", "job.toml", "--method", "lsq", "--out", "run")
    run = calib.load("run")
    assert not run.summary["least_squares"]["converged"]
    assert "[search-not-converged]" in outcome.out
    page = run.report.read_text(encoding="utf-8").partition("<main>")[2].partition("Repeating this run")[0]
    words = (outcome.out + re.sub("<[^>]*>", "", page)).lower()
    assert "prior" not in words.replace("{prior = ", "")  # the key of a job's line that a remedy offers
