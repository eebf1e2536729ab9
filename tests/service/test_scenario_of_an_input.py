"""What a vaccine averted, through the API and on the page."""

import shutil

import pytest
from playwright.sync_api import expect

import calib
from tests.questions import vaccine
from tests.service.test_page import DESK, look, opened
from tests.service.test_questions import fitted, run_of

pytestmark = pytest.mark.system


def campaign(client):
    return fitted(
        client, vaccine.JOB + '\n[mcmc]\neffort = "least"', data=("data.csv", vaccine.table().to_csv(index=False))
    )


def test_the_route_gives_the_verbs_answer(client):
    path = campaign(client)
    assert client.get(f"{path}/scenario/choices").json() == {"inputs": ["doses"], "observed": ["deaths"]}
    wishes = {"changed": "doses", "reduction": 0.5, "days": 0, "observed": "deaths", "observed_from": "2021-03-01"}
    answer = client.get(f"{path}/scenario", params=wishes).json()
    expected = calib.scenario(run_of(client, path), changes="doses = doses / 2", observed_from="2021-03-01").table
    assert [row["value"] for row in answer["table"]] == pytest.approx(expected.value.tolist())
    assert answer["table"][1]["scenario"] == "doses down 50%"
    for wrong, words in [({"changed": "gamma"}, "transmission, doses"), ({"observed": "cases"}, "It has: deaths")]:
        refused = client.get(f"{path}/scenario", params=wishes | wrong)
        assert refused.status_code == 422 and words in refused.json()["message"]
    assert client.get(f"{path}/scenario", params=wishes | {"observed_from": "soon"}).json()["fields"] == [
        "observed_from"
    ]


@pytest.mark.skipif(not shutil.which("chromium"), reason="the page is not tested, as chromium is not installed")
def test_choosing_an_input_asks_what_would_have_been_observed_without_it(client):
    fit = campaign(client).rpartition("/")[2]
    with opened(client, DESK) as page:
        page.goto(f"{client.base_url}#{fit}")
        page.locator("#scenario-tool summary").click()
        page.select_option("#scenario [name=changed]", "doses")
        page.get_by_role("button", name="Run the scenario").click()
        expect(page.locator("#scenario table")).to_contain_text("doses down 100%")
        expect(page.locator("#scenario .outcome")).to_contain_text("more deaths from 2021-01-22 to 2021-05-24")
        look(page, "vaccine")
