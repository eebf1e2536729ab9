"""Refitting, verifying, resuming, and looking ahead."""

import errno
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import calib
from calib.base import formats
from calib.forecasts.quantiles import LEVELS
from calib.forecasts.scores import scores
from calib.inference.leave_one_out import leave_one_out
from calib.runs import destination, workspace
from tests.builders import edited, write

JUNE = [12, 14, 9, 25, 7, 9, 14, 2, 14, 8, 8, 0, 7, 23, 8, 9, 15, 19]


@pytest.mark.parametrize("factor", [1, 30])
def test_a_refit_equals_a_fresh_fit_even_when_the_new_data_contradict_the_old(factor, bundled_run):
    old = bundled_run("santa-marta")
    june = pd.DataFrame({"date": pd.date_range("2020-05-31", periods=18), "new_cases": factor * np.array(JUNE)})
    data = pd.concat([old.data, june], ignore_index=True)
    data.loc[70, "new_cases"] += 2
    refitted, fresh = calib.refit(old, data), calib.fit("santa-marta", data=data, seed=2)
    a, b = refitted.table, fresh.table
    assert ((a["mean"] - b["mean"]).abs() < 4 * np.hypot(a.mcse_mean, b.mcse_mean)).all()
    assert a.sd.to_numpy() == pytest.approx(b.sd.to_numpy(), rel=0.06)
    changes = refitted.summary["refit"]
    assert [changes["rows"][key] for key in ("added", "revised", "removed")] == [18, 1, 0]
    assert (changes["predicted"]["new_cases"]["scores"]["coverage_95"] > 0.8) == (factor == 1)
    html = refitted.report.read_text(encoding="utf-8")
    assert html.index("What changed") < html.index("Verdict:")
    if factor == 1:
        assert changes["work"]["warm_up_solves"] < changes["work"]["fresh_warm_up_solves"]
        assert calib.verify(refitted).status == "identical"
        with pytest.raises(calib.InputError, match="not only the new days"):
            calib.refit(old, data.tail(18))


def edit(folder, name, change, *, rehash):
    path, manifest = Path(folder, name), json.loads(Path(folder, "manifest.json").read_text())
    path.write_bytes(change(path.read_text(encoding="utf-8")).encode())
    if rehash:
        manifest["files"][name] = formats.sha256(path.read_bytes())
        Path(folder, "manifest.json").write_text(json.dumps(manifest))


@pytest.mark.parametrize("rehash", [False, True])
@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("data.csv", lambda text: text.replace(",298", ",198")),
        ("summary.json", lambda text: text.replace('"q50": 3.', '"q50": 2.')),
    ],
)
def test_verify_catches_an_edit_even_with_its_hash_mended(name, change, rehash, bundled_run, cli):
    edit(shutil.copytree(bundled_run("boarding-school").folder, "run"), name, change, rehash=rehash)
    outcome = cli("verify", "run")
    assert (outcome.code, outcome.out.splitlines()[0]) == (3, "different")
    assert (name in outcome.out) != rehash


def test_verify_names_other_software_when_only_the_random_numbers_differ(bundled_run, cli):
    shutil.copytree(bundled_run("boarding-school").folder, "run")
    edit("run", "job.toml", lambda text: text.replace("seed = 1", "seed = 2"), rehash=True)
    edit(
        "run",
        "manifest.json",
        lambda text: text.replace(f'"numpy": "{np.__version__}"', '"numpy": "1.0"'),
        rehash=False,
    )
    outcome = cli("verify", "run")
    assert (outcome.code, outcome.out.splitlines()[0]) == (0, "equal within Monte Carlo error")
    assert "numpy 1.0 then" in outcome.out


@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
def test_after_real_kills_the_same_command_ends_with_the_same_bytes(bundled_run, cli):
    checkpoint = Path("runs/.santa-marta.unfinished/checkpoint.npz")
    for how in (signal.SIGKILL, signal.SIGINT):
        before = checkpoint.read_bytes() if checkpoint.exists() else b""
        process = subprocess.Popen(
            [sys.executable, "-m", "calib", "fit", "santa-marta"],
            stderr=subprocess.PIPE,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
        )
        while process.poll() is None and not (checkpoint.exists() and checkpoint.read_bytes() != before):
            time.sleep(0.01)
        if how == signal.SIGKILL:
            assert "Another fit is writing" in cli("fit", "santa-marta", "--out", "runs/santa-marta").err
        process.send_signal(how)
        assert b"Traceback" not in process.communicate()[1]
        assert process.returncode != 0 and not Path("runs/santa-marta").exists()
    assert "Resuming" in cli("fit", "santa-marta").err
    assert os.listdir("runs") == ["santa-marta"]  # noqa: PTH208
    for name in ("summary.json", "draws.csv"):
        assert Path("runs/santa-marta", name).read_bytes() == (bundled_run("santa-marta").folder / name).read_bytes()


def test_a_damaged_checkpoint_and_a_full_disk_harm_no_finished_run(bundled_run, cli, monkeypatch):
    run = calib.load(shutil.copytree(bundled_run("boarding-school").folder, "run"))
    write(".run.unfinished/checkpoint.npz", "PK\x03\x04 not a checkpoint")

    def full(path, content):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(destination, "_write_to_disk", full)
    outcome = cli("fit", "boarding-school", "--out", "run", "--force", "--seed", 3)
    assert outcome.code == 2
    assert all(part in outcome.err for part in ("is damaged", "without a checkpoint", "No space left"))
    assert run.altered_files() == []


def test_a_run_that_was_moved_aside_by_a_killed_replacement_comes_back(bundled_run):
    shutil.copytree(bundled_run("boarding-school").folder, ".run.unfinished/replaced")
    with pytest.raises(calib.InputError, match="finished run"), workspace.claim("run", "", force=False):
        pass
    assert calib.load("run").altered_files() == []


def test_a_forecast_is_the_posterior_mixture_of_the_noise_law(bundled_run):
    run = bundled_run("santa-marta")
    answer = calib.forecast(run, 14, hubverse=True)
    hub = answer.table.query("target == 'new_cases' and target_end_date == '2020-06-13'")
    assert list(hub)[-3:] == ["output_type", "output_type_id", "value"]
    assert (hub.output_type_id.tolist(), set(hub.horizon), set(hub.reference_date)) == (
        LEVELS.tolist(),
        {14},
        {"2020-05-30"},
    )
    d = run.draws  # hardly anyone has been infected, so growth is exponential
    growth = 1.5 * d.beta - d.gamma
    mean = 1.5 * d.beta * d.I0 * (np.exp(85 * growth) - np.exp(84 * growth)) / growth
    law = stats.nbinom(d.size_cases, d.size_cases / (d.size_cases + mean))
    for level, value in zip(LEVELS, hub.value, strict=True):
        assert law.cdf(value - 1).mean() - 0.016 < level < law.cdf(value).mean() + 0.016
    assert answer.png()


def test_the_weighted_interval_score_is_brachers():
    quantiles, y = stats.norm.ppf(LEVELS), 1.7
    alphas, low, high = 2 * LEVELS[:11], quantiles[:11], quantiles[:11:-1]
    intervals = high - low + 2 / alphas * (np.maximum(low - y, 0) + np.maximum(y - high, 0))
    found = scores(quantiles[:, None], np.array([y]))
    assert found["wis"] == pytest.approx((abs(y) / 2 + (alphas / 2 * intervals).sum()) / 11.5)
    assert (found["coverage_50"], found["coverage_95"]) == (0, 1)


def test_a_backtest_sees_nothing_after_its_origin():
    job = write("job.toml", edited("job", "boarding-school") + '[mcmc]\neffort = "light"')
    data = calib.data("boarding-school")
    usual, spiked = (
        calib.backtest(job, days=2, origins=2, data=frame).details["scores"] for frame in (data, data.replace(4, 400))
    )
    assert usual.query("date < '1978-02-04'").equals(spiked.query("date < '1978-02-04'"))
    assert usual.query("forecast == 'last value'").mae.tolist() == [128 - 68, 128 - 29, 29 - 14, 29 - 4]
    assert usual.groupby("forecast").wis.mean().idxmin() == "model"


def test_psis_loo_is_the_exact_one_for_a_normal_mean():
    rng = np.random.default_rng(0)
    y = rng.normal(size=20)
    means = rng.normal(y.mean(), 20**-0.5, 20_000)
    score, shape = leave_one_out(stats.norm.logpdf(y[:, None], means))
    assert score == pytest.approx(stats.norm.logpdf(y, (y.sum() - y) / 19, np.sqrt(1 + 1 / 19)), abs=0.02)
    assert shape.max() < 0.5


def test_compare_ranks_runs_and_refuses_different_data(bundled_run):
    right = bundled_run("boarding-school")
    wrong = calib.fit(
        write("wrong.toml", edited("job", "boarding-school") + '[mcmc]\neffort = "light"'), set={"gamma": 0.15}
    )
    answer = calib.compare(wrong, right)
    assert answer.table.run.tolist() == ["boarding-school", "wrong"]
    assert answer.table.aic[0] == pytest.approx(6 - 2 * right.summary["least_squares"]["log_likelihood"])
    assert answer.png()
    with pytest.raises(calib.InputError, match="different data"):
        calib.compare(right, bundled_run("santa-marta"))


def test_the_real_arviz_opens_an_export(bundled_run):
    site = Path(sys.prefix, "arviz")
    if not site.is_dir():
        pytest.skip("ArviZ is not beside the environment; `make test` puts it there")
    run = bundled_run("boarding-school")
    script = "import arviz as az; d = az.from_netcdf('run.nc');"
    script += "print(float(d.posterior.R0.mean()), float(az.loo(d).elpd_loo))"
    calib.export(run, out="run.nc")
    done = subprocess.run(
        [sys.executable, "-c", script], env=os.environ | {"PYTHONPATH": str(site)}, capture_output=True, text=True
    )
    mean, elpd = map(float, done.stdout.split() or [done.stderr])
    assert mean == pytest.approx(run.table["mean"]["R0"])
    assert elpd == pytest.approx(calib.compare(run, run).table.elpd_loo[0], abs=0.5)


def test_prior_only_gives_the_priors_own_r0(cli):
    outcome = cli("fit", "santa-marta", "--prior-only", "--json", "--out", "prior")
    (r0,) = (row for row in json.loads(outcome.out)["table"] if row["name"] == "R0")
    shares = stats.lognorm(2**0.5, scale=0.09 / 0.021).cdf([r0["q2.5"], r0["q50"], r0["q97.5"]])
    assert shares == pytest.approx([0.025, 0.5, 0.975], abs=0.02)
    assert Path("prior/figure.png").exists()
