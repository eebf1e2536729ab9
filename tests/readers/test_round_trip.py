"""Any series reads back equal in any form, and no text makes a parser raise anything but our own error."""

import contextlib
import csv
import gzip
import io
from datetime import date, timedelta
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import calib
from calib import InputError
from calib.models.parser import parse
from tests.builders import edited, job_from, model_from
from tests.test_reader import FORMS

many = settings(max_examples=250, suppress_health_check=[HealthCheck.function_scoped_fixture])
SPANISH = [
    "enero",
    "febrero",
    "marzo",
    "abril",
    "mayo",
    "junio",
    "julio",
    "agosto",
    "septiembre",
    "octubre",
    "noviembre",
    "diciembre",
]
DATES = [
    date.isoformat,
    lambda d: f"{d}T23:59:00-05:00",
    lambda d: f"{d.day}/{d.month}/{d.year}",
    lambda d: f"{d:%m/%d/%y}",
    lambda d: f"{d:%d.%m.%Y}",
    lambda d: f"{d:%b} {d.day}, {d.year}",
    lambda d: f"{d.day} de {SPANISH[d.month - 1]} de {d.year}",
    lambda d: str((d - date(1899, 12, 30)).days),
]
NUMBERS = [
    str,
    "{:,}".format,
    lambda n: f"{n:,.1f}".translate(str.maketrans(".,", ",.")),
    lambda n: f"{n:,}".replace(",", " "),
]


@many
@given(
    values=st.lists(st.integers(0, 5_000_000), min_size=2, max_size=40),
    first=st.dates(date(1975, 1, 1), date(2060, 1, 1)),
    step=st.sampled_from([1, 7]),
    write_date=st.sampled_from(DATES),
    write_number=st.sampled_from(NUMBERS),
    delimiter=st.sampled_from(",;\t|"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    options=st.sets(st.sampled_from(["title", "footer", "reversed", "gzip", "wide", "named"])),
)
def test_a_series_reads_back_equal_or_is_called_ambiguous(
    values, first, step, write_date, write_number, delimiter, encoding, options
):
    days = [first + timedelta(step * index) for index in range(len(values))]
    rows = [[write_date(day), write_number(value)] for day, value in zip(days, values, strict=True)]
    rows = [["Día", "Número"], *(rows[::-1] if "reversed" in options else rows)]
    wide = "wide" in options and not rows[1][0].isdigit()
    rows = [list(row) for row in zip(*rows, strict=True)] if wide else rows
    buffer = io.StringIO()
    title, footer = (
        [["Casos por día, 2020"], []] * ("title" in options),
        [[], ["Fuente: ministerio"]] * ("footer" in options),
    )
    csv.writer(buffer, delimiter=delimiter).writerows(title + rows + footer)
    content = buffer.getvalue().encode(encoding)
    Path("x").write_bytes(gzip.compress(content) if "gzip" in options else content)
    try:
        table = calib.data("x", column="numero" if "named" in options and not wide else None)
    except InputError as error:
        assert "could be" in str(error) and ("--decimal" in str(error) or "--date-format" in str(error))
    else:
        assert (table.iloc[:, 0].dt.date.tolist(), table.iloc[:, 1].tolist()) == (days, values)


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


@many
@given(st.text() | st.lists(st.sampled_from(PIECES)).map("".join))
def test_expressions_raise_only_our_error(text):
    with contextlib.suppress(InputError):
        assert parse(text).op


@many
@given(damaged([edited("model", name) for name in ("sir", "sirm", "seirv")]) | st.text())
def test_models_raise_only_our_error(text):
    with contextlib.suppress(InputError):
        assert model_from(text).states


@pytest.mark.filterwarnings("error")
@many
@given(
    damaged([edited("job", name).partition("\n")[2] for name in ("boarding-school", "santa-marta-change")]) | st.text()
)
def test_jobs_raise_only_our_error(text):
    with contextlib.suppress(InputError):
        assert job_from(text).stored_files


@settings(many, max_examples=600)
@given(
    damaged([form for form in FORMS.values() if isinstance(form, str)]).map(str.encode)
    | st.binary()
    | st.text().map(str.encode),
    st.sampled_from(
        [{}, {"layout": "wide"}, {"layout": "line-list"}, {"aggregate": "sum"}, {"column": "cases"}, {"time": "1"}]
    ),
)
def test_data_raise_only_our_error(content, options):
    Path("x").write_bytes(content)
    with contextlib.suppress(InputError):
        assert len(calib.data("x", **options))
