"""Texts with random faults, for the tests that a parser raises nothing but our own error."""

from hypothesis import HealthCheck, settings
from hypothesis import strategies as st

many = settings(max_examples=250, suppress_health_check=[HealthCheck.function_scoped_fixture])


PIECES = [
    *"0123456789.,;\"'()[]{}=+-*/^:\n\t \\#β$",
    "\x00",
    "\ud7ff",
    "²",
    "1e400",
    "nan",
    "inf",
    "true",
    "t",
    "I",
    "day(",
    "steps(",
]


PIECES += ["2020-03-01", "9" * 30, "->", "new(", "[[observe]]", "[data]", "= 0", "-1", "gamma", "min", "..", "W99"]


@st.composite
def damaged(draw, originals):
    text = draw(st.sampled_from(originals))
    for _ in range(draw(st.integers(1, 3))):
        at = draw(st.integers(0, len(text)))
        text = (
            text[:at]
            + "".join(draw(st.lists(st.sampled_from(PIECES), max_size=3)))
            + text[at + draw(st.integers(0, 6)) :]
        )
    return text
