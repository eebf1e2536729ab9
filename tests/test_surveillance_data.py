"""Corrections, totals taken for counts, and the job that `init` drafts."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import calib
from calib.jobs.document import read_job
from calib.jobs.effort import EFFORTS
from calib.jobs.estimation import optimise
from calib.jobs.job import load_job
from calib.readers.totals import without_negatives
from tests.builders import edited, job_from, write
from tests.test_jobs import observed, on_days


@given(st.lists(st.integers(-20, 50), min_size=1, max_size=30).filter(lambda counts: sum(counts) >= 0))
def test_corrections_keep_the_total_and_add_nothing(counts):
    corrected = without_negatives(np.array(counts, dtype=float))
    assert corrected.sum() == sum(counts)
    assert ((corrected >= 0) & (corrected <= np.maximum(counts, 0))).all()


def test_a_falling_total_and_a_negative_count_follow_one_rule():
    daily, _, notes = observed(on_days(range(1, 6), [50, 5, 4, -6, 8]))
    total, _, _ = observed(on_days(range(6), [0, 50, 55, 59, 53, 61]), extra="cumulative = true")
    assert daily.values.tolist() == total.values.tolist() == [50, 3, 0, 0, 8]
    assert "negative on 2020-01-05 (-6 in all)" in notes
    assert observed(on_days(range(1, 6), [50, 5, 4, -6, 8]), data="start = 2020-01-01\nto = 2020-01-04")[
        0
    ].values.tolist() == [50, 5, 4]


def test_a_total_that_collapses_and_fractional_counts_are_refused():
    with pytest.raises(calib.InputError, match="too much for a correction"):
        observed(on_days(range(4), [500, 600, 0, 800]), extra="cumulative = true")
    with pytest.raises(calib.InputError, match=r"On 2020-01-03 the value is 2\.5"):
        observed(on_days(range(4), [1, 2, 2.5, 4]))


def test_a_total_taken_for_counts_and_the_reverse_are_warned_of(cli):
    assert job_from(edited("job", "santa-marta")).doubts == job_from(edited("job", "ecuador-daily")).doubts == ()
    (reverse,) = job_from(edited("job", "santa-marta", '"new_cases"', '"new_cases"\ncumulative = true')).doubts
    assert "like daily counts" in reverse.seen
    outcome = cli(
        "fit", write("job.toml", edited("job", "santa-marta", '"new_cases"', '"cumulative_cases"')), "--method", "lsq"
    )
    assert "Warning: cumulative_cases hardly ever falls" in outcome.err
    assert "[column-kind]" in outcome.out


def test_a_line_list_is_zero_up_to_the_end_of_the_window():
    write("cases.csv", "reported\n" + "2020-01-02\n2020-01-04\n" * 2)
    text = 'model = "sir"\n[data]\nfile = "cases.csv"\nlayout = "line-list"\nstart = 2020-01-01\nto = 2020-01-06\n'
    text += '[parameters]\nbeta = "halfnormal(1)"\n'
    text += '[[observe]]\ncolumn = "count"\nmodel = "new(infection)"\nnoise = "poisson"'
    assert job_from(text).problem.observations[0].values.tolist() == [2, 0, 2, 0, 0]


@pytest.mark.parametrize("model", calib.list().query("kind == 'model' and name != 'sirvid'").name)
def test_init_drafts_a_job_that_fits_for_each_model(model):
    job = load_job(read_job(calib.init("santa-marta", model, 479853)))
    best = optimise(replace(job, effort=EFFORTS["least"])).best
    (cases,) = job.problem.predict(best.point[None])
    assert cases.observation.values.sum() == 328
    assert cases.mean.sum() == pytest.approx(328, rel=0.15)
    assert job.quantities(np.array([[prior.median for prior in job.problem.prior.marginals]]))["Re0"] == pytest.approx(
        2, rel=0.01
    )


def test_from_a_messy_file_to_a_report_in_two_commands_with_the_decisions_kept(cli):
    totals = calib.data("santa-marta").set_index("date").cumulative_cases.resample("W").last()[:-1].astype(int)
    pd.DataFrame(
        {"Región": "Magdalena", "Fecha": totals.index.strftime("%d/%m/%Y"), "=Acumulado": totals.to_numpy()}
    ).to_csv("casos.csv", sep=";", encoding="latin-1", index=False)
    assert (
        cli(
            "init",
            "casos.csv",
            "--model",
            "seir",
            "--population",
            479853,
            "--where",
            "region=magdalena",
            "--out",
            "jobs/a.toml",
        ).code
        == 0
    )
    assert cli("init", "casos.csv", "--model", "sir", "--population", 479853, "--out", "jobs/a.toml").code == 2
    assert cli("fit", "jobs/a.toml", "--method", "lsq").code == 0
    run = calib.load("runs/a")
    for decision in ("Read as cp1252", "Dates are day-first", "running total is differenced"):
        assert decision in " ".join(run.manifest["data"]["notes"])
        assert decision in run.report.read_text(encoding="utf-8")
    assert (run.folder / "data.csv").read_text(encoding="utf-8").startswith("date,'=Acumulado\n2020-03-22,2\n")
    assert calib.fit(run.folder, method="lsq").summary == run.summary
