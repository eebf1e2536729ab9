"""The manual's examples run. Those of docs/questions.md run in tests/questions, which checks their answers."""

import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import typer

import calib
from calib.cli.app import app
from calib.inference.sampling.posterior import SamplingPlan
from calib.jobs import effort
from tests.builders import write
from tests.downloads import ITALY, write_jhu
from tests.manual import CHECKOUT, run_page

PAGES = [*sorted((CHECKOUT / "docs").glob("*.md")), CHECKOUT / "README.md"]
WITH_EXAMPLES = [
    page.relative_to(CHECKOUT).as_posix()
    for page in PAGES
    if re.search(r"^```(sh|python)", page.read_text(encoding="utf-8"), re.M)
]
ON_ITALY = ("README.md", "docs/re-now.md")
TESTED_APART = (*ON_ITALY, "docs/forecasts.md", "docs/questions.md", "docs/tutorial.md", "docs/batches.md")
COMMANDS = sorted(typer.main.get_command(app).commands)


@pytest.fixture
def light_effort(monkeypatch):
    monkeypatch.setitem(effort.EFFORTS, "full", effort.EFFORTS["light"])  # the full plan has its own tests


@pytest.mark.system
@pytest.mark.parametrize("page", [page for page in WITH_EXAMPLES if page not in TESTED_APART])
def test_the_examples_run(page, cli, light_effort):
    assert run_page(page, cli) > 0


@pytest.mark.system
@pytest.mark.parametrize("page", ON_ITALY)
def test_a_wave_that_has_turned_is_called_shrinking(page, cli):
    dates = pd.date_range("2020-08-01 17:00", "2020-12-31 17:00")
    growth = np.interp(np.arange(len(dates)), [80, 105], [0.05, -0.05])
    cases = np.random.default_rng(0).poisson(300 * np.exp(growth.cumsum()) * np.where(dates.day_of_week == 0, 0.75, 1))
    pd.DataFrame({"data": dates, "nuovi_positivi": cases, "deceduti": cases // 50}).to_csv("italy.csv", index=False)
    run_page(page, cli)
    run = calib.load("runs/italy")
    latest = run.summary["latest"]
    assert latest["date"] == "2020-11-30" and latest["growth"]["q2.5"] < -0.05 < latest["growth"]["q97.5"]
    assert latest["chance_growing"] < 0.25
    assert (run.folder / "figures/re.png").exists() and Path("forecast/figure.png").exists()


@pytest.mark.system
def test_the_weekly_routine_gives_a_hubs_file_for_every_region(cli, light_effort):
    weeks, rng = pd.date_range("2023-01-07", "2023-12-30", freq="7D"), np.random.default_rng(0)
    season = np.exp(2 * np.cos(2 * np.pi * np.arange(len(weeks)) / 52))
    rows = [
        pd.DataFrame({"location": code, "date": weeks, "value": rng.poisson(size * season)})
        for code, size in (("06", 200), ("36", 90))
    ]
    pd.concat(rows).to_csv("admissions.csv", index=False)
    write("people.csv", "location,population\n06,39000000\n36,20000000\n")
    saturdays = [f"{day:%F}" for day in pd.date_range("2024-01-06", periods=4, freq="7D")]
    ids = {"reference_date": saturdays, "target": ["wk inc flu hosp"], "horizon": [0, 1, 2, 3]}
    ids |= {"location": ["06", "36"], "target_end_date": saturdays}
    task = {
        "task_ids": {name: {"optional": values} for name, values in ids.items()},
        "output_type": {"quantile": {"output_type_id": {"required": [0.025, 0.5, 0.975]}, "value": {}}},
    }
    write("tasks.json", json.dumps({"rounds": [{"model_tasks": [task]}]}))
    Path("this-week").mkdir()
    write("this-week/hubverse.csv", "last week's")

    def as_the_page_says(*words):
        if words[0] == "batch":
            write("flu.toml", re.sub(r"(?m)^where .*\n", "", Path("flu.toml").read_text(encoding="utf-8")))
        return cli(*words)

    run_page("docs/forecasts.md", as_the_page_says)
    submitted = pd.read_csv("this-week/hubverse.csv", dtype=str)
    assert submitted.groupby("location").size().to_dict() == {"06": 12, "36": 12}


@pytest.mark.system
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


@pytest.mark.system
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


def test_every_flag_that_the_manual_names_exists():
    group = typer.main.get_command(app)
    options = [option for command in (group, *group.commands.values()) for option in command.params]
    flags = {"--help", *(flag for option in options for flag in (*option.opts, *option.secondary_opts))}
    manual = [page for page in PAGES if page.name != "performance.md"]  # the benchmarks have flags of their own
    named = {flag for page in manual for flag in re.findall(r"`(--[a-z][\w-]*)", page.read_text(encoding="utf-8"))}
    assert len(named) > 40 and named - flags == {"--local-directory"}  # a flag of Dask


def test_the_public_names_are_the_documented_ones():
    table = (CHECKOUT / "docs/python.md").read_text(encoding="utf-8").partition("| Names |")[2]
    documented = {name for cell in re.findall(r"^\| (`.*?) \|", table, re.M) for name in re.findall(r"`(\w+)`", cell)}
    assert documented == {*calib.__all__, "list"}


def links_of(page):
    """Each link's file, and its anchor or an empty text."""
    found = re.findall(r'(?:\]\(|src=")([^)#:"]*)#?([^):"]*)[)"]', page.read_text(encoding="utf-8"))
    return [((page.parent / file).resolve() if file else page, anchor) for file, anchor in found]


def anchors_of(page):
    prose = re.sub(r"(?ms)^```.*?^```", "", page.read_text(encoding="utf-8"))
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in re.findall(r"(?m)^#+ (.*)", prose)}


def test_links_lead_somewhere():
    links = [(page.name, file, anchor) for page in PAGES for file, anchor in links_of(page)]
    assert links and [link for link in links if not link[1].exists()] == []
    assert [
        (name, file.name, anchor) for name, file, anchor in links if anchor and anchor not in anchors_of(file)
    ] == []


def test_the_readme_leads_to_every_page_and_picture():
    assert set((CHECKOUT / "docs").resolve().iterdir()) <= {file for file, _ in links_of(CHECKOUT / "README.md")}
