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


@pytest.fixture(autouse=True)
def _work_in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def bundled_run(tmp_path_factory, worker_id):
    """Fits a bundled job once for all workers, on two threads. Tests that change a run must copy it first."""
    own = tmp_path_factory.getbasetemp()
    shared = own if worker_id == "master" else own.parent

    def run_of(name):
        with FileLock(shared / f"{name}.lock"):
            return calib.load(shared / name) if (shared / name).exists() else calib.fit(name, out=shared / name, jobs=2)

    return run_of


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
