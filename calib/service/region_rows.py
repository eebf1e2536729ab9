"""A batch as a table: each region now, and what changed since the batch that it is a refit of."""

from typing import Any, Literal

import pandas as pd

from calib.base import formats
from calib.base.messages import Message
from calib.reports.headline import trend
from calib.service.records import RegionRecord
from calib.service.wording import for_the_page


def region_row(region: RegionRecord, *, is_refit: bool) -> dict[str, Any]:
    """A region's row in a batch's table: its status, its present and earlier state, and what changed."""
    fit, now, before = region.fit, region.overview, region.earlier_overview
    has_both = now.get("Re") and before.get("Re")
    return {
        "region": region.name,
        "fit": fit.id,
        "status": fit.status,
        "error": fit.error,
        "message": fit.error and for_the_page(fit.error),
        **_current_state(now),
        **{key: now.get(key) for key in ("has_walk", "findings", "rows", "chart")},
        "earlier": _current_state(before) if before else None,
        "Re_change": now["Re"]["q50"] - before["Re"]["q50"] if has_both else None,
        "changes": _changes(now, before, is_new=fit.refit_of is None) if is_refit and now else [],
    }


def _current_state(overview: dict[str, Any]) -> dict[str, Any]:
    state = {key: overview.get(key) for key in ("verdict", "when", "Re", "chance_growing", "trend")}
    return state | {"direction": _direction(overview)}


def _changes(now: dict[str, Any], before: dict[str, Any], *, is_new: bool) -> list[str]:
    """Phrases for what changed between a region's two overviews: trend, verdict and rows of data."""
    if not before:
        return [Message("service.changed.new-region") if is_new else Message("service.changed.first-result")]
    changes: list[str] = []
    if (was := _direction(before)) not in (None, _direction(now)):
        if was == "unclear":
            changes.append(Message("service.changed.was-unclear"))
        elif was == "quiet":
            changes.append(Message("service.changed.was-quiet", spell=before["trend"]))
        else:
            changes.append(Message("service.changed.trend", trend=before["trend"]))
    if now["verdict"] != before["verdict"]:
        changes.append(Message("service.changed.verdict", verdict=before["verdict"]))
    rows = now["rows"] or {}
    if count := rows.get("added"):
        changes.append(
            Message("service.changed.rows-added", count=count) if count > 1 else Message("service.changed.row-added")
        )
    if count := rows.get("added_after_window"):
        changes.append(
            Message("service.changed.rows-late", count=count) if count > 1 else Message("service.changed.row-late")
        )
    if count := rows.get("revised"):
        changes.append(
            Message("service.changed.rows-revised", count=count)
            if count > 1
            else Message("service.changed.row-revised")
        )
    if count := rows.get("removed"):
        changes.append(
            Message("service.changed.rows-removed", count=count)
            if count > 1
            else Message("service.changed.row-removed")
        )
    return changes or [Message("service.changed.nothing")]


def _direction(overview: dict[str, Any]) -> Literal["growing", "shrinking", "unclear", "quiet"] | None:
    """Which way a region's epidemic is going. None if its overview has no probability of growth."""
    if overview.get("is_quiet"):
        return "quiet"
    if (probability := overview.get("chance_growing")) is None:
        return None
    return "unclear" if trend(probability) is None else "growing" if probability > 0.5 else "shrinking"


def region_table(rows: list[dict[str, Any]]) -> str:
    """The regions' rows as CSV."""
    flat = [
        {key: row[key] for key in ("region", "status", "verdict", "when")}
        | {f"Re_{end}".removesuffix("_q50"): (row["Re"] or {}).get(end) for end in ("q50", "q2.5", "q97.5")}
        | {key: row[key] for key in ("chance_growing", "trend", "Re_change")}
        | {"changes": "; ".join(row["changes"]), "findings": row["error"] or ", ".join(row["findings"] or ())}
        for row in rows
    ]
    return formats.to_csv(pd.DataFrame(flat))
