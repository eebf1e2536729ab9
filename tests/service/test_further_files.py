"""The files that a job's [[observe]] tables name are uploads, and never the server's own."""

from pathlib import Path

import pandas as pd
import pytest

from tests.service.serving import finished_batch, reaches
from tests.several_files import cases, survey_job, survey_text, surveys

pytestmark = pytest.mark.system
LEAST = '[mcmc]\neffort = "least"\n'


def uploads(text, *further):
    files = [("job", ("job.toml", text)), ("data", ("cases.csv", Path("cases.csv").read_bytes()))]
    return files + [("files", (name, Path(name).read_bytes())) for name in further]


def test_further_files_are_fitted_and_refitted(client):
    text = survey_job().read_text().replace("sero.csv", "surveys/sero.csv") + LEAST
    fit = client.post("/api/fits", files=uploads(text, "sero.csv", "still.csv")).json()
    reaches(client, fit["id"], "done")
    assert client.get(f"/api/fits/{fit['id']}/job").text == text
    surveys((40, 60, 80, 100, 115)).to_csv("sero.csv", index=False, sep=";")
    newer = client.post(f"/api/fits/{fit['id']}/refit", files=uploads(text, "sero.csv")[1:]).json()
    reaches(client, newer["id"], "done")
    summary = client.get(f"/api/fits/{newer['id']}/summary").json()
    assert summary["refit"]["rows_by_series"]["survey"]["added"] == 1


@pytest.mark.parametrize("route", ["fits", "batches"])
@pytest.mark.parametrize(("named", "sent"), [("sero.csv", "still.csv"), ("still.csv", "sero.csv")])
def test_a_path_that_a_job_names_is_not_read(client, route, named, sent):
    text = survey_job().read_text().replace(f'"{named}"', f"'{Path(named).absolute()}'")
    answer = client.post(f"/api/{route}", files=uploads(text, sent), data={"by": "city"})
    assert answer.status_code == 422 and f'Upload \\"{named}\\" too' in answer.text


def test_an_upload_that_the_job_does_not_name_is_refused(client):
    answer = client.post("/api/fits", files=uploads(survey_job().read_text(), "sero.csv", "still.csv", "job.toml"))
    assert answer.status_code == 422 and "no data or profile" in answer.text


def test_a_batch_splits_the_further_files(client):
    survey_job()
    pd.concat(cases().assign(city=city) for city in "AB").to_csv("cases.csv", index=False)
    files = uploads(survey_text(), "sero.csv", "still.csv")
    batch = finished_batch(client, client.post("/api/batches", files=files, data={"by": "city", "method": "lsq"}))
    assert batch["counts"] == {"done": 2}
    summary = client.get(f"/api/fits/{batch['regions'][1]['fit']}/summary").json()
    assert summary["least_squares"]["points"] == 89 + 4
