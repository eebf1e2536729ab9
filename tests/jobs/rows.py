"""A job of one observation on a few rows."""

import pandas as pd

from tests.builders import job_from


def observed(frame, model="new(infection)", extra="", data="start = 2020-01-01", noise="poisson"):
    job = job_from(
        f'model = "sir"\n[data]\n{data}\n[parameters]\nbeta = "lognormal(0.5, 1)"\n'
        f'[[observe]]\ncolumn = "y"\nmodel = "{model}"\nnoise = "{noise}"\n{extra}',
        frame,
    )
    prediction = job.problem.predict(job.problem.start[None])[0]
    return prediction.observation, prediction.mean[:, 0], " ".join(job.notes)


def on_days(days, values, **columns):
    return pd.DataFrame({"date": pd.Timestamp("2020-01-01") + pd.to_timedelta(days, "D"), "y": values, **columns})
