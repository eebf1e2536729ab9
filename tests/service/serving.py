"""What the service's tests share."""

import os
import time
from pathlib import Path
from textwrap import dedent

import numpy as np
import pandas as pd

from benchmarks.servers import until
from tests.builders import edited, write

QUICK = edited("job", "boarding-school") + '[mcmc]\neffort = "least"\n'
# Its sampler takes several rounds, so it can be killed between two.
SLOW = edited("job", "ecuador")
# Far more than any test waits for.
ENDLESS = SLOW + "[mcmc]\ness = 20000\nbudget = 30000000\n"
RESUMED = "MCMC, from the checkpoint"
# As a library's crash would: in whichever process fits a job with this seed.
CRASH = """
    import os, signal, sys

    def crash_on_seed_13(event, arguments):
        if event == "open" and str(arguments[0]).endswith("job/job.toml") and arguments[1] == "r":
            descriptor = os.open(arguments[0], os.O_RDONLY)
            if b"seed = 13" in os.read(descriptor, 100000):
                with open("crashes", "a") as file:
                    file.write("x")
                os.kill({victim}, signal.SIGKILL)
            os.close(descriptor)

    sys.addaudithook(crash_on_seed_13)
"""
# Each region's daily growth rate. In the last week, that of the first turns.
GROWTH = {"North": -0.04, "=<b>São Tomé": 0.05, "West": -0.06}


def submit(client, job=QUICK, **files):
    return client.post("/api/fits", files={"job": ("job.toml", job), **files})


def reaches(client, fit_id, *states):
    for _ in range(3000):
        if (fit := client.get(f"/api/fits/{fit_id}").json())["status"] in (*states, "failed"):
            break
        time.sleep(0.05)
    assert fit["status"] in states, fit
    return fit


def status(client, fit_id):
    return client.get(f"/api/fits/{fit_id}").json()


def finished_batch(client, accepted):
    assert accepted.status_code == 202, accepted.text
    path = f"/api/batches/{accepted.json()['id']}"
    until(lambda: client.get(path).json()["status"] == "done", 400)
    return client.get(path).json()


def with_code(code, folder="site"):
    """An environment in which every Python process first runs `code`."""
    Path(folder).mkdir(exist_ok=True)
    write(f"{folder}/sitecustomize.py", dedent(code))
    return {"PYTHONPATH": os.pathsep.join(filter(None, [str(Path(folder).absolute()), os.environ.get("PYTHONPATH")]))}


def regional_cases(days, growth=GROWTH):
    frames = []
    for number, (name, rate) in enumerate(growth.items()):
        rates = np.where((np.arange(days) >= 49) & (name == "North"), 0.15, rate)
        counts = np.random.default_rng(number).poisson(2000 * np.exp(np.cumsum(rates)))
        dates = pd.date_range("2023-01-01", periods=days)
        frames.append(pd.DataFrame({"date": dates, "district": name, "new_cases": counts, "population": 2e8 + number}))
    return pd.concat(frames)
