"""Messages, and that the code and the catalogue agree."""

import ast
import json
import pickle
import shutil
from functools import cache

import numpy as np
import pytest

from calib.base import messages
from calib.base.errors import InputError, located, offered
from calib.base.messages import (
    CATALOGUE,
    FINDING_PARTS,
    Message,
    Surface,
    from_json,
    in_option,
    is_warning,
    restored,
    templates_of,
    to_json,
    worded,
)
from calib.runs.migrations import stored_notes
from tests.catalogue import entries, fields_of
from tests.manual import CHECKOUT

TELLING = ("InputError", "logger.info", "logger.warning")
MONTHS = [f"month.{number}" for number in range(1, 13)]
NESTED = Message(
    "base.placed",
    "error",
    place=in_option("sheet", "x"),
    problem=Message("read.unknown-sheet", sheet="x", guess="", answers=offered(["a", "b, c"]), hidden=["d", "e"]),
)


@cache
def uses():
    """Each code that the package names, with the arguments that it is given there."""
    found = [("base.warning", {"text"}), *((code, set()) for code in MONTHS)]
    for path in (CHECKOUT / "calib").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) and node.func.id == "Message":
                if isinstance(node.args[0], ast.Constant):
                    found.append((node.args[0].value, {keyword.arg for keyword in node.keywords}))
                else:
                    assert path.name == "messages.py" or ast.unparse(node.args[0]).startswith("f'month."), path
    return found


def arguments_of(code, language="en"):
    templates = templates_of(code, language).values()
    return {field for template in templates for field in fields_of(template) if not field.startswith("--")}


def test_no_error_or_note_is_a_sentence_in_the_code():
    sentences = []
    for path in (CHECKOUT / "calib").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            is_told = isinstance(node, ast.Call) and ast.unparse(node.func) in TELLING
            if is_told and isinstance(node.args[0], ast.Constant | ast.JoinedStr | ast.BinOp):
                sentences.append(f"{path.name}:{node.lineno}")
    assert sentences == []


def test_the_catalogue_has_just_the_codes_that_are_used():
    assert {code for code, _ in uses()} == set(entries())


def test_each_code_is_given_just_the_arguments_that_its_wordings_use():
    assert [(code, given) for code, given in uses() if given != arguments_of(code)] == []


@pytest.mark.parametrize("language", [folder.name for folder in CATALOGUE.iterdir()])
def test_each_entry_is_whole_and_has_the_arguments_of_the_english_one(language):
    for code in entries(language):
        assert set(templates_of(code, language)) in ({"text"}, {"text", "page"}, set(FINDING_PARTS)), code
        assert arguments_of(code, language) == arguments_of(code), code


def test_a_translation_is_one_more_catalogue(tmp_path, monkeypatch):
    shutil.copytree(CATALOGUE, tmp_path / "catalogue")
    (folder := tmp_path / "catalogue" / "xx").mkdir()
    (folder / "base.toml").write_text('warning = "Aviso: {text}"')
    (folder / "read.toml").write_text('in-column = "En la columna {column}: {problem}"')
    monkeypatch.setattr(messages, "CATALOGUE", tmp_path / "catalogue")
    message = Message("read.in-column", "warning", column="casos", problem=Message("base.none"))
    assert worded(message, Surface(language="xx")) == "Aviso: En la columna casos: none"


@pytest.mark.parametrize(
    "copied", [lambda m: pickle.loads(pickle.dumps(m)), lambda m: from_json(json.loads(json.dumps(to_json(m))))]
)
@pytest.mark.parametrize("message", [NESTED, Message("read.too-many-groups", count=np.int64(1200), most=np.float32(2))])
def test_a_message_survives_pickle_and_json(message, copied):
    assert (copied(message), to_json(copied(message))) == (message, to_json(message))


def test_a_message_is_frozen():
    with pytest.raises(AttributeError):
        NESTED.code = "base.none"
    with pytest.raises(TypeError):
        NESTED.arguments["place"] = ""


def test_a_users_text_is_no_template():
    assert Message("base.about", names="{text}", text="{0.__class__} {") == "{text}: {0.__class__} {"


@pytest.mark.parametrize(("lows", "shown"), [("a", "a"), ("ab", "a and b"), ("abc", "a, b and c")])
def test_a_list_is_joined_by_the_catalogue(lows, shown):
    assert Message("verdict.walk-or-one-wave", lows=list(lows)).endswith(f"near {shown}.")


def test_an_error_keeps_its_message_when_it_is_placed_and_pickled():
    with pytest.raises(InputError) as caught, located("cases.csv"):
        raise InputError(Message("read.no-year", cell="1/3"))
    error = pickle.loads(pickle.dumps(caught.value))
    assert (error.message.code, error.message.severity) == ("read.no-year", "error")
    assert str(error) == f"cases.csv\n{error.problem}" and error.problem.endswith("with year under [data] or --year.")


@pytest.mark.parametrize(
    "change", [{"code": "read.gone"}, {"code": "../x.y"}, {"code": 3}, {"arguments": {}}, {"code": "base.none"}]
)
def test_a_stored_message_that_this_release_words_otherwise_keeps_its_text(change):
    assert isinstance(restored(to_json(NESTED), str(NESTED)), Message)
    shown = restored(to_json(NESTED) | change, str(NESTED))
    assert shown == NESTED and not isinstance(shown, Message)


def test_the_notes_of_a_parcel_keep_their_severity_with_or_without_codes():
    notes = (Message("read.stray-total", "warning", date="day 3"), "Kept 3 of 4 rows.")
    texts = [str(note) for note in notes]
    for found in (stored_notes(texts, None), stored_notes(texts, to_json(notes))):
        assert found == notes and [*map(is_warning, found)] == [True, False]
