"""A finished run, read from its folder."""

import json
import os
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from calib import formats
from calib.errors import InputError


class Run:
    """The result of a fit. Files are read when first asked for, and nothing in them is executed."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder).absolute()
        if not (self.folder / formats.MANIFEST).is_file():
            state = f"has no {formats.MANIFEST}" if self.folder.is_dir() else "is not a folder"
            raise InputError(f"This {state}, so it is no finished run. Name a folder that calib fit made.", str(folder))
        self.manifest: dict[str, Any] = self._json(formats.MANIFEST)

    def __repr__(self) -> str:
        return f"<Run {self.folder}: {self.verdict}>"

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The content of summary.json."""
        return self._json(formats.SUMMARY)

    @property
    def verdict(self) -> str:
        """ "ok", "caution" or "unreliable"; the reasons are in `findings`."""
        return str(self.summary["verdict"]["status"])

    @property
    def findings(self) -> pd.DataFrame:
        return pd.DataFrame(self.summary["verdict"]["findings"], columns=["code", "severity", "parameters", "message"])

    @property
    def table(self) -> pd.DataFrame:
        """A row for each parameter and derived quantity."""
        return summary_table(self.summary)

    @cached_property
    def draws(self) -> pd.DataFrame:
        """The posterior draws, ordered by ensemble, step and walker. Empty after least squares alone."""
        return self._csv(formats.DRAWS) if self.summary["posterior"] else pd.DataFrame()

    @cached_property
    def data(self) -> pd.DataFrame:
        """The clean series, with the time in its first column."""
        return self._csv(formats.DATA, parse_dates=[0] if self.manifest["data"]["dated"] else False)

    @property
    def report(self) -> Path:
        return self.folder / formats.REPORT

    def files(self) -> dict[str, bytes]:
        """The content of the run's own files."""
        return {name: (self.folder / name).read_bytes() for name in (*self.manifest["files"], formats.MANIFEST)}

    def altered_files(self) -> list[str]:
        """The files that are missing, or no longer have the hash that the manifest records."""
        return [
            name
            for name, digest in self.manifest["files"].items()
            if not (self.folder / name).is_file() or formats.sha256((self.folder / name).read_bytes()) != digest
        ]

    def _json(self, name: str) -> dict[str, Any]:
        try:
            content = json.loads((self.folder / name).read_bytes())
            is_newer = content["format"] > formats.FORMAT
        except (OSError, ValueError, KeyError, TypeError, RecursionError) as error:
            raise self._damaged(name, error) from None
        if is_newer:
            raise InputError(
                f"This run has format {content['format']}; this calib reads up to {formats.FORMAT}. Upgrade calib.",
                str(self.folder / name),
            )
        return dict(content)

    def _csv(self, name: str, **options: Any) -> pd.DataFrame:
        try:
            return pd.DataFrame(pd.read_csv(self.folder / name, **options))
        except (OSError, ValueError) as error:
            raise self._damaged(name, error) from None

    def _damaged(self, name: str, error: Exception) -> InputError:
        return InputError(
            f"This file is missing or damaged ({error}). Restore it, or fit the folder's job.toml again.",
            str(self.folder / name),
        )


def load(folder: str | os.PathLike[str]) -> Run:
    """Open a run folder."""
    return Run(folder)


def as_run(run: Run | str | os.PathLike[str]) -> Run:
    return run if isinstance(run, Run) else Run(run)


def summary_table(summary: dict[str, Any]) -> pd.DataFrame:
    best, posterior = summary["least_squares"], summary["posterior"] or {"parameters": {}, "derived": {}}
    rows = {
        name: {"kind": "parameter", "least_squares": one["value"], "stderr": one["stderr"]}
        for name, one in best["parameters"].items()
    }
    for name, value in {**best["derived"], "rmse": best["rmse"]}.items():
        rows.setdefault(name, {"kind": "derived", "least_squares": value, "stderr": None})
    for name, statistics in (posterior["derived"] | posterior["parameters"]).items():
        rows[name] |= statistics
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("name")
    return table.astype(dict.fromkeys(table.columns[1:], float))
