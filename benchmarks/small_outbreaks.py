"""Whether fits with chance are calibrated. The outbreaks are simulated event by event, without calib.

python -m benchmarks.small_outbreaks checks the method "linear-noise".
"""

import sys
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.calibration import calibration
from benchmarks.synthetic import Synthetic, job_text
from benchmarks.verdicts import Outbreak
from calib.base.arrays import Array
from calib.fitting.estimation import optimise, sample_job
from calib.fitting.fit import Fit
from calib.fitting.results.daily import daily_series
from calib.fitting.results.widening import LARGE_OUTBREAK
from calib.inference.assess.predictive import replicates
from calib.inference.sampling.posterior import Posterior
from calib.jobs.job import Job
from calib.simulators.compiled import Method
from calib.verdict.judge import judge

_DAYS, _PEOPLE, _FIRST_CASES, _KNOT_DAYS = 25, 400, 5, 5
_FEWEST_CASES, _OUTBREAKS_WITH_NOISE = 15, 100


def _job(model: str, parameters: str, observed: tuple[str, str], cases: Array, seed: int, method: Method) -> Job:
    text = job_text(model, parameters, observed)
    text += f'\ncumulative = false\n[data]\nstart = 0\nzeros = "real"\n[solver]\nmethod = "{method}"'
    days = np.arange(len(cases)) + 1
    return Synthetic(text, days).load(pd.DataFrame({"day": days, "y0": cases}), seed)


def _fitted(job: Job) -> tuple[Job, Posterior, str]:
    """Also the codes of the verdict's cautions."""
    optimum = optimise(job)
    job, posterior = sample_job(optimum, cores=1)
    findings = judge(Fit.of(job, optimum.best, posterior)).findings
    return job, posterior, " ".join(finding.code for finding in findings if finding.severity != "note")


def truth_ranks(seed: int) -> dict[str, float | str]:
    """For an outbreak from the priors, the share of draws below the truth: of each parameter, and of two hidden counts.

    Outbreaks that die out at once are kept, or the ranks would not be uniform.
    """
    rng = np.random.default_rng([seed, 18])
    beta, gamma, share = rng.lognormal(np.log(0.7), 0.3), rng.lognormal(np.log(0.35), 0.3), rng.beta(6, 4)
    infections = Outbreak(_PEOPLE, beta / gamma, gamma, _FIRST_CASES, False).chance_cases(rng)[:_DAYS]
    parameters = f'N = {_PEOPLE}; I0 = {_FIRST_CASES}; beta = "lognormal(0.7, 0.3)"; gamma = "lognormal(0.35, 0.3)";'
    parameters += 'share = "beta(6, 4)"'
    cases = rng.poisson(share * infections)
    observed = ("share * new(infection)", "poisson")
    job, posterior, codes = _fitted(_job("sir", parameters, observed, cases, seed, "stochastic"))
    points = posterior.points(job.problem.names)
    left = job.problem.simulator.simulate(job.problem.values(points), np.array([8.0, _DAYS])).series["S"]
    drawn = {**posterior.draws, "S on day 8": left[:, 0], "S at the end": left[:, 1]}
    true_left = _PEOPLE - _FIRST_CASES - infections.cumsum()
    truth = {"beta": beta, "gamma": gamma, "share": share, "R0": beta / gamma}
    truth |= {"S on day 8": true_left[7], "S at the end": true_left[-1]}
    ranks = {name: _rank(value, drawn[name], rng) for name, value in truth.items()}
    return {**ranks, "codes": codes}


def walk_ranks(seed: int) -> dict[str, float | str]:
    """As `truth_ranks`, while beta walks with a free sd. The ranks include two knots, and Re on the last day."""
    rng, gamma = np.random.default_rng([seed, 29]), 0.35
    beta, sd = rng.lognormal(np.log(0.6), 0.3), rng.lognormal(np.log(0.3), 0.4)
    knots = np.log(beta) + np.append(0, sd * rng.standard_normal(_DAYS // _KNOT_DAYS)).cumsum()
    infections = _walking_outbreak(knots, gamma, rng)
    parameters = f'N = {_PEOPLE}; I0 = {_FIRST_CASES}; beta = "lognormal(0.6, 0.3)"; gamma = {gamma};'
    parameters += f'sd = "lognormal(0.3, 0.4)"; [walk.beta]; every = {_KNOT_DAYS}; sd = "sd"'
    observed = ("0.7 * new(infection)", "poisson")
    job = _job("sir", parameters, observed, rng.poisson(0.7 * infections), seed, "stochastic")
    job, posterior, codes = _fitted(job.quickened())
    points = posterior.points(job.problem.names)
    left = job.problem.simulator.simulate(job.problem.values(points), np.array([float(_DAYS)])).series["S"][:, 0]
    drawn = {**posterior.draws, "S at the end": left, "Re at the end": points[:, -1] / gamma * left / _PEOPLE}
    true_left = _PEOPLE - _FIRST_CASES - infections.sum()
    truth = {
        "beta": beta,
        "sd": sd,
        "beta[10]": np.exp(knots[2]),
        "beta[20]": np.exp(knots[4]),
        "S at the end": true_left,
    }
    truth["Re at the end"] = np.exp(knots[-1]) / gamma * true_left / _PEOPLE
    return {**{name: _rank(value, drawn[name], rng) for name, value in truth.items()}, "codes": codes}


def _walking_outbreak(knots: Array, gamma: float, rng: np.random.Generator) -> Array:
    """Each day's infections in an SIR outbreak whose log beta is linear between `knots`, by thinning."""
    susceptible, ill, day, infections = _PEOPLE - _FIRST_CASES, _FIRST_CASES, 0.0, np.zeros(_DAYS)
    while ill:
        most = np.exp(knots.max()) * susceptible / _PEOPLE + gamma
        if (day := day + rng.exponential(1 / (most * ill))) >= _DAYS:
            break
        beta, chosen = np.exp(np.interp(day / _KNOT_DAYS, range(len(knots)), knots)), most * rng.random()
        if chosen < gamma:
            ill -= 1
        elif chosen < gamma + beta * susceptible / _PEOPLE:
            susceptible, ill = susceptible - 1, ill + 1
            infections[int(day)] += 1
    return infections


def noise_ranks(seed: int, method: Method = "linear-noise") -> dict[str, float | str]:
    """As `truth_ranks`, for a job like a draft, with its first cases, reported share and overdispersion free.

    The outbreaks are among 300 to 100,000 people, and are seen for 15 to 90 days. Those with few reports are drawn
    again, which keeps the ranks uniform, as it goes by the data alone. With a latent stage the simulator tells only
    of onsets, so Re and the infections have no rank.
    """
    rng = np.random.default_rng([seed, 28])
    people, days, is_latent = round(10 ** rng.uniform(2.5, 5)), int(rng.integers(15, 91)), seed % 3 == 0
    cases = np.zeros(1)
    while not _FEWEST_CASES <= cases[:days].sum() < LARGE_OUTBREAK:
        beta, gamma, share = rng.lognormal(np.log(0.4), 0.35), rng.lognormal(np.log(0.25), 0.2), rng.beta(2, 2)
        first_cases = max(1, round(rng.lognormal(np.log(4), 0.6)))
        counts = Outbreak(people, beta / gamma, gamma, first_cases, is_latent).chance_cases(rng)[: days + 7]
        size = rng.lognormal(np.log(30), 1)
        cases = rng.binomial(counts.astype(int), share)
        cases = cases if seed % 2 else rng.poisson(share * counts * rng.gamma(size, 1 / size, len(counts)))
    parameters = f'N = {people}; I0 = "lognormal(4, 0.6)"; beta = "lognormal(0.4, 0.35)"; share = "beta(2, 2)";'
    parameters += 'gamma = "lognormal(0.25, 0.2)"; size = "lognormal(30, 1)"'
    model, flow = ("seir", "onset") if is_latent else ("sir", "infection")
    parameters += f"; sigma = {1 / 3}; E0 = 0" if is_latent else ""
    job = _job(model, parameters, (f"share * new({flow})", "negbin(size)"), cases[:days], seed, method)
    job, posterior, codes = _fitted(job.quickened())
    points, fitted = posterior.points(job.problem.names), job.problem.observations[0]
    week = replace(fitted, times=days + np.arange(1.0, 8), period_starts=days + np.arange(7.0), values=np.zeros(7))
    drawn = {"R0": posterior.draws["R0"], "share": posterior.draws["share"]}
    drawn["next week"] = replicates(replace(job.problem, observations=[week]), points, rng)[0].sum(axis=0)
    truth = {"R0": beta / gamma, "share": share, "next week": cases[days:].sum()}
    if not is_latent:
        daily, infections = daily_series(job, points, has_posterior=True), counts[:days].sum()
        drawn |= {"Re": daily.last[""]["Re"], "infections": daily.infections[""]}
        truth |= {"Re": beta / gamma * (1 - (first_cases + infections) / people), "infections": infections}
    ranks = {name: _rank(value, drawn[name], rng) for name, value in truth.items()}
    return {**ranks, "cases": int(cases[:days].sum()), "codes": codes}


def calibrated_noise(pool: Executor) -> bool:
    ranks = pd.DataFrame(pool.map(noise_ranks, range(_OUTBREAKS_WITH_NOISE)))
    codes, cases = ranks.pop("codes").replace("", "ok"), ranks.pop("cases")
    table = pd.concat(calibration([{name: rank} for rank in column.dropna()]) for name, column in ranks.items())
    print(f"{len(ranks)} outbreaks of {cases.min()} to {cases.max():,} cases")
    print(f"{codes.value_counts().to_string()}\n{table.round(3)}")
    return bool(((table.uniform_p > 0.001) & (table.coverage_95 >= 0.88)).all())


def _rank(truth: float, draws: Array, rng: np.random.Generator) -> float:
    return float((draws < truth).mean() + rng.random() * (draws == truth).mean())


def given_outbreak(path: Path, name: str, method: Method = "stochastic") -> dict[str, object]:
    """One of a file's outbreaks among 1,000 people, from 10 infected, with beta 1 and gamma 0.6."""
    cases = pd.read_csv(path).query("sim == @name")["cases"].to_numpy()
    parameters = 'N = 1000; I0 = 10; beta = "exponential(2)"; gamma = "exponential(10 / 3)"'
    _, posterior, codes = _fitted(_job("sir", parameters, ("new(infection)", "poisson"), cases, 1, method))
    low, high = np.percentile(posterior.draws["beta"], [2.5, 97.5])
    return {"low": low, "high": high, "holds": low < 1 < high, "codes": codes}


if __name__ == "__main__":
    with ThreadPoolExecutor(1) as worker:
        sys.exit(not calibrated_noise(worker))
