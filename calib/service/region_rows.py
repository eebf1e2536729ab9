"""A batch as a table: each region now, and what changed since the batch that it is a refit of."""

import json
import sqlite3
from typing import Any

import pandas as pd

from calib.base import formats
from calib.service.wording import for_the_page

_EARLIER = ("verdict", "when", "Re", "chance_growing", "trend")


def region_row(stored: sqlite3.Row, *, is_refit: bool) -> dict[str, Any]:
    now, before = (json.loads(stored[column] or "{}") for column in ("glance", "earlier_glance"))
    row = {"region": stored["region"], "fit": stored["id"], "status": stored["status"], "error": stored["error"]}
    row |= {"message": stored["error"] and for_the_page(stored["error"])}
    row |= {key: now.get(key) for key in (*_EARLIER, "has_walk", "findings", "rows", "chart")}
    has_both = now.get("Re") and before.get("Re")
    return row | {
        "earlier": {key: before[key] for key in _EARLIER} if before else None,
        "Re_change": now["Re"]["q50"] - before["Re"]["q50"] if has_both else None,
        "changes": _changes(now, before, is_new=stored["refit_of"] is None) if is_refit and now else [],
    }


def _changes(now: dict[str, Any], before: dict[str, Any], *, is_new: bool) -> list[str]:
    if not before:
        return ["a new region" if is_new else "had no result before"]
    found = [f"was {before['trend']}"] if _direction(now) != _direction(before) and before["trend"] else []
    found += [f"its verdict was {before['verdict']}"] * (now["verdict"] != before["verdict"])
    rows = now["rows"] or {}
    for key, words in (
        ("added", "added"),
        ("added_after_window", "after the window"),
        ("revised", "revised"),
        ("removed", "removed"),
    ):
        found += [f"{rows[key]} row{'s' * (rows[key] > 1)} {words}"] if rows.get(key) else []
    return [one.replace("was may be growing or shrinking", "had no clear trend") for one in found] or ["no new data"]


def _direction(glance: dict[str, Any]) -> str | None:
    return glance["trend"] and ("either" if " or " in glance["trend"] else glance["trend"].split()[-1])


def region_table(rows: list[dict[str, Any]]) -> str:
    flat = [
        {key: row[key] for key in ("region", "status", "verdict", "when")}
        | {f"Re_{end}".removesuffix("_q50"): (row["Re"] or {}).get(end) for end in ("q50", "q2.5", "q97.5")}
        | {key: row[key] for key in ("chance_growing", "trend", "Re_change")}
        | {"changes": "; ".join(row["changes"]), "findings": row["error"] or ", ".join(row["findings"] or ())}
        for row in rows
    ]
    return formats.to_csv(pd.DataFrame(flat))
