"""The manual's examples run. Those of docs/questions.md run in tests/questions, which checks their answers."""

import re
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest
import typer

import calib
from calib.cli.app import app
from calib.inference.mcmc.posterior import SamplingPlan
from calib.jobs import effort
from tests.downloads import ITALY, write_jhu
from tests.manual import CHECKOUT, run_page

PAGES = [*sorted((CHECKOUT / "docs").glob("*.md")), CHECKOUT / "README.md"]
WITH_EXAMPLES = [
    page.relative_to(CHECKOUT).as_posix()
    for page in PAGES
    if re.search(r"^```(sh|python)", page.read_text(encoding="utf-8"), re.M)
]
TESTED_APART = ("docs/questions.md", "docs/tutorial.md", "docs/batches.md")
COMMANDS = sorted(typer.main.get_command(app).commands)


@pytest.fixture
def light_effort(monkeypatch):
    monkeypatch.setitem(effort.EFFORTS, "full", effort.EFFORTS["light"])  # the full plan has its own tests


@pytest.mark.parametrize("page", [page for page in WITH_EXAMPLES if page not in TESTED_APART])
def test_the_examples_run(page, cli, light_effort):
    assert run_page(page, cli) > 0


def test_the_tutorial_finds_a_known_lockdown(cli, monkeypatch):
    # Hubei's 13 parameters need more than the light plan's budget.
    plan = replace(effort.EFFORTS["light"], sampling=SamplingPlan(walkers=32, particles=512))
    monkeypatch.setitem(effort.EFFORTS, "full", plan)
    write_jhu()
    run_page("docs/tutorial.md", cli)
    first, italy, hubei = (calib.load(f"runs/{name}") for name in ("first", "italy", "hubei"))
    assert "unreliable" not in (first.verdict, italy.verdict, hubei.verdict)
    dates, after = italy.summary["dates"]["change"], italy.table.loc["factor"]
    assert dates["q2.5"] <= ITALY["change"] <= dates["q97.5"] < "2020-03-21"
    assert after["q2.5"] < ITALY["factor"] < after["q97.5"]
    assert dates["q50"] in italy.report.read_text(encoding="utf-8")
    assert "2020-03-12 not fitted: listed under skip" in " ".join(italy.manifest["data"]["notes"])
    assert "rise from row to row" in Path("forecast/table.json").read_text(encoding="utf-8")


def test_the_batch_examples_fit_their_regions(cli):
    write_jhu()
    run_page("docs/batches.md", cli)
    table = pd.read_csv("runs/regions-by-country-region/summary.csv")
    assert table.region.tolist() == ["Italy", "China"]
    assert "N = 1400000000" in Path("runs/regions-by-country-region/china/job.toml").read_text(encoding="utf-8")


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_an_example_a_function_and_a_mention(command, cli):
    assert f"Example: calib {command}" in cli(command, "--help").out
    assert callable(getattr(calib, command))
    assert any(f"calib {command}" in page.read_text(encoding="utf-8") for page in PAGES)


def test_the_public_names_are_the_documented_ones():
    table = (CHECKOUT / "docs/python.md").read_text(encoding="utf-8").partition("| Names |")[2]
    documented = {name for cell in re.findall(r"^\| (`.*?) \|", table, re.M) for name in re.findall(r"`(\w+)`", cell)}
    assert documented == {*calib.__all__, "list"}


def test_links_lead_somewhere():
    links = [
        (page, link) for page in PAGES for link in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text(encoding="utf-8"))
    ]
    assert links and [link for page, link in links if not (page.parent / link).exists()] == []
