import sys
from dataclasses import dataclass

import pytest
from hypothesis import settings

import calib
from calib.cli import main

settings.register_profile("calib", derandomize=True, deadline=None, database=None)
settings.load_profile("calib")


@pytest.fixture(autouse=True)
def _work_in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def bundled_run(tmp_path_factory):
    """Fits a bundled job once. Tests that change a run must copy it first."""
    runs = {}

    def run_of(name):
        if name not in runs:
            runs[name] = calib.fit(name, out=tmp_path_factory.mktemp("runs") / name)
        return runs[name]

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
