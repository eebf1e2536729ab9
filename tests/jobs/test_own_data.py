"""[[observe]] tables that read their own file or rows."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

import calib
from calib.jobs.document import read_job
from calib.jobs.job import load_job
from calib.jobs.own_start import for_region
from tests.builders import job_from, write
from tests.several_files import CASES, DATES, HEAD, SITE, SURVEY, cases, sites, sites_job, survey_job, surveys


def loaded(path, data=None):
    return load_job(read_job(path), data)


def spans(job):
    return {rows.label: (rows.times[0], rows.times[-1]) for rows in job.problem.observations}


def test_each_series_has_its_own_dates_on_one_calendar():
    job = loaded(survey_job())
    survey = job.problem.observations[1]
    assert spans(job) == {"cases": (1, 89), "survey": (40, 100)}
    assert survey.values.tolist() == surveys().query("city == 'A'").positive.tolist()
    assert (job.window_of(survey).first, job.window.first, job.window.last) == (40, 0, 100)
    assert list(job.series_of(survey).table) == ["positive", "tested"]


def test_the_likelihood_is_that_of_one_table_with_both():
    apart = loaded(survey_job())
    survey = surveys().query("city == 'A'").assign(date=lambda rows: pd.to_datetime(rows.sampled, dayfirst=True))
    both = cases().merge(survey[["date", "positive", "tested"]], how="outer")
    text = "\n".join(line for line in apart.document.text.split("\n") if not line.startswith("data = "))
    together, points = job_from(text, both), apart.problem.start[None] * [[1], [1.05]]
    assert apart.problem.log_likelihood(points) == pytest.approx(together.problem.log_likelihood(points), rel=1e-9)


@pytest.mark.parametrize(
    ("data", "own", "start", "expected"),
    [
        ("to = 2024-03-10", "", "2024-01-01", {"cases": (1, 69), "survey": (40, 60)}),
        ("to = 2024-03-10", ", to = 2024-12-31", "2024-01-01", {"cases": (1, 69), "survey": (40, 100)}),
        ("", ", from = 2024-03-15", "2024-01-01", {"cases": (1, 89), "survey": (80, 100)}),
        ("from = 2024-03-01", ", from = 2024-01-01", "2024-02-10", {"cases": (20, 49), "survey": (20, 60)}),
        ("start = 2023-12-31", "", "2023-12-31", {"cases": (1, 90), "survey": (41, 101)}),
        ("to = 2024-02-01", "", "2024-01-01", {"cases": (1, 31)}),
    ],
)
def test_the_window_holds_for_all_but_a_series_with_its_own(data, own, start, expected):
    job = loaded(survey_job(data, own=f'{{ file = "sero.csv", where = {{ city = "A" }}{own} }}'))
    assert (str(job.calendar.start), spans(job)) == (start, expected)


def test_a_job_that_is_cut_at_a_day_keeps_no_later_row_of_any_series():
    job = loaded(survey_job(own='{ file = "sero.csv", where = { city = "A" }, to = 2024-12-31 }'))
    assert spans(job.until(70)) == {"cases": (1, 70), "survey": (40, 60)}


def test_sites_of_one_file_take_its_keys_and_one_without_rows_is_left_out():
    path = sites_job('to = 2024-04-15\nwhere = { lab = "x" }')
    table = pd.concat([sites().assign(lab="x"), sites().assign(lab="y", copies=1.0)])
    job = loaded(path, table)
    assert list(spans(job)) == ["site 1", "site 2"] and job.calendar.start == date(2024, 1, 2)
    assert job.problem.observations[1].values == pytest.approx(sites(106).query("site == '2'").copies.to_numpy())
    assert any("left out" in note and '"site 3"' in note for note in job.notes)


def test_the_walk_of_a_site_that_is_left_out_goes_with_it():
    job = loaded(sites_job(more="[walk.scale_2]\nsd = 0.1\n[walk.scale_3]\nsd = 0.1"))
    assert [[walk.name for walk in own.model.walks] for own in (job, job.until(60))] == [
        ["scale_2", "scale_3"],
        ["scale_2"],
    ]


@pytest.mark.parametrize(
    ("more", "words"),
    [
        (SITE.format(site=1).replace('"site 1"', '"again"'), "observed twice"),
        (SITE.format(site=1).replace('site = "1"', 'site = "2"'), "Give each its own name"),
        (SITE.format(site=1).replace('site = "1"', 'site = "9"'), r'(?s)\[\[observe\]\] 4.*"9"'),
        (SITE.format(site=1).replace("data = { ", "data = { were = 1, "), "were"),
        (SITE.format(site=1).replace("data = { ", "data = { to = 4, "), "give a date"),
        (SITE.format(site=1).replace("data = { ", "data = { start = 2023-01-01, "), "share day 0"),
        (SITE.format(site=1).replace('{ where = { site = "1" } }', '"gone.csv"'), "gone.csv"),
        (SITE.format(site=1).replace('{ where = { site = "1" } }', '"numbered.csv"'), "one calendar"),
    ],
)
def test_a_table_that_cannot_be_right_is_refused(more, words):
    write("numbered.csv", "day,copies\n1,2.5\n2,3.5\n3,4.5\n")
    with pytest.raises(calib.InputError, match=words):
        loaded(sites_job("start = 2024-01-01" if "start" in more else "", more))


def test_one_column_may_be_observed_in_two_spells():
    path = sites_job(
        more=SITE.format(site=1).replace('"site 1"', '"later"').replace("{ where", "{ from = 2024-02-01, where")
    )
    write(path, path.read_text().replace("{ where", "{ to = 2024-01-31, where", 1))
    found = spans(loaded(path))
    assert found["site 1"][1] < 30 <= found["later"][0]


def test_other_data_are_refused_where_they_would_not_be_read():
    survey_job()
    text = HEAD.format(data="") + CASES + 'data = "cases.csv"'
    assert spans(job_from(text)) == {"cases": (1, 89)}
    with pytest.raises(calib.InputError, match="nothing to stand in for"):
        job_from(text, cases())


def test_as_of_lets_no_later_row_of_another_file_in():
    versions = pd.concat([cases(days).assign(report_date=DATES[days]) for days in (50, 70, 90)])
    with pytest.raises(calib.InputError, match="not known then"):
        loaded(survey_job("as_of = 2024-03-11"), versions)
    assert spans(loaded(survey_job("as_of = 2024-03-11\nto = 2024-03-11"), versions))["survey"] == (40, 60)


def test_a_series_has_the_holidays_of_its_own_country():
    survey_job()
    text = HEAD.format(data='country = "CO"') + CASES + 'outliers = "allow"\ndata = { file = "cases.csv"%s }'
    of_job, own = (job_from(text % keys).problem.observations[0].faults for keys in ("", ', country = "US"'))
    assert 7 in of_job.holidays and 7 not in own.holidays and 14 in own.holidays


def test_an_input_comes_from_the_series_that_has_it():
    survey_job()
    cases().assign(open=np.arange(90) / 100).to_csv("cases.csv", index=False)
    text = HEAD.format(data="").replace("beta =", "b =") + CASES + 'data = "cases.csv"\n[define]\nbeta = "b * open"'
    (given,) = job_from(text).model.inputs
    assert (given.name, given.values[-1]) == ("open", 0.89)


@pytest.mark.parametrize(
    ("own", "group", "labels"),
    [
        ('"sero.csv"', "", ["survey[A]", "survey[B]"]),
        ('"sero.csv"', 'group = "B"', ["survey[B]"]),
        ('"whole.csv"', "", ["survey"]),
        ('"whole.csv"', 'group = "B"', ["survey[B]"]),
    ],
)
def test_a_file_is_split_into_groups_if_it_has_their_column(own, group, labels):
    path = survey_job(own=own)
    surveys().query("city == 'B'").drop(columns="city").to_csv("whole.csv", index=False)
    pd.concat(cases().assign(city=city) for city in "AB").to_csv("cases.csv", index=False)
    job = job_from(f'{path.read_text()}{group}\n[groups]\nby = "city"')
    assert list(spans(job)) == ["cases[A]", "cases[B]", *labels]
    assert job.problem.observations[-1].values.tolist() == surveys().query("city == 'B'").positive.tolist()
    for name, content in (job.stored_files | {"manifest.json": b"{}"}).items():
        write(f"run/{name}", content.decode())
    again = loaded("run")
    assert again.stored_files == job.stored_files
    assert again.problem.log_likelihood(job.problem.start[None]) == job.problem.log_likelihood(job.problem.start[None])


def test_groups_may_have_a_file_each_under_one_name():
    survey_job()
    text = HEAD.format(data="") + CASES + 'data = "cases.csv"\ngroup = "A"\n' + CASES[CASES.index("[[") :]
    cases(60).to_csv("b.csv", index=False)
    job = job_from(text + 'data = "b.csv"\ngroup = "B"\n[groups]\nnames = ["A", "B"]')
    assert spans(job) == {"cases[A]": (1, 89), "cases[B]": (1, 59)}
    assert [job.names_of(key) for key in job.data.keys] == [["cases[A]"], ["cases[B]"]]


def test_antibodies_alone_do_not_move_a_region_s_day_0():
    survey_job()
    table = SURVEY.format(data='{ where = { city = "A" } }')
    job = job_from(HEAD.format(data='file = "sero.csv"\nstart = 2024-01-01') + table + "[batch]\nown_start = true")
    assert for_region(job.document, job.data).settings.data.start == date(2024, 1, 1)


@pytest.mark.parametrize("unit", [1e-6, 1e12])
def test_the_seed_of_a_signal_follows_its_own_first_values_in_any_unit(unit):
    table = sites().assign(copies=lambda rows: rows.copies * unit)
    job = loaded(sites_job(more="[batch]\nown_start = true\nseeds = { scale_1 = 0.1, scale_2 = 0.5 }"), table)
    settings = for_region(job.document, job.data).settings
    assert settings.data.start == date(2024, 1, 1)
    for site, factor in (("1", 0.1), ("2", 0.5)):
        level = table[table.site == site].copies[:7].mean()
        assert settings.parameters[f"scale_{site}"].value == f"lognormal({factor * level:.3g}, 3.0)"
