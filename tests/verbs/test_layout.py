import inspect
import pydoc
import re
from pathlib import Path

import pytest

import calib
from calib.jobs.schema import DataTable
from calib.readers.options import OPTIONS


def test_each_public_function_has_the_file_of_its_name_and_there_is_no_other():
    functions = {name for name in dir(calib) if inspect.isfunction(getattr(calib, name))}
    assert {path.stem for path in Path(calib.__file__).with_name("verbs").glob("*.py")} == {*functions, "__init__"}
    assert all(getattr(calib, name).__module__ == f"calib.verbs.{name}" for name in functions)


def test_what_judges_shows_or_sends_a_fit_does_not_look_for_chance_walks_or_groups_in_its_job():
    """It asks the result. Drafts, forecasts and questions are left out, as they make or change models themselves."""
    package, in_job = (
        Path(calib.__file__).parent,
        r"(model|problem)\.(walks|estimator)|job\.(grouping|solver\.is_stoch)|group_names",
    )
    files = [
        path
        for name in ("cli", "service", "verbs", "workers", "runs", "reports", "verdict")
        for path in (package / name).rglob("*.py")
    ]
    assert [path.name for path in files if re.search(in_job, path.read_text(encoding="utf-8"))] == []


@pytest.mark.parametrize("verb", ["data", "init"])
def test_every_option_of_the_reader_is_an_argument_a_flag_and_a_key(verb, cli):
    in_python, on_the_command_line = pydoc.render_doc(getattr(calib, verb)), cli(verb, "--help").out
    for name, option in OPTIONS.items():
        assert f"{name}=None" in in_python and option.about in in_python
        assert f"--{name.replace('_', '-')} " in on_the_command_line
        assert name in DataTable.model_fields


def test_a_mistyped_option_is_not_ignored():
    with pytest.raises(TypeError, match='Did you mean "sheet"'):
        calib.data("ecuador", shet="x")
