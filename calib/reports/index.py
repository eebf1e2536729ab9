"""The index page of a batch: a forest plot of R0 or Re, and a row for each region."""

import pandas as pd

from calib.models.variants import ADVANTAGE
from calib.reports import style
from calib.reports.answer_figures import interval_figure
from calib.reports.page import Report
from calib.reports.painter import draw
from calib.reports.templating import templates

_COLOURS = {"ok": style.BLUE, "caution": "#c98a00"}


def _leading(table: pd.DataFrame) -> tuple[str, str]:
    """The column that the regions' results lead with, and its title."""
    if len(advantages := table.filter(regex=rf"^{ADVANTAGE}(_\w+)?$").median().dropna()):
        fittest = str(advantages.idxmax())
        return fittest, f"Growth advantage{fittest.removeprefix(ADVANTAGE).replace('_', ' of ', 1)} a day"
    if "Re_latest" in table:
        return "Re_latest", "Re on the last day"
    reasons = set(table["R0_withheld"].dropna()) if "R0_withheld" in table else set()
    is_withheld = bool(reasons - {"no-cases"}) or "immune" in table
    return ("Re0", "Re at the start") if is_withheld and "Re0" in table else ("R0", "R0")


def build_index(title: str, table: pd.DataFrame) -> Report:
    """The index page for a batch's table of regions. A region without cases gets no figure."""
    column, name = _leading(table)
    if "R0_withheld" in table:
        table = table.copy()
        table.loc[table["R0_withheld"] == "no-cases", table.filter(regex=f"^{column}(_q|$)").columns] = None
    ends = {f"{column}_q2.5": "low", column: "middle", f"{column}_q97.5": "high"}
    table = table.reindex(columns=["region", "verdict", "findings", "folder", "rmse", *ends]).rename(columns=ends)
    known = table[table["verdict"] != "unreliable"].dropna(subset="middle").sort_values("middle", ascending=False)
    figures, mark = {}, 0 if column.startswith(ADVANTAGE) else 1
    if len(known):
        ranges = known.fillna({"low": known["middle"], "high": known["middle"]})
        ranges = ranges.assign(name=known["region"], colour=known["verdict"].map(_COLOURS))
        figures["forest"] = draw(lambda: interval_figure(ranges, name, mark=mark))
    counts, rows = table["verdict"].value_counts().to_dict(), table.to_dict("records")
    page = templates().get_template("index.html")
    has_errors = table["rmse"].notna().any()
    html = page.render(
        title=title, quantity=name, rows=rows, counts=counts, figures=figures, has_errors=has_errors, mark=mark
    )
    return Report(html, figures)
