"""The version of the run folder, and the names of its files. docs/runs.md describes them."""

FORMAT = 1

JOB = "job.toml"
MODEL = "model.toml"
DATA = "data.csv"
EARLIER_DRAWS = "earlier-draws.csv"

MANIFEST = "manifest.json"
SUMMARY = "summary.json"
TABLE = "summary.csv"
DRAWS = "draws.csv"
REPORT = "report.html"
FIGURES = "figures"
EXPORT = "posterior.nc"
