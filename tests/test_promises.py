"""What a release promised: its interface still stands, and what users stored with it still opens.

The files under tests/stored/ are never made again. Names may be added to interface.txt, and none taken out.
"""

import inspect
import json
import shutil
import sqlite3
from collections import defaultdict
from contextlib import closing
from dataclasses import fields, is_dataclass
from pathlib import Path

import pytest
import typer

import calib
from calib.base import bundled
from calib.cli.app import app
from calib.inference.noise import LAWS
from calib.inference.priors import FAMILIES
from calib.jobs.schema import JobFile
from calib.models.file import ModelFile
from calib.models.parser import FUNCTIONS
from calib.runs.reopening import job_of
from calib.service.app import create_app
from calib.service.records import FitRecord
from calib.service.region_rows import region_row
from calib.service.store import Store
from calib.verbs.r0 import ReproductionNumber
from calib.verbs.verify import Verification
from calib.workers.parcels import fit_parcel
from tests.manual import CHECKOUT

STORED = CHECKOUT / "tests/stored"


def arguments_of(function):
    for position, one in enumerate(inspect.signature(function).parameters.values()):
        place = "" if one.kind is one.KEYWORD_ONLY else f"{position}:"
        yield place + one.name  # what was required may become optional
        yield place + one.name + ("" if one.default is one.empty else f"={one.default!r}")


def attributes_of(kind):
    own = [one.name for one in fields(kind)] if is_dataclass(kind) else []
    return [name for name in dict.fromkeys([*own, *vars(kind)]) if not name.startswith("_")]


def keys_of(file_format):
    schema = file_format.model_json_schema()
    return [key for table in (schema, *schema["$defs"].values()) for key in table["properties"]]


def interface(folder):
    """Each public thing, with the words that a program may rely on."""
    found = {}
    for name in [*calib.__all__, "list"]:
        thing = getattr(calib, name)
        found[f"calib.{name}"] = attributes_of(thing) if inspect.isclass(thing) else arguments_of(thing)
    found["calib.Status"] = [f"{one.name}={one.value}" for one in calib.Status]
    found |= {kind.__name__: attributes_of(kind) for kind in (ReproductionNumber, Verification)}
    for name, command in typer.main.get_command(app).commands.items():
        found[f"command {name}"] = [one.opts[0] for one in command.params]
    paths = create_app(Store(folder), workers=None).openapi()["paths"]
    found |= {f"route {path}": methods for path, methods in paths.items()}
    found |= {"fit record": FitRecord.model_fields, "job keys": keys_of(JobFile), "model keys": keys_of(ModelFile)}
    found |= {"functions": FUNCTIONS, "priors": FAMILIES, "noise": LAWS}
    found |= {f"bundled {kind}s": bundled.files(kind) for kind in ("model", "dataset", "job")}
    return {name: list(dict.fromkeys(words)) for name, words in found.items()}


def test_all_that_was_promised_still_stands(tmp_path):
    now = interface(tmp_path)
    lines = [line.partition(" | ") for line in (STORED / "interface.txt").read_text(encoding="utf-8").splitlines()]
    promised = defaultdict(list)
    for name, _, words in lines:
        promised[name.rstrip(" |")] += words.split()
    assert [(name, word) for name, words in promised.items() for word in words if word not in now.get(name, ())] == []
    assert set(now) == set(promised), "list what is new in tests/stored/interface.txt"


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
    assert [one.status for one in (running, cancelled, failed, done)] == ["running", "cancelled", "failed", "done"]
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
