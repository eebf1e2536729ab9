"""The full statistical checks: python -m benchmarks.validate [targets hard calibration mcse verdict flaws walks ...]"""

import multiprocessing
import sys
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks import (
    calibration,
    defaults,
    delays,
    downloads,
    hard_problems,
    newest_rows,
    pooling,
    signal_calibration,
    small_outbreaks,
    targets,
    variants,
    verdicts,
    walks,
    wastewater,
)
from calib.fitting.estimation import optimise, sample_posterior
from calib.inference.sampling.posterior import SamplingPlan
from calib.jobs.document import read_job
from calib.jobs.effort import EFFORTS
from calib.jobs.job import load_job

DATA_SETS, WALKS, SMALL_OUTBREAKS = 200, 100, 100
POOLED, POOLED_EXACTLY = 400, 8
SEEDS, FUNNELS = 120, 300  # with 30 seeds, a spread is a third off by chance too often
SOUND_FITS, FITS_A_FLAW = 200, 30


def _target(name: str, seed: int) -> dict[str, object]:
    discrepancy, posterior = targets.check_sampler(targets.TARGETS[name](), seed, SamplingPlan(budget=8_000_000))
    return {"target": name, "trusted": posterior.is_mixed, "discrepancy": discrepancy, "ess": posterior.least_ess}


def known_targets(pool: Executor) -> bool:
    cases = [(name, seed) for name in targets.TARGETS for seed in range(3)]
    table = pd.DataFrame(pool.map(_target, *zip(*cases, strict=True)))
    print(table.groupby("target", sort=False).agg({"trusted": "mean", "discrepancy": "max", "ess": "min"}).round(2))
    return not (table.trusted & (table.discrepancy >= 1)).any()


def funnels(pool: Executor) -> bool:
    """A neck is missed only now and then, which a few seeds cannot show."""
    table = pd.DataFrame(pool.map(partial(_target, "funnel-3"), range(FUNNELS)))
    wrong = table[table.trusted & (table.discrepancy >= 1)]
    print(f"{table.trusted.sum()} of {FUNNELS} converged; beyond chance: {wrong.discrepancy.round(2).to_dict()}")
    return len(wrong) <= 0.01 * FUNNELS


def hard(pool: Executor) -> bool:
    cases = [(name, seed) for name in hard_problems.PROBLEMS for seed in range(2)]
    table = pd.DataFrame(
        pool.map(hard_problems.check, *zip(*cases, strict=True)), index=pd.MultiIndex.from_tuples(cases)
    )
    print(table.round(1).to_string())
    return bool((table.converged & (table.best_minus_truth > 0) & (table.error < 4.5)).all())


def calibrated(models: Iterable[str], truth_ranks: Callable[[str, int], dict[str, float]], pool: Executor) -> bool:
    passed = True
    for model in models:
        table = calibration.calibration(list(pool.map(partial(truth_ranks, model), range(DATA_SETS))))
        print(f"{model}, {DATA_SETS} data sets\n{table.round(3)}")
        passed &= bool(((table.uniform_p > 0.001) & table.coverage_95.between(0.9, 0.995)).all())
    return passed


def calibrated_walks(pool: Executor, *, quick: bool = False) -> bool:
    ranks = list(pool.map(partial(walks.truth_ranks, quick=quick), range(WALKS)))
    sound, table = sum(rank.pop("is_sound") for rank in ranks), calibration.calibration(ranks)
    print(f"{WALKS} data sets, of which {sound} converged\n{table.round(3)}")
    return sound >= 0.98 * WALKS and bool(((table.uniform_p > 0.001) & (table.coverage_95 >= 0.88)).all())


def calibrated_pooling(pool: Executor) -> bool:
    passed = True
    for cases in pooling.SEEDS:
        ranks = list(pool.map(partial(pooling.truth_ranks, cases), range(POOLED)))
        sound, table = sum(rank.pop("is_sound") for rank in ranks), calibration.calibration(ranks)
        print(f"{POOLED} data sets with {cases} cases a group, of which {sound} converged\n{table.round(3)}")
        exact = pd.Series(pool.map(partial(pooling.exact_rank, cases), range(POOLED_EXACTLY)))
        apart = (pd.DataFrame(ranks[:POOLED_EXACTLY])["spread"] - exact).abs()
        print(f"The rank of the true spread is at most {apart.max():.3f} from the exact one")
        passed &= bool((apart < 4 * (exact * (1 - exact) / EFFORTS["light"].sampling.ess) ** 0.5).all())
        passed &= sound >= 0.98 * POOLED and bool(((table.uniform_p > 0.001) & (table.coverage_95 >= 0.88)).all())
    return passed


def calibrated_chance(truth_ranks: Callable[[int], dict[str, float | str]], pool: Executor) -> bool:
    ranks = list(pool.map(truth_ranks, range(SMALL_OUTBREAKS)))
    codes, table = pd.Series([rank.pop("codes") or "ok" for rank in ranks]), calibration.calibration(ranks)
    print(f"{SMALL_OUTBREAKS} outbreaks\n{codes.value_counts().to_string()}\n{table.round(3)}")
    return bool(((table.uniform_p > 0.001) & (table.coverage_95 >= 0.88)).all())


def sound_defaults(pool: Executor) -> bool:
    return defaults.are_sound(list(pool.map(defaults.outcome, range(defaults.OUTBREAKS))))


def given_outbreaks(pool: Executor) -> bool:
    if (path := downloads.download("CALIB_OUTBREAKS")) is None:
        return True
    table = pd.DataFrame(pool.map(partial(small_outbreaks.given_outbreak, path), pd.read_csv(path)["sim"].unique()))
    print(f"{table.round(2).to_string()}\n{table.holds.sum()} of {len(table)} intervals hold beta")
    return bool(table.holds.mean() >= 0.85)


def _on_download(variable: str, check: Callable[[Path], bool], pool: Executor) -> bool:
    path = downloads.download(variable)
    return path is None or pool.submit(check, path).result()


def _refit(name: str, seed: int) -> pd.DataFrame:
    return calibration.mean_and_error(load_job(read_job(name)), seed)


def honest_errors(pool: Executor) -> bool:
    passed = True
    for name in ("boarding-school", "santa-marta", "ecuador"):
        ratios = calibration.spread_over_mcse(list(pool.map(partial(_refit, name), range(SEEDS))))
        print(f"{name}, spread of means over mcse_mean, {SEEDS} seeds\n{ratios.round(2).to_string()}")
        passed &= bool(ratios.between(1 / 1.5, 1.5).all())
    return passed


def _far_end(seed: int) -> float:
    optimum = optimise(load_job(read_job("ecuador", seed)))
    return float(np.percentile(sample_posterior(optimum, cores=1).draws["R0"], 97.5))


def long_tail(pool: Executor) -> bool:
    """Ecuador's R0 has one, which is the first thing that too few draws get wrong."""
    ends = np.array([*pool.map(_far_end, range(10))])
    print(f"The 97.5% point of Ecuador's R0, by seed: {ends.round(1)}")
    return bool(ends.min() >= 46 and ends.max() <= 51)


def _ridge_by_importance(seed: int) -> float:
    optimum = optimise(load_job(read_job("ecuador", seed)))
    problem, rng = optimum.job.problem, np.random.default_rng(seed)
    draws = sample_posterior(optimum, cores=1).points(problem.names)
    points, weights = hard_problems.importance_sample(problem, draws, 1_500_000, rng, clusters=60)
    return float(np.quantile(points[:, problem.names.index("beta_E")], 0.025, weights=weights, method="inverted_cdf"))


def ridge(pool: Executor) -> bool:
    """Ecuador's ridge runs on to beta_E = 0. This gives the figure that the tests hold its 2.5% point to."""
    ends = np.array([*pool.map(_ridge_by_importance, range(6))])
    error = ends.std(ddof=1) / np.sqrt(len(ends))
    print(f"The 2.5% point of Ecuador's beta_E by importance sampling: {ends.mean():.3g} ± {error:.1g}")
    return bool(abs(ends.mean() - 9.0e-9) < 4 * error + 0.05e-9)


def _verdicts(pool: Executor, flaws: Sequence[str], each: int) -> pd.DataFrame:
    cases = [(flaw, seed) for flaw in flaws for seed in range(100, 100 + each)]
    table = pd.DataFrame(pool.map(verdicts.outcome, *zip(*cases, strict=True)))
    print(pd.crosstab(table.flaw, [table.status, table.holds_r0], margins=True))
    print(table.explode("alarms").groupby("flaw").alarms.value_counts().to_string())
    return table


def quiet_when_right(pool: Executor) -> bool:
    status = _verdicts(pool, [""], SOUND_FITS).status
    return bool((status == "ok").mean() >= 0.9 and (status == "unreliable").mean() <= 0.01)


def loud_when_wrong(pool: Executor) -> bool:
    table = _verdicts(pool, verdicts.FLAWS, FITS_A_FLAW)
    print(table.groupby("flaw")[["names_cause", "holds_r0", "holds_r0_widened"]].mean().round(2).to_string())
    return bool(((table.status == "ok") & ~table.holds_r0).mean() <= 0.05)


def faults_of_reporting(pool: Executor) -> bool:
    kinds, seeds = (*newest_rows.FAULTS, *newest_rows.TURNS), range(100, 100 + newest_rows.SEEDS)
    return newest_rows.are_sound([*pool.map(newest_rows.outcome, *zip(*product(kinds, seeds), strict=True))])


CHECKS: dict[str, Callable[[Executor], bool]] = {
    "targets": known_targets,
    "funnels": funnels,
    "hard": hard,
    "calibration": partial(calibrated, calibration.MODELS, calibration.truth_ranks),
    "signals": partial(calibrated, signal_calibration.CASES, partial(signal_calibration.truth_ranks, quick=True)),
    "wastewater": wastewater.adds_to_admissions,
    "variants": variants.hold_the_truth,
    "mcse": honest_errors,
    "tail": long_tail,
    "ridge": ridge,
    "verdict": quiet_when_right,
    "flaws": loud_when_wrong,
    "walks": calibrated_walks,
    "quick": partial(calibrated_walks, quick=True),
    "pooling": calibrated_pooling,
    "chance": partial(calibrated_chance, small_outbreaks.truth_ranks),
    "chance-walk": partial(calibrated_chance, small_outbreaks.walk_ranks),
    "noise": small_outbreaks.calibrated_noise,
    "defaults": sound_defaults,
    "newest": faults_of_reporting,
    "delays": delays.calibration,
    "line-lists": delays.line_lists,
    "outbreaks": given_outbreaks,
    "italy": partial(_on_download, "CALIB_ITALY", walks.italy),
    "changes": partial(_on_download, "CALIB_ITALY", walks.italy_changes),
    "gostic": partial(_on_download, "CALIB_GOSTIC", walks.gostic),
}

if __name__ == "__main__":
    failed = []
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(mp_context=context, initializer=threadpool_limits, initargs=(1,)) as workers:
        for check in sys.argv[1:] or CHECKS:
            print(f"\n== {check}", flush=True)
            failed += [] if CHECKS[check](workers) else [check]
    sys.exit(f"Failed: {', '.join(failed)}" if failed else 0)
