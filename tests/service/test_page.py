"""The page in a real browser. CALIB_SCREENSHOTS names a folder in which to keep its pictures."""

import os
import re
import shutil
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect, sync_playwright

import calib
from benchmarks.variants import three_variants
from tests.builders import write
from tests.drafting.test_signals import two_sites
from tests.epidemics import CASES
from tests.service.serving import regional_cases
from tests.verbs.test_groups import write_ages

pytestmark = [
    pytest.mark.system,
    pytest.mark.skipif(not shutil.which("chromium"), reason="the page is not tested, as chromium is not installed"),
]
DESK, PHONE = {"width": 1280, "height": 900}, {"width": 375, "height": 720}
PATIENCE = 180_000  # a busy machine with an empty cache


@contextmanager
def opened(client, viewport):
    expect.set_options(timeout=PATIENCE)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page, requests, errors = browser.new_page(viewport=viewport), [], []
        page.set_default_timeout(PATIENCE)
        page.on("request", lambda request: requests.append(request.url))
        page.on("pageerror", errors.append)
        page.on("dialog", lambda dialog: dialog.accept())
        page.goto(str(client.base_url))
        yield page
        browser.close()
    assert errors == []
    assert all(url.startswith((str(client.base_url), "data:", "blob:")) for url in requests)


def look(page, name):
    """What holds of every view: it fits the screen's width, names no flag, and each of its fields has a label."""
    page.evaluate("Promise.all([...document.images].map(one => one.decode()))")
    page.screenshot(path=Path(os.environ.get("CALIB_SCREENSHOTS", "."), f"{name}.png"), full_page=True)
    assert page.evaluate("document.documentElement.scrollWidth") <= page.viewport_size["width"]
    assert not re.search(r"--[a-z]", page.inner_text("body"))
    fields = "[...document.querySelectorAll('input, select, textarea')]"
    assert page.evaluate(f"{fields}.filter(one => !one.labels.length && !one.ariaLabel).length") == 0


def tab_to(page, target):
    expect(target).to_be_visible()
    expect(target).to_be_enabled()
    for _ in range(150):
        if target.evaluate("one => one === document.activeElement"):
            return page.keyboard
        page.keyboard.press("Tab")
    raise AssertionError(f"The Tab key never reaches {target}.")


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def summary(page, name):
    return page.locator("summary").get_by_text(name, exact=True)


def downloaded(page, act):
    with page.expect_download() as download:
        act()
    return download.value.path()


def drop(page, zone, name):
    script = "([name, text]) => { const all = new DataTransfer(); all.items.add(new File([text], name)); return all; }"
    files = page.evaluate_handle(script, [name, Path(name).read_text(encoding="utf-8")])
    page.dispatch_event(zone, "drop", {"dataTransfer": files})


def settled(page):
    expect(page.locator("#busy")).to_be_empty()


def test_an_analyst_goes_from_a_file_of_regions_to_a_fit_its_answers_and_a_refit(client):
    cases = calib.data("santa-marta", column="new_cases").set_axis(["Fecha", "<i>casos"], axis=1).assign(Ciudad="A")
    for name, rows in (("mayo.csv", cases[:60]), ("junio.csv", cases)):
        text = rows.to_csv(sep=";", index=False, date_format="%d/%m/%Y")
        write(name, text + text.partition("\n")[2].replace(";A", ";B"))
    with opened(client, DESK) as page:
        expect(page.locator("#examples button").first).to_be_visible()
        look(page, "welcome")
        page.set_input_files("#file", "mayo.csv")
        expect(page.locator("#region option")).to_have_text(["A", "B", "all, added up"])
        page.select_option("#region", "B")
        settled(page)
        expect(page.locator("#plot circle")).to_have_count(60)
        expect(page.locator("#understood")).to_contain_text("<i>casos: daily new cases")

        dots = [page.locator("#plot circle").nth(row).bounding_box() for row in (59, 55)]
        page.mouse.move(dots[0]["x"] + 3, dots[0]["y"])
        page.mouse.down()
        page.mouse.move(dots[1]["x"] + 3, dots[1]["y"], steps=4)
        page.mouse.up()
        expect(page.locator("[name=to]")).to_have_value(str(cases.Fecha[55].date()))
        summary(page, "Another disease, a model, and more choices").click()
        page.fill("[name=population]", "479853")
        page.fill("[name=immune]", "10%")
        page.select_option("[name=event]", "onset")
        expect(page.locator("[name=imported] option")).to_contain_text(["no column", "<i>casos"])
        expect(page.locator("[name=tests] option")).to_contain_text(["no column", "<i>casos"])
        page.fill("[name=change]", "2020-04-15")
        page.select_option("[name=chance]", "false")
        page.select_option("[name=model]", "sir")
        settled(page)
        expect(page.get_by_label("beta_before", exact=True)).to_be_visible()
        page.get_by_label("gamma", exact=True).fill("lognormal(0.1, 0.2)")
        summary(page, "The whole job, to edit by hand").click()
        expect(page.locator("#job")).to_have_value(re.compile(r"to = 2020-05-14.*lognormal\(0\.1, 0\.2\)", re.S))
        look(page, "new-fit")
        page.fill("#job", page.input_value("#job") + '[mcmc]\neffort = "light"')
        button(page, "Fit B").click()
        expect(page.locator("#bar")).to_be_visible()
        expect(page.locator("#cards")).to_contain_text("Re now")
        expect(page.locator("#grounds")).to_contain_text("Immune on day 0: 10% (given)")
        assert 'Ciudad = "B"' in downloaded(page, page.get_by_text("Download the job").click).read_text("utf-8")

        page.fill("#newer-to", "2020-05-30")
        page.set_input_files("#newer", "junio.csv")
        expect(page.locator("#name")).to_have_text("mayo, B (refit)")
        expect(page.locator("#verdict")).to_contain_text("12 row(s) added, 0 revised")
        summary(page, "Forecast").click()
        button(page, "Make the forecast").click()
        expect(page.locator("#forecast tbody tr")).to_have_count(28)
        summary(page, "For a forecast hub").click()
        page.fill("[name=location]", "47001")
        hub_file = pd.read_csv(downloaded(page, button(page, "Download the hub’s file").click))
        assert set(hub_file.location) == {47001} and set(hub_file.output_type) == {"quantile"}
        summary(page, "Scenario").click()
        page.fill("[name=since]", "2021-01-01")
        button(page, "Run the scenario").click()
        expect(page.locator("#scenario .problem")).to_contain_text("Give a time from")
        page.fill("[name=since]", "2020-06-05")
        button(page, "Run the scenario").click()
        expect(page.locator("#scenario table")).to_contain_text("transmission down 30%")
        summary(page, "Compare with another fit").click()
        expect(page.locator("[name=other]")).to_contain_text("mayo, B")
        button(page, "Compare").click()
        expect(page.locator("#compare .outcome")).to_contain_text("different data")
        look(page, "fit")
        with page.expect_popup() as report:
            page.get_by_text("Open the report").click()
        expect(report.value.locator("main")).to_contain_text("<i>casos")


def test_the_weekly_job_is_done_by_keyboard_alone_on_a_phone(client):
    regional_cases(49).to_csv("week-7.csv", index=False)
    regional_cases(63).to_csv("week-9.csv", index=False)
    with opened(client, PHONE) as page:

        def choose_file(field, name):
            with page.expect_file_chooser() as chooser:
                tab_to(page, page.locator(field)).press("Space")
            chooser.value.set_files(name)

        def regions():
            return page.locator("#region-table tbody a").all_inner_texts()

        choose_file("#file", "week-7.csv")
        tab_to(page, page.locator("#region")).type("W")
        expect(page.locator("[name=population]")).to_have_value("200000002")
        settled(page)
        tab_to(page, page.get_by_role("slider", name="first row")).press("PageUp")
        expect(page.locator("[name=from]")).to_have_value("2023-01-08")
        tab_to(page, page.locator("[name=disease]")).type("covid")
        expect(page.locator("#job")).to_have_value(re.compile("from = 2023-01-08"))
        settled(page)
        look(page, "phone-new-fit")
        tab_to(page, button(page, "Fit all regions")).press("Enter")
        expect(page.locator("#batch-summary")).to_contain_text("1 growing, 2 shrinking")
        assert regions() == ["=<b>São Tomé", "North", "West"]
        tab_to(page, page.locator("[data-key=Re] button")).press("Enter")
        assert regions() == ["West", "North", "=<b>São Tomé"]
        expect(page.locator("[data-key=Re]")).to_have_attribute("aria-sort", "ascending")

        choose_file("#newer", "week-9.csv")
        expect(page.locator("#batch-summary")).to_contain_text("Newly growing: North.")
        expect(page.locator("#region-table .spark:visible")).to_have_count(3)
        look(page, "phone-batch")
        assert page.locator("#region-table").bounding_box()["width"] < PHONE["width"]
        page.set_viewport_size(DESK)
        look(page, "batch")
        page.set_viewport_size(PHONE)
        tab_to(page, page.get_by_role("link", name="North")).press("Enter")
        expect(page.locator("#headline")).to_contain_text("growing, doubling")
        tab_to(page, summary(page, "Forecast")).press("Enter")
        tab_to(page, button(page, "Make the forecast")).press("Enter")
        expect(page.locator("#forecast img")).to_be_visible()
        look(page, "phone-fit")

        tab_to(page, page.locator("#parent")).press("Enter")
        expect(page.locator("#region-table")).to_be_visible()
        tab_to(page, page.locator("#own-name")).type("Ninth week\n")
        expect(page.locator("#name")).to_have_text("Ninth week (refit)")
        tab_to(page, page.locator("#search")).type("ninth")
        expect(page.locator("#history a")).to_have_count(1)
        tab_to(page, button(page, "Delete")).press("Enter")
        expect(page.locator("#history")).to_have_text("None matches.")


def test_the_page_asks_what_it_cannot_tell(client):
    rows = pd.DataFrame({"date": CASES.index[:60], "cumulative": CASES[:60].to_numpy()})
    with pd.ExcelWriter("book.xlsx") as book:
        for sheet in ("Cases", "Deaths, all"):
            pd.concat([rows.assign(region=name, sex=sex) for name in "AB" for sex in ("female", "male")]).to_excel(
                book, sheet_name=sheet, index=False
            )
    with opened(client, DESK) as page:
        page.set_input_files("#file", "book.xlsx")
        page.locator("#data-question").get_by_label("Sheet").select_option("Deaths, all")
        expect(page.locator("#data-question")).to_contain_text("Both row")
        look(page, "question")
        page.locator("#data-question").get_by_label("whose sex").select_option("male")
        page.select_option("[name=disease]", "covid-19")
        expect(page.locator("#job-question")).to_contain_text("named like a running total, but often falls")
        look(page, "question-of-meaning")
        page.locator("#job-question").get_by_label("It holds").select_option("new")
        expect(page.locator("#draft-notes")).to_contain_text("No population was given")
        expect(page.locator("#job-question")).to_be_hidden()
        listed = pd.DataFrame(
            {"case_id": range(90), "date": CASES.index[:15].repeat(6), "age": range(90), "city": ["A", "B"] * 45}
        )
        listed.assign(age=listed.age * 7 % 83).to_csv("list.csv", index=False)
        drop(page, "#drop", "list.csv")
        page.locator("#data-question").get_by_label("Layout").select_option("line-list")
        expect(page.locator("#plot circle")).to_have_count(15)
        expect(page.locator("#region option")).to_have_text(["all together", "A", "B"])
        CASES[:30].to_csv("plain.csv")
        drop(page, "#drop", "plain.csv")
        expect(page.locator("#plot circle")).to_have_count(30)
        expect(page.locator("#regions")).to_be_hidden()


def test_an_example_takes_one_click_and_a_job_with_groups_can_be_uploaded(client):
    write_ages()
    with opened(client, DESK) as page:
        page.get_by_role("button", name="boarding-school").click()
        expect(page.locator("#cards")).to_contain_text("R0")
        look(page, "example")
        page.get_by_role("link", name="New fit").click()
        summary(page, "Or upload a job that you have written").click()
        for field, name in {"job": "ages.toml", "data": "cases.csv", "table": "people.csv"}.items():
            page.set_input_files(f"#own-job [name={field}]", name)
        button(page, "Fit this job").click()
        expect(page.locator("#own-job .problem")).to_contain_text("Upload this file too")
        page.set_input_files("#own-job [name=contacts]", "contacts.csv")
        button(page, "Fit this job").click()
        expect(page.locator("#group-table tbody tr")).to_have_count(4)
        look(page, "groups")


def test_wastewater_of_two_sites_and_sequences_are_fitted_from_their_files(client):
    two_sites().to_csv("sewage.csv", index=False)
    three_variants(np.random.default_rng(0)).to_csv("sequences.csv", index=False)
    with opened(client, DESK) as page:
        page.set_input_files("#file", "sequences.csv")
        page.select_option("[name=counts]", "variant")
        page.select_option("[name=disease]", "covid-19")
        expect(page.locator("#job-question")).to_contain_text("needs the number that was sequenced")
        look(page, "variants-asked")
        page.select_option("[name=of]", "none")
        button(page, "Fit").click()
        expect(page.locator("#cards")).to_contain_text("Growth advantage of BA_2")
        look(page, "variants")

        page.goto(str(client.base_url))
        page.set_input_files("#file", "sewage.csv")
        page.select_option("[name=disease]", "rsv")
        settled(page)
        look(page, "wastewater-drafted")
        page.locator("#start").click()
        expect(page.locator("#cards")).to_contain_text("Re now")
        expect(page.locator("#grounds")).to_contain_text("The number infected is unknown")
        look(page, "wastewater")
