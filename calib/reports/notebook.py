"""A run and an answer as a notebook shows them: never the figures without their reservations."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from calib.reports.answer_text import readable
from calib.reports.opening import opening_of
from calib.reports.tables import errors_by_series, estimate_rows
from calib.reports.templating import templates


def run_html(summary: dict[str, Any], figure: bytes | None, report: Path) -> str:
    template = templates().get_template("notebook-run.html")
    return template.render(
        summary=summary,
        opening=opening_of(summary),
        rows=estimate_rows(summary),
        errors=errors_by_series(summary),
        figure=figure,
        report=report,
    )


def answer_html(table: pd.DataFrame, notes: Sequence[str], figure: bytes) -> str:
    template = templates().get_template("notebook-answer.html")
    cells = readable(table).to_html(index=False, max_rows=60)
    return template.render(table=cells, notes=notes, figure=figure)
