"""A program that was written against a release still finds all that it used.

Words may be added to the interface files under tests/stored/, and none taken out. interface.txt began with 0.1.
"""

from pathlib import Path

import pytest

from tests.interface import NEEDS, STORED, add_what_is_new, broken, listed, present, unlisted

FILES = sorted(STORED.glob("interface*.txt"))


@pytest.fixture(scope="module")
def now():
    return present()


@pytest.mark.parametrize("file", FILES, ids=lambda file: file.name)
def test_all_that_was_promised_still_stands(file, now):
    assert list(broken(listed(file), now)) == []


def test_all_that_is_public_is_promised(now):
    assert unlisted(listed(*FILES), now) == {}, "to promise these, run: python -m tests.interface"


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("calib.fit", lambda words: [word.replace("'mcmc'", "'quick'") for word in words]),
        ("calib.Answer.save", lambda words: [word.replace("1:", "2:") for word in words]),
        ("command fit", lambda words: [word for word in words if word != "--method:lsq"]),
        ("job file [observe]", lambda words: [word for word in words if word != "skip"]),
        (NEEDS + "calib.serve", lambda words: [*words, "port"]),
        (NEEDS + "POST /api/fits", lambda words: [*words, "data"]),
    ],
)
def test_a_break_is_seen_and_is_not_hidden_by_listing_again(name, change, now):
    file, changed = Path("interface.txt"), now | {name: change(now[name])}
    add_what_is_new(file, now)
    assert list(broken(listed(file), now)) == []
    add_what_is_new(file, changed)
    assert [found for found, _ in broken(listed(file), changed)] == [name]
