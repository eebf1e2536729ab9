"""A finished fit in a few figures: what the page opens with, and a region's row in a table."""

from dataclasses import asdict
from typing import Any

from calib.base import formats, run_files
from calib.base.estimates import r0_withheld
from calib.base.messages import FINDING_PARTS, Message, restored
from calib.base.tomlfile import parse_toml
from calib.reports.headline import headline, quiet_spell, trend, window_of
from calib.reports.opening import opening_of
from calib.runs.run import Run, figure_files, warning_codes
from calib.service.wording import for_the_page

_CHART_DAYS, _CHART_STEP = 84, 3
_ENDS = ("q2.5", "q50", "q97.5")


def brief_overview(run: Run) -> dict[str, Any]:
    """A run's verdict, latest Re, trend and headline, as the store keeps them.

    An unreliable fit gives no Re and no trend, as they would be quoted without its verdict.
    """
    summary = run.summary
    latest = summary.get("latest") or {}
    is_quotable = bool(latest) and latest["Re"]["q50"] is not None and run.verdict != "unreliable"
    probability_growing = latest["chance_growing"] if is_quotable else None
    quiet_text = Message("service.no-case") if r0_withheld(summary) == "no-cases" else quiet_spell(latest)
    rows = summary.get("refit", {}).get("rows")
    overview = {
        "verdict": run.verdict,
        "when": latest.get("when"),
        "Re": {end: latest["Re"][end] for end in _ENDS} if is_quotable else None,
        "chance_growing": probability_growing,
        "trend": quiet_text
        or (None if probability_growing is None else trend(probability_growing) or Message("service.trend-unclear")),
        "is_quiet": bool(quiet_text),
        "has_walk": bool(summary.get("walks")),
        "headline": headline(summary),
        "findings": warning_codes(run),
        "rows": rows and {key: count for key, count in rows.items() if key != "revisions"},
    }
    return dict(formats.plain(overview))


def region_overview(run: Run) -> dict[str, Any]:
    """A region's brief overview, with the numbers of the small charts in its row."""
    overview = brief_overview(run)
    has_chart = overview["Re"] and run_files.SERIES in run.manifest["files"]
    return overview | {"chart": formats.plain(_chart(run)) if has_chart else None}


def _chart(run: Run) -> dict[str, Any]:
    """The quantiles of Re and of the incidence of infection over the last weeks, for all groups together."""
    series = run.series[run.series["group"] == ""] if "group" in run.series else run.series
    ago = run.summary["latest"]["t"] // 1 - series["t"]
    recent = series[ago.between(0, _CHART_DAYS) & (ago % _CHART_STEP == 0)]
    return {
        name.removeprefix("relative_"): {
            key: [float(f"{value:.{10 if key == 't' else 4}g}") for value in rows[key]] for key in ("t", *_ENDS)
        }
        for name, rows in recent.groupby("series")
        if name in ("Re", "infections", "relative_infections")
    }


def overview_of(run: Run) -> dict[str, Any]:
    """What the page opens with: the brief overview, with the findings, estimates, groups and figures' names."""
    table = run.table.reindex(columns=["least_squares", "q2.5", "q50", "q97.5"])
    table = table.drop("rmse") if "signals" in run.summary else table  # each signal has a unit of its own
    findings = [
        {"code": finding["code"], "severity": finding["severity"], "message": _finding_for_the_page(finding)}
        for finding in run.summary["verdict"]["findings"]
    ]
    overview = brief_overview(run) | {
        **asdict(opening_of(run.summary)),
        "R0_withheld": r0_withheld(run.summary),
        "R0_window": window_of(run.summary),
        "model": run.manifest["model"],
        "method": run.manifest["method"],
        "to": window_end((run.folder / run_files.JOB).read_text(encoding="utf-8")),
        "findings": findings,
        "estimates": table.reset_index().to_dict("records"),
        "groups": run.groups.to_dict("records"),
        "figures": [*figure_files(run)],
    }
    return dict(formats.plain(overview))


def _finding_for_the_page(finding: dict[str, Any]) -> str:
    """A finding in the page's words. One that was stored as text alone is shown as it is."""
    if "content" not in finding:
        return str(finding["message"])
    content = restored(finding["content"], " ".join(finding[part] for part in FINDING_PARTS))
    return "\n".join([for_the_page(content), *finding["lines"]])


def window_end(job: str) -> str | None:
    """The key `to` under [data] in a job's text, if it has one."""
    end = parse_toml(job, run_files.JOB).get("data", {}).get("to")
    return None if end is None else str(end)
