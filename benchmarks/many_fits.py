"""How a batch scales: python -m benchmarks.many_fits"""

import os
import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.speed import command, show
from benchmarks.synthetic import job_text


def batch() -> None:
    """Set CALIB_JHU to a copy of JHU CSSE's time_series_covid19_confirmed_global.csv."""
    if "CALIB_JHU" not in os.environ:
        print("batch: skipped, as CALIB_JHU does not name JHU's file of confirmed cases")
        return
    data = Path(os.environ["CALIB_JHU"]).absolute()
    largest = pd.read_csv(data).groupby("Country/Region").sum().iloc[:, -1].nlargest(100).index
    job = job_text(
        "sir",
        'N = 1e8; beta = "lognormal(0.3, 1)"; gamma = 0.2; I0 = "lognormal(100, 3)"; k = "lognormal(2, 1)"',
        ("new(infection)", "negbin(k)"),
    )
    job = job.replace('"y0"', '"count"\ncumulative = true') + '\n[data]\naggregate = "sum"\nfrom = 2020-03-20'
    results = []
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "job.toml").write_text(job, encoding="utf-8")
        for count in (10, 100):
            only = [word for name in largest[:count] for word in ("--only", name)]
            results.append(
                command(
                    "batch",
                    f"{folder}/job.toml",
                    "--by",
                    "Country/Region",
                    "--data",
                    str(data),
                    "--out",
                    f"{folder}/{count}",
                    *only,
                )
            )
    (few, small), (many, large) = results
    detail = f"{600 / few:.0f} and {6000 / many:.0f} fits a minute; largest process {small:.0f} and {large:.0f} MB"
    show("ten times the countries (batch, 10 and 100)", f"{many / few:.1f}x", "at most 12x", detail)


if __name__ == "__main__":
    batch()
