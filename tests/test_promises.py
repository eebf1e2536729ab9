"""What users stored with a release still opens. The files under tests/stored/ are never made again.

sources/ has the tables that the runs of those names were fitted to.
"""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import calib
from benchmarks.servers import service, until
from calib.base.estimates import best_point
from calib.runs.reopening import job_of
from calib.service.region_rows import region_row
from calib.service.store import Store
from calib.workers.parcels import fit_parcel
from tests.manual import STORED
from tests.service.serving import finished_batch

pytestmark = pytest.mark.system


def copy_of(name):
    return Path(shutil.copytree(STORED / name, name))


def keys_in(value, path=""):
    items = value.items() if isinstance(value, dict) else ()
    return {path} | {found for key, item in items for found in keys_in(item, f"{path}/{key}")}


def test_a_stored_run_of_format_1_opens_whole():
    run = calib.load(shutil.copytree(STORED / "run-format-1", "run"))
    assert (run.manifest["format"], len(run.data), run.altered_files()) == (1, 14, [])
    assert run.draws.R0.median() == pytest.approx(run.table.q50["R0"])
    assert calib.verify(run).status in ("identical", "equivalent")
    assert len(calib.forecast(run, 3).table) == 3
    assert keys_in(run.summary) <= keys_in(calib.refit(run, run.data).summary)
    assert "Verdict" in calib.report(run).read_text(encoding="utf-8")
    assert calib.load("run").altered_files() == []


@pytest.mark.parametrize(
    ("name", "lengths"), [("run-format-1-one-step", [1] * 40), ("run-format-1-uneven", [3, 1, 1, 1, 1] * 5 + [7] * 5)]
)
def test_a_stored_run_keeps_the_periods_that_it_was_fitted_with(name, lengths):
    """One job and one table: weekends are zeros, and the last rows weekly. The first run took each row for a day."""
    run = calib.load(shutil.copytree(STORED / name, "run"))
    (observation,) = job_of(run).problem.observations
    assert observation.lengths.tolist() == lengths
    assert calib.verify(run).status in ("identical", "equivalent")
    assert "Verdict" in calib.report(run).read_text(encoding="utf-8")
    assert calib.forecast(calib.refit(run, run.data), 7).table.days.tolist() == [7]


def test_a_stored_store_of_format_1_has_its_history_and_fits_what_was_waiting():
    store = Store(Path(shutil.copytree(STORED / "store-format-1", "store")))
    (running, cancelled, failed, done), total = store.page(10, 0)
    assert [record.status for record in (running, cancelled, failed, done)] == [
        "running",
        "cancelled",
        "failed",
        "done",
    ]
    assert total == 4 and failed.error and done.verdict and 'model = "sir"' in store.job(done.id)
    assert store.run_folder(done.id) == Path("store/runs", done.id)  # an ordinary run folder, as in the test above
    store.requeue_running()
    fit_id, parcel = store.take()
    fitted, stored = json.loads(fit_parcel(parcel)["summary.json"]), calib.load(STORED / "run-format-1").summary
    assert fit_id == running.id
    assert fitted["least_squares"]["rmse"] == pytest.approx(stored["least_squares"]["rmse"], rel=1e-3)


def test_a_stored_store_of_format_2_has_its_batches_and_fits_what_was_waiting():
    store = Store(Path(shutil.copytree(STORED / "store-format-2", "store")))
    (waiting, done), _ = store.page(10, 0)
    (refit, first), _ = store.batch_page(10, 0)
    assert (refit.name, refit.refit_of, refit.counts, done.verdict) == ("Schools", first.id, {"done": 2}, "caution")
    row = region_row(store.regions(refit.id)[0], is_refit=True)
    assert (row["region"], row["changes"][-1]) == ("A", "2 rows added")
    assert (row["earlier"]["when"], row["when"]) == ("1978-02-02", "1978-02-04")
    fit_id, parcel = store.take()
    assert fit_id == waiting.id and json.loads(fit_parcel(parcel)["summary.json"])["verdict"]["status"] == done.verdict


def test_a_store_of_a_later_format_is_refused(tmp_path):
    with closing(sqlite3.connect(tmp_path / "store.sqlite")) as database:
        database.execute("PRAGMA user_version = 99")
    with pytest.raises(calib.InputError, match="Upgrade calib"):
        Store(tmp_path)


def test_a_stored_run_with_chance_finds_its_hidden_outbreaks_again():
    run = calib.load(shutil.copytree(STORED / "run-format-1-chance", "run"))
    problem = job_of(run).problem
    errors = problem.rmse(run.draws[problem.names].to_numpy())
    # Another processor may round a chance otherwise, which now and then gives a draw another outbreak.
    assert (abs(errors / run.draws["rmse"] - 1) < 1e-9).mean() > 0.98
    assert calib.verify(run).status in ("identical", "equivalent")
    assert "Hidden states" in calib.report(run).read_text(encoding="utf-8")
    assert len(calib.forecast(run, 3).table) == 3


def test_a_stored_run_with_groups_needs_none_of_the_files_that_it_was_made_from():
    run = calib.load(shutil.copytree(STORED / "run-format-1-groups", "run"))
    job = job_of(run)
    again = job.quantities(run.draws[job.problem.names].to_numpy()[:50])
    for name in ("R0", "rmse"):
        assert again[name] == pytest.approx(run.draws[name][:50], rel=1e-5)
    assert calib.verify(run).status in ("identical", "equivalent")
    assert "attack" in calib.report(run).read_text(encoding="utf-8").lower()
    assert calib.forecast(run, 7).table.group.tolist() == ["0-17", "18-64", "65+"]


@pytest.mark.parametrize(
    ("name", "unfinished_rows", "groups", "forecast_rows"),
    [("walk", 3, [], 7), ("moves", 6, ["North", "South"], 14), ("weeks", 0, [], 1)],
)
def test_a_stored_quick_run_opens_whole(name, unfinished_rows, groups, forecast_rows):
    """walk: a walk, a delay, weekdays and a nowcast from versions. moves: groups in rows that travel, each with a walk
    and versions. weeks: MMWR weeks, a model by the week with stages, an input, a day of beginning and a wild row."""
    run = calib.load(copy_of(f"run-format-1-{name}"))
    assert (run.manifest["method"], run.altered_files()) == ("quick", [])
    assert (len(run.nowcast), list(run.groups.get("group", ()))) == (unfinished_rows, groups)
    assert run.series.query("series == 'Re'").q50.notna().any()

    # The stored numbers still mean what they did, whatever the sampler would draw now.
    job = job_of(run)
    again = job.quantities(run.draws[job.problem.names].to_numpy()[:50])
    for quantity in ("R0", "rmse"):
        assert again[quantity] == pytest.approx(run.draws[quantity][:50], rel=1e-5)
    (likelihood,) = job.problem.log_likelihood(np.array([best_point(run.summary)]))
    assert likelihood == pytest.approx(run.summary["least_squares"]["log_likelihood"], abs=1e-3)

    assert len(calib.forecast(run, 7).table) == forecast_rows
    assert calib.compare(run, run, names=["a", "b"]).table.elpd_diff.tolist() == [0, 0]
    with xr.open_datatree(calib.export(run)) as exported:
        assert float(exported["posterior"]["R0"].mean()) == pytest.approx(run.draws.R0.mean())
    assert "Verdict" in calib.report(run).read_text(encoding="utf-8")
    assert (run.folder / "figures/fit.png").is_file() and calib.load(run.folder).altered_files() == []

    refitted = calib.refit(run, STORED / f"sources/{name}.csv")
    assert [refitted.summary["refit"]["rows"][key] for key in ("added", "revised", "removed")] == [0, 0, 0]
    # A quick fit has a Pareto k only if it weighted its draws, and the draws decide that.
    assert keys_in(run.summary) - keys_in(refitted.summary) <= {"/posterior/sampler/pareto_k"}
    assert list(refitted.draws) == list(run.draws) and list(refitted.series) == list(run.series)
    assert abs(refitted.table.q50["R0"] - run.table.q50["R0"]) < run.table.sd["R0"]


def test_a_stored_run_with_several_files_opens_whole():
    run = calib.load(copy_of("run-format-1-files"))
    job = job_of(run)
    (likelihood,) = job.problem.log_likelihood(np.array([best_point(run.summary)]))
    assert likelihood == pytest.approx(run.summary["least_squares"]["log_likelihood"], abs=1e-3)
    assert [rows.lengths.max() for rows in job.problem.observations] == [1, 7] and len(run.data_of("admitted")) == 8
    refitted = calib.refit(run, {"admitted": STORED / "sources/admissions.csv"})
    assert [rows["added"] + rows["revised"] for rows in refitted.summary["refit"]["rows_by_series"].values()] == [0, 0]


def test_a_stored_run_of_a_plug_in_of_the_first_release_brings_its_code():
    run = calib.load(copy_of("run-format-1-plugin"))
    assert calib.verify(run, run_code=True).status in ("identical", "equivalent")
    assert len(calib.forecast(run, 3, run_code=True).table) == 3
    assert calib.refit(run, "boarding-school", run_code=True).table.least_squares["R0"] == pytest.approx(
        run.table.least_squares["R0"], rel=1e-3
    )
    assert "Verdict" in calib.report(run, run_code=True).read_text(encoding="utf-8")


def test_a_stored_fit_that_was_stopped_shows_its_estimates_and_is_finished():
    folder = copy_of("unfinished-format-1")
    so_far = calib.peek(folder / "run").table.set_index("name")
    run = calib.fit(folder / "job.toml", out=folder / "run")
    assert so_far["q2.5"]["R0"] < run.table.q50["R0"] < so_far["q97.5"]["R0"]
    assert not (folder / ".run.unfinished").exists()


def manifests_in(batch):
    return {path.parent.name: path.read_bytes() for path in batch.glob("*/manifest.json")}


def fitted_regions(table):
    return table.query("verdict != 'failed'").region.tolist()


def test_a_stored_batch_of_the_first_release_is_continued():
    folder = copy_of("batch-without-plan")
    before, columns = manifests_in(batch := folder / "batch"), list(pd.read_csv(folder / "batch/summary.csv"))
    with (folder / "people.csv").open("a", encoding="utf-8") as file:
        file.write("West,1000000\n")
    options = {"data": folder / "cases.csv", "values": {"N": "people"}, "table": folder / "people.csv"}
    table = calib.batch(folder / "weeks.toml", "region", method="lsq", out=batch, **options)
    assert fitted_regions(table) == ["São Tomé", "West"] and list(table) == columns
    assert before.items() < manifests_in(batch).items()


def test_a_stored_batch_of_the_first_release_is_refitted_in_its_iso_weeks():
    folder = copy_of("batch-without-plan")
    before = manifests_in(batch := folder / "batch")
    assert calib.verify(batch / "sao-tome").status in ("identical", "equivalent")
    assert calib.forecast(batch, 7).table[["region", "date"]].to_numpy().tolist() == [["São Tomé", "2024-03-31"]]
    newer = pd.read_csv(folder / "cases.csv")
    newer.loc[len(newer)] = {"week": "2024-W13", "cases": 30000, "region": "São Tomé"}
    assert fitted_regions(calib.refit(batch, newer, by="region")) == ["São Tomé"]
    run = calib.load(batch / "sao-tome")
    assert [run.summary["refit"]["rows"][key] for key in ("added", "revised", "removed")] == [1, 0, 0]
    assert manifests_in(next((batch / "earlier.runs").iterdir())) == before


def test_a_stored_batch_of_format_1_is_forecast_and_refitted_by_its_plan():
    folder = copy_of("batch-format-1")
    batch, cases = folder / "batch", pd.read_csv(folder / "cases.csv")
    earlier = [calib.load(path) for path in batch.glob("earlier.runs/*/*")]
    assert [run.altered_files() for run in earlier] == [[], []]
    assert "What changed" in calib.report(batch / "north").read_text(encoding="utf-8")
    answer = calib.forecast(batch, 1)
    assert answer.table.region.tolist() == ["North", "São Tomé"] and "West has no forecast" in answer.notes[0]

    # North has a day more, São Tomé nothing new, and only batch.json knows East's people.
    day = pd.DataFrame({"date": ["2024-01-22"], "region": "North", "cases": 190})
    before, columns = manifests_in(batch), list(pd.read_csv(batch / "summary.csv"))
    table = calib.refit(batch, pd.concat([cases, day, cases.query("region == 'West'").assign(region="East")]))
    assert sorted(fitted_regions(table)) == ["East", "North", "São Tomé"] and set(columns) <= set(table)
    assert manifests_in(batch)["sao-tome"] == before["sao-tome"]
    assert calib.load(batch / "north").summary["refit"]["rows"]["added"] == 1
    east = calib.load(batch / "east")
    assert job_of(east).problem.values(job_of(east).problem.start[None])["N"] == pytest.approx(3e6)
    assert f"{east.series.date[0]:%F}" == "2024-01-04"
    assert len([*batch.glob("earlier.runs/*/*")]) == 3


def test_a_stored_store_that_was_killed_in_a_refit_of_a_batch_is_served():
    with service(copy_of("store-format-2-runs"), "--jobs", "1") as (client, _):
        refit, first = (f"/api/batches/{batch['id']}" for batch in client.get("/api/batches").json()["items"])
        regions = client.get(first).json()["regions"]
        assert [region["region"] for region in regions] == ["North", "São Tomé"]
        for part in ("summary", "series", "report", "archive", "overview", "job"):
            assert client.get(f"/api/fits/{regions[0]['fit']}/{part}").status_code == 200
        assert len(client.get(f"{first}/forecast?days=1").json()["table"]) == 2
        until(lambda: client.get(refit).json()["status"] == "done", 400)
        assert [region["changes"][-1] for region in client.get(refit).json()["regions"]] == ["3 rows added"] * 2

        cases = pd.read_csv(STORED / "batch-format-1/cases.csv").query("region != 'West'").to_csv(index=False)
        again = client.post(f"{first}/refit", files={"data": ("cases.csv", cases)})
        assert finished_batch(client, again)["counts"] == {"done": 2}
