"""Batches and the service under load: python -m benchmarks.many_fits [batch busy_service]"""

import os
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.servers import service
from benchmarks.speed import command, show
from benchmarks.synthetic import job_text
from calib.base import bundled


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


def busy_service() -> None:
    job = bundled.files("job")["boarding-school"].read_bytes()
    with tempfile.TemporaryDirectory() as store, service(store) as (client, _), ThreadPoolExecutor(50) as pool:

        def ask() -> tuple[float, list[str]]:
            started = time.perf_counter()
            states = [one["status"] for one in client.get("/api/fits").json()["items"]]
            return time.perf_counter() - started, states

        idle, busy, states = np.median([ask()[0] for _ in range(50)]), [], []
        started = time.perf_counter()
        for _ in range(50):
            pool.submit(client.post, "/api/fits", files={"job": job})
        while (len(states) < 50 or {"queued", "running"} & set(states)) and time.perf_counter() - started < 900:
            wait, states = ask()
            busy.append(wait)
            time.sleep(0.1)
        took = time.perf_counter() - started
    detail = f"{states.count('done')} done in {took:.0f} s; median {np.median(busy):.3f} s, worst {max(busy):.2f} s"
    show("status under 50 jobs at once, against idle", f"{np.median(busy) / idle:.1f}x", "prompt", detail)


if __name__ == "__main__":
    for name in sys.argv[1:] or ("batch", "busy_service"):
        {"batch": batch, "busy_service": busy_service}[name]()
