import os
import sys
from dataclasses import dataclass

import pytest
from filelock import FileLock
from hypothesis import settings

import calib
from calib.cli import main

# The tests themselves run on all cores, so a fit takes one unless it asks for more.
os.environ["LOKY_MAX_CPU_COUNT"] = "1"

settings.register_profile("calib", derandomize=True, deadline=None, database=None)
settings.load_profile("calib")


@pytest.fixture(scope="session", autouse=True)
def _keep_shared_fixtures_out_of_the_checkout(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("shared"))
        yield


@pytest.fixture(autouse=True)
def _work_in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def shared_run(tmp_path_factory, worker_id):
    """Fits a job once for all workers, on two threads. Tests that change such a run must copy it first.

    `write_job` is given the folder that the run will stand in, and returns the job.
    """
    own = tmp_path_factory.getbasetemp()
    shared = own if worker_id == "master" else own.parent

    def run_of(name, write_job):
        folder = shared / f"with-{name}"
        with FileLock(f"{folder}.lock"):
            folder.mkdir(exist_ok=True)
            out = folder / name
            return calib.load(out) if out.exists() else calib.fit(write_job(folder), out=out, jobs=2)

    return run_of


@pytest.fixture(scope="session")
def bundled_run(shared_run):
    return lambda name: shared_run(name, lambda _: name)


@dataclass
class Outcome:
    code: int
    out: str
    err: str


@pytest.fixture
def cli(monkeypatch, capsys):
    def invoke(*arguments):
        monkeypatch.setattr(sys, "argv", ["calib", *map(str, arguments)])
        with pytest.raises(SystemExit) as leaving:
            main()
        return Outcome(leaving.value.code, *capsys.readouterr())

    return invoke
