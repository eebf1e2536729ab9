import ast
import re

import pytest

from calib.service.wording import _REWORDED, LABELS, answers_offered, fields_named, for_the_page
from tests.manual import CHECKOUT

FLAG = re.compile(r"(?<![\w-])--[a-z][a-z-]+")
PACKAGE = CHECKOUT / "calib"
REACHED = ["readers", "drafting", "jobs", "verdict", "forecasts", "models", "inference", "runs/refit_task.py"]
REACHED += ["base/diseases.py", "service/work"]
# No route leads to these: groups are not drafted, and nothing is backtested.
OUT_OF_REACH = {"drafting/groups.py", "forecasts/backtesting.py"}


def texts(node):
    """Whole strings, with "x" for what is filled in."""
    if isinstance(node, ast.JoinedStr):
        yield "".join(part.value if isinstance(part, ast.Constant) else '"x"' for part in node.values)
    elif isinstance(node, ast.Constant) and isinstance(node.value, str):
        yield node.value
    elif not (isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)):
        for child in ast.iter_child_nodes(node):
            yield from texts(child)


def test_no_message_that_can_reach_the_page_names_a_flag():
    files = [path for one in REACHED for path in [*(PACKAGE / one).rglob("*.py"), PACKAGE / one] if path.is_file()]
    files = [path for path in files if path.relative_to(PACKAGE).as_posix() not in OUT_OF_REACH]
    flagged = [text for path in files for text in texts(ast.parse(path.read_text("utf-8"))) if FLAG.search(text)]
    assert len(flagged) > 50
    assert [text for text in map(for_the_page, flagged) if FLAG.search(text)] == []


def test_each_rewording_still_finds_its_message():
    """A message that is changed where it is written would else reach the page in the command line's words."""
    files = [path for path in PACKAGE.rglob("*.py") if path != PACKAGE / "service/wording.py"]
    messages = {text for path in files for text in texts(ast.parse(path.read_text("utf-8"))) if " " in text}
    for pattern, words in _REWORDED.items():
        before, messages = messages, {re.sub(pattern, words, one) for one in messages}
        assert messages != before, pattern


@pytest.mark.parametrize(
    ("message", "shown", "fields"),
    [
        ("Name it, with time under [data] or --time.", "Name it, with “Column of dates”.", ["time"]),
        ("Say which, with --counts new (so).", "Say which, with “It holds: new” (so).", ["counts"]),
        ('If so, set dated = "start" (--dated).', "If so, set “A period is dated by its: start”.", ["dated"]),
        ("With --no-chance it is quick.", "With “Chance in the outbreak: is left out” it is quick.", ["chance"]),
        ('There is no column "--walk".', 'There is no column "--walk".', []),
        (
            "Then add --walk or --change.",
            f"Then add “Transmission: moves” or “{LABELS['change']}”.",
            ["walk", "change"],
        ),
    ],
)
def test_a_flag_becomes_its_fields_label_and_the_users_text_stays(message, shown, fields):
    assert (for_the_page(message), fields_named(message)) == (shown, fields)


def test_the_names_in_a_question_become_its_answers():
    assert answers_offered('Choose a sheet. Sheets: Cases, "Deaths, all", Dr. Who.') == [
        "Cases",
        "Deaths, all",
        "Dr. Who",
    ]
