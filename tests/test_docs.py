"""The manual's examples run. Those of docs/questions.md run in test_questions.py, which checks their answers."""

import re

import pytest
import typer

import calib
from calib.cli.app import app
from calib.jobs import effort
from tests.manual import CHECKOUT, run_page

PAGES = [*sorted((CHECKOUT / "docs").glob("*.md")), CHECKOUT / "README.md"]
COMMANDS = sorted(typer.main.get_command(app).commands)


@pytest.mark.parametrize(
    "page",
    ["README.md", *(f"docs/{name}.md" for name in ("tutorial", "job-file", "model-file", "plugins", "data", "runs"))],
)
def test_the_examples_run(page, cli, monkeypatch):
    monkeypatch.setitem(effort.EFFORTS, "full", effort.EFFORTS["light"])  # the full plan has its own tests
    assert run_page(page, cli) > 0


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_an_example_a_function_and_a_mention(command, cli):
    assert f"Example: calib {command}" in cli(command, "--help").out
    assert callable(getattr(calib, command))
    assert any(f"calib {command}" in page.read_text(encoding="utf-8") for page in PAGES)


def test_the_public_names_are_the_documented_ones():
    table = (CHECKOUT / "docs/architecture.md").read_text(encoding="utf-8").partition("| Names |")[2]
    documented = {name for cell in re.findall(r"^\| (`.*?) \|", table, re.M) for name in re.findall(r"`(\w+)`", cell)}
    assert documented == {*calib.__all__, "list"}


def test_links_lead_somewhere():
    links = [
        (page, link) for page in PAGES for link in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text(encoding="utf-8"))
    ]
    assert links and [link for page, link in links if not (page.parent / link).exists()] == []
