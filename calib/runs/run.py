"""A finished run, read from its folder."""

import copy
import json
import os
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np
import pandas as pd

from calib.base import formats, run_files
from calib.base.caching import cached_property
from calib.base.errors import InputError, did_you_mean, listing, quoted
from calib.base.estimates import best_values, posterior_rows
from calib.base.messages import Message
from calib.inference.sampling.diagnostics import QUANTILE_NAMES
from calib.reports.notebook import run_html


class Run:
    """The result of a fit. Files are read when first asked for, and nothing in them is executed.

    With `run_code`, whatever goes on from this run may execute its plug-in. A run that was just fitted has it.
    """

    def __init__(self, folder: str | os.PathLike[str], *, run_code: bool = False) -> None:
        self.folder = Path(folder).absolute()
        self.run_code = run_code
        if not (self.folder / run_files.MANIFEST).is_file():
            if (run_files.unfinished(self.folder.resolve()) / run_files.SO_FAR).is_file():
                raise InputError(Message("run.not-ended"), str(folder))
            if self.folder.is_dir():
                raise InputError(Message("run.no-manifest", file=run_files.MANIFEST), str(folder))
            raise InputError(Message("run.not-a-folder"), str(folder))
        self.manifest: dict[str, Any] = self._json(run_files.MANIFEST)
        for name in self.manifest.get("files", ()):
            if PureWindowsPath(name).anchor or ".." in PureWindowsPath(name).parts:
                raise InputError(Message("job.file-outside-run"), f"{self.folder / run_files.MANIFEST}: {name}")

    def __repr__(self) -> str:
        return f"<Run {self.folder}: {self.verdict}>"

    def _repr_html_(self) -> str:
        figure = self.folder / run_files.FIGURES / "fit.png"
        return run_html(self.summary, figure.read_bytes() if figure.is_file() else None, self.report)

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The content of summary.json."""
        return self._json(run_files.SUMMARY)

    @property
    def verdict(self) -> str:
        """The verdict of the checks: "ok", "caution" or "unreliable". The reasons are in `findings`."""
        return str(self.summary["verdict"]["status"])

    @property
    def findings(self) -> pd.DataFrame:
        """A row for each finding of the checks: its code, severity, parameters and message."""
        return pd.DataFrame(self.summary["verdict"]["findings"], columns=["code", "severity", "parameters", "message"])

    @property
    def table(self) -> pd.DataFrame:
        """A row for each parameter and derived quantity."""
        return summary_table(self.summary)

    @cached_property
    def draws(self) -> pd.DataFrame:
        """The posterior draws, ordered by ensemble, step and walker. Empty after least squares alone."""
        return self._csv(run_files.DRAWS) if self.summary["posterior"] else pd.DataFrame()

    @cached_property
    def data(self) -> pd.DataFrame:
        """The clean series, with the time in its first column. Of several, the first; `data_of` gives each."""
        return self._clean_table(run_files.DATA)

    def data_of(self, name: str) -> pd.DataFrame:
        """The clean table of the observed series of this name. Empty if it has no row, as in a batch it may not."""
        entries = self.manifest["data"].get("series")
        if entries is None:
            return self.data
        keys = {own: entry for entry in entries for own in entry["names"]}
        if name not in keys:
            guess = did_you_mean(name, keys)
            raise InputError(Message("run.unknown-series", name=quoted(name), guess=guess, known=listing(keys)))
        table = Path(keys[name]["table"]).name
        return pd.DataFrame() if self.manifest["files"][table] == formats.sha256(b"") else self._clean_table(table)

    def _clean_table(self, name: str) -> pd.DataFrame:
        return self._csv(name, parse_dates=[0] if self.manifest["data"]["dated"] else False)

    @cached_property
    def series(self) -> pd.DataFrame:
        """Quantiles for each day of Re, growth, infections, each walk and each observation's expected value."""
        if run_files.SERIES not in self.manifest["files"]:
            raise InputError(Message("run.no-daily-series", file=run_files.SERIES), str(self.folder))
        texts = dict.fromkeys(("series", "group"), formats.from_text_cell)
        table = self._csv(run_files.SERIES, converters=texts, dtype={"date": str}).fillna({"group": ""})
        dates = table["date"] if self.manifest["data"]["dated"] else [None] * len(table)
        return table.assign(date=np.array(dates, dtype="datetime64[s]"))

    @cached_property
    def nowcast(self) -> pd.DataFrame:
        """Each unfinished row as reported, and the quantiles of what it will come to. Empty without `incomplete`."""
        names = ["series", "group"] if "groups" in self.summary else ["series"]
        table = pd.DataFrame(self.summary.get("nowcast"), columns=[*names, "date", "t", "reported", *QUANTILE_NAMES])
        return table.assign(date=np.array(table["date"].tolist(), dtype="datetime64[s]"))

    @property
    def groups(self) -> pd.DataFrame:
        """A row for each group: its people, and the median and 95% interval of its attack rate and own last Re."""
        rows = []
        for group, group_summary in self.summary.get("groups", {}).items():
            estimates = {
                "attack_rate": group_summary["attack_rate"],
                "Re_latest": group_summary["latest"] and group_summary["latest"]["Re"],
            }
            columns = {
                (name if end == "q50" else f"{name}_{end}"): estimate[end]
                for name, estimate in estimates.items()
                if estimate
                for end in ("q50", "q2.5", "q97.5")
            }
            rows.append({"group": group, "people": group_summary["people"], **columns})
        return pd.DataFrame(rows)

    @property
    def report(self) -> Path:
        """The path of the report's page."""
        return self.folder / run_files.REPORT

    def files(self) -> dict[str, bytes]:
        """The content of the run's own files."""
        return {name: (self.folder / name).read_bytes() for name in (*self.manifest["files"], run_files.MANIFEST)}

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
            is_newer = content["format"] > run_files.FORMAT
        except (OSError, ValueError, KeyError, TypeError, RecursionError) as error:
            raise self._damaged(name, error) from None
        if is_newer:
            raise InputError(
                Message("run.newer-format", format=content["format"], newest=run_files.FORMAT), str(self.folder / name)
            )
        return dict(content)

    def _csv(self, name: str, **options: Any) -> pd.DataFrame:
        try:
            return pd.DataFrame(pd.read_csv(self.folder / name, **options))
        except (OSError, ValueError) as error:
            raise self._damaged(name, error) from None

    def _damaged(self, name: str, error: Exception) -> InputError:
        return InputError(Message("run.file-damaged", reason=error), str(self.folder / name))


def as_run(run: Run | str | os.PathLike[str], *, run_code: bool = False) -> Run:
    """A Run from a Run or its folder. `run_code` is for this use alone: the caller's own Run does not get it."""
    if not isinstance(run, Run):
        return Run(run, run_code=run_code)
    if run_code and not run.run_code:
        run = copy.copy(run)
        run.run_code = True
    return run


def fresh_copy(run: Run) -> Run:
    """The same run with no file cached, so that what is read through the copy is freed with it."""
    return Run(run.folder, run_code=run.run_code)


def warning_codes(run: Run) -> list[str]:
    """The codes of the findings that lower the run's verdict, each once."""
    return [*run.findings.query("severity != 'note'")["code"].unique()]


def figure_files(run: Run) -> dict[str, Path]:
    """The paths of the run's figures, by name. A quick fit has none until its report is made again."""
    names = (name for name in run.manifest["files"] if name.startswith(f"{run_files.FIGURES}/"))
    return {Path(name).stem: run.folder / name for name in names}


def summary_table(summary: dict[str, Any]) -> pd.DataFrame:
    """A row for each parameter and derived quantity: the best fit, its standard error, and posterior statistics."""
    free = summary["least_squares"]["parameters"]
    statistics = posterior_rows(summary)
    rows = {
        name: {
            "kind": "parameter" if name in free else "derived",
            "least_squares": best,
            "stderr": free[name]["stderr"] if name in free else None,
            **statistics.get(name, {}),
        }
        for name, best in best_values(summary).items()
    }
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("name")
    return table.astype(dict.fromkeys(table.columns[1:], float))
