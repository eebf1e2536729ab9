"""Runs and batches of jobs with several series: what they store, and how they take newer files."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

import calib
from calib.jobs.document import read_job
from calib.jobs.job import load_job
from calib.runs.reopening import job_of
from calib.workers.parcels import fit_parcel, pack
from tests.builders import write
from tests.several_files import BETA, REPORTED, cases, sites, sites_job, survey_job, surveys

pytestmark = pytest.mark.system
COUNTS = ("added", "revised", "removed")


def fitted(job, **options):
    return calib.fit(job, out="run", method="quick", **options)


def changes(run):
    return {name: [rows[key] for key in COUNTS] for name, rows in run.summary["refit"]["rows_by_series"].items()}


def test_a_run_holds_all_its_series_and_needs_no_other_file():
    run = fitted(survey_job())
    for name in ("cases.csv", "sero.csv", "still.csv", "job.toml"):
        Path(name).unlink()
    for name, truth in (("beta", BETA), ("reported", REPORTED)):
        assert run.table.q50[name] == pytest.approx(truth, rel=0.03)
    assert run.data_of("survey").positive.tolist() == surveys().positive[:4].tolist() and len(run.data) == 90
    assert "# its own file" in job_of(run).stored_text == (run.folder / "job.toml").read_text()
    assert calib.verify(run).status == "identical"
    assert "survey" in calib.report(run).read_text(encoding="utf-8")
    with xr.open_datatree(calib.export(run), engine="h5netcdf") as tree:
        assert tree["log_likelihood"].survey.shape[-1] == 4 and tree["observed_data"].cases.shape == (89,)
        assert tree["constant_data"].survey_tested.values.tolist() == [800] * 4


def test_a_refit_reads_each_file_as_the_first_and_keeps_a_series_that_gets_none(cli):
    run = fitted(survey_job())
    newer = surveys((40, 60, 80, 100, 115))
    newer.loc[1, "positive"] += 3
    newer.to_csv("sero.csv", index=False, sep=";")
    cases(100).to_csv("april.csv", index=False)
    kept = calib.refit(run, "april.csv", out="kept")
    assert changes(kept) == {"cases": [10, 0, 0], "survey": [0, 0, 0]}
    assert any(note.startswith("survey: No newer file") for note in kept.manifest["data"]["notes"])
    assert cli("refit", "kept", "--data", "sero.csv", "--data", "cases=april.csv", "--out", "both").code == 0
    both = calib.load("both")
    assert changes(both) == {"cases": [0, 0, 0], "survey": [1, 1, 0]}
    assert both.summary["refit"]["rows"]["revisions"][0]["series"] == "survey"
    assert both.summary["refit"]["predicted"]["survey"]["t"] == [115]
    assert both.manifest["data"]["series"] == run.manifest["data"]["series"]

    for data, words in (
        (["april.csv", "cases.csv"], "not clear which series"),
        ({"sero": newer}, "no series or file"),
        ({"survey": surveys((100, 115))}, "(?s)survey.*rows are missing"),
        ({"survey": surveys((40, 60, 80))}, "(?s)survey.*end before"),
    ):
        with pytest.raises(calib.InputError, match=words):
            calib.refit(run, data)


def test_sites_are_refitted_from_one_file_and_one_may_join():
    run = fitted(sites_job("to = 2024-04-15"))
    newer = calib.refit(run, "water.csv", to="2024-04-30", out="newer")
    assert [len(job_of(version).problem.observations) for version in (run, newer)] == [2, 3]
    with pytest.raises(calib.InputError):  # one site's clean table is not taken for that of every site
        calib.refit(run, run.data)


def test_a_parcel_gives_the_run_that_a_fit_does():
    run = fitted(survey_job())
    files = fit_parcel(pack(load_job(read_job("job.toml")), "quick"))
    assert json.loads(files["manifest.json"])["data"] == run.manifest["data"]
    assert all(files[name] == (run.folder / name).read_bytes() for name in ("job.toml", "data-2.csv", "draws.csv"))


def test_limits_are_exported_and_runs_with_other_limits_are_not_compared():
    table = sites().assign(copies=lambda rows: rows.copies.clip(1e-7))
    path = sites_job()
    plain = calib.fit(path, data=table, out="plain", method="lsq")
    write(path, path.read_text().replace("noise =", "below = 1e-7\nnoise ="))
    run = fitted(path, data=table)
    with xr.open_datatree(calib.export(run), engine="h5netcdf") as tree:
        below = (table.query("site == '1'").copies[1:] <= 1e-7).tolist()
        assert tree["constant_data"].site_1_0_censored.values.tolist() == below and any(below)
        assert tree["posterior_predictive"].site_1_0.min() == 1e-7
    with pytest.raises(calib.InputError, match="limit of detection"):
        calib.compare(run, plain)
    assert calib.compare(run, shutil.copytree("run", "copy")).table.elpd_diff.tolist() == [0, 0]


@pytest.mark.parametrize(
    ("old", "new"), [('"data-2.csv"', '"../sero.csv"'), ("profile = {", 'profile = "../still.csv" # {')]
)
def test_a_run_cannot_name_a_file_outside_its_folder(old, new):
    run = calib.fit(survey_job(), out="run", method="lsq")
    text = (run.folder / "job.toml").read_text()
    assert old in text
    write("run/job.toml", text.replace(old, new))
    for verb in (calib.fit, calib.report):
        with pytest.raises(calib.InputError, match="elsewhere"):
            verb("run")


def of_cities(table, cities):
    return pd.concat(table.assign(city=city) for city in cities)


def test_a_batch_splits_every_file_and_refits_each():
    job = survey_job(own='"sero.csv"')
    of_cities(cases(), "ABC").to_csv("cases.csv", index=False)
    table = calib.batch(job, "city", out="all", method="quick")
    assert table.region.tolist() == [*"ABC"] and "failed" not in table.verdict.tolist()
    runs = [calib.load(Path("all", folder)) for folder in table.folder]
    assert runs[1].data_of("survey").positive.tolist() == surveys().positive[4:].tolist()
    assert runs[2].data_of("survey").empty and len(job_of(runs[2]).problem.observations) == 1

    newer = pd.concat([surveys(), surveys()[:4].assign(city="C")])
    table = calib.refit("all", {"cases": of_cities(cases(95), "ACD"), "survey": newer}, out="newer")
    refits = {row.region: calib.load(Path("newer", row.folder)) for row in table.dropna(subset="folder").itertuples()}
    assert changes(refits["A"]) == {"cases": [5, 0, 0], "survey": [0, 0, 0]}
    assert changes(refits["C"]) == {"cases": [5, 0, 0], "survey": [4, 0, 0]}
    assert refits["D"].data_of("survey").empty
    with pytest.raises(calib.InputError, match="first file"):
        calib.refit("all", {"survey": newer})


def test_a_batch_refuses_a_file_without_regions():
    job = survey_job(own='"whole.csv"')
    surveys()[:4].drop(columns="city").to_csv("whole.csv", index=False)
    with pytest.raises(calib.InputError, match='no column "city"'):
        calib.batch(job, "city", data=of_cities(cases(), "AB"))


def test_each_region_of_a_batch_has_the_sites_that_are_in_it():
    table = sites().assign(city=lambda rows: rows.site.map({"1": "A", "2": "B", "3": "B"}))
    job = sites_job("start = 2024-01-01")
    found = calib.batch(job, "city", data=table, out="all", method="lsq", figures=False)
    jobs = [job_of(calib.load(Path("all", folder))) for folder in found.folder]
    assert [list(job.numbers) for job in jobs] == [["site 1"], ["site 2", "site 3"]]
    assert "failed" not in calib.refit("all", table, out="again").verdict.tolist()
