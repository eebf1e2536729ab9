"""The version of the run folder, and the names of its files. docs/runs.md describes them."""

from pathlib import Path

FORMAT = 1

JOB = "job.toml"
MODEL = "model.toml"
DATA = "data.csv"
VERSIONS = "versions.csv"
GROUPS, CONTACTS, MOVES = "groups.csv", "contacts.csv", "moves.csv"
EARLIER_DRAWS = "earlier-draws.csv"

MANIFEST = "manifest.json"
SUMMARY = "summary.json"
TABLE = "summary.csv"
DRAWS = "draws.csv"
SERIES = "series.csv"
REPORT = "report.html"
FIGURES = "figures"
EXPORT = "posterior.nc"
SO_FAR = "so-far.json"


def data_of(number: int) -> str:
    """The name of the clean table that the [[observe]] table of this number has for itself."""
    return f"data-{number}.csv"


def versions_of(table: str, group: int = 0) -> str:
    """The name of the file of a clean table's versions; or of those of its group of this number, from 1."""
    stem = "versions" if table == DATA else f"{table.removesuffix('.csv')}-versions"
    return f"{stem}-{group}.csv" if group else f"{stem}.csv"


def unfinished(folder: Path) -> Path:
    """The hidden folder in which the fit for this run folder works."""
    return folder.parent / f".{folder.name}.unfinished"
