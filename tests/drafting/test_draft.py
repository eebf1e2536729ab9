"""The job that `init` drafts."""

import tomllib
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import calib
from calib.fitting.estimation import optimise
from calib.jobs.document import read_job
from calib.jobs.effort import EFFORTS
from calib.jobs.job import load_job
from calib.jobs.quantities import free_days
from tests.builders import edited, write
from tests.downloads import write_jhu
from tests.manual import CHECKOUT

# A second name of svird, and those that need sequences.
OTHERS = ["sirvid", "two-strain", "variant-shares"]


@pytest.mark.statistical
@pytest.mark.parametrize("model", calib.list().query(f"kind == 'model' and name not in {OTHERS}").name)
def test_init_drafts_a_job_that_fits_for_each_model(model):
    job = load_job(read_job(calib.init("santa-marta", model, 479853)))
    best = optimise(replace(job, effort=EFFORTS["least"])).best
    (cases,) = job.without_filter.problem.predict(best.point[None])  # with chance, it would be one random course
    assert cases.observation.values.sum() == 328
    assert cases.mean.sum() == pytest.approx(328, rel=0.15)
    assert job.quantities(np.array([[prior.median for prior in job.problem.prior.marginals]]))["Re0"] == pytest.approx(
        2, rel=0.01
    )


@pytest.mark.system
def test_from_a_messy_file_to_a_report_in_two_commands_with_the_decisions_kept(cli):
    totals = calib.data("santa-marta").set_index("date").cumulative_cases.resample("W").last()[:-1].astype(int)
    pd.DataFrame(
        {"Región": "Magdalena", "Fecha": totals.index.strftime("%d/%m/%Y"), "=Acumulado": totals.to_numpy()}
    ).to_csv("casos.csv", sep=";", encoding="latin-1", index=False)
    assert (
        cli(
            "init",
            "casos.csv",
            "--model",
            "seir",
            "--population",
            479853,
            "--where",
            "region=magdalena",
            "--out",
            "jobs/a.toml",
        ).code
        == 0
    )
    assert cli("init", "casos.csv", "--model", "sir", "--population", 479853, "--out", "jobs/a.toml").code == 2
    assert cli("fit", "jobs/a.toml", "--method", "lsq").code == 0
    run = calib.load("runs/a")
    for decision in ("Read as cp1252", "Dates are day-first", "running total is differenced"):
        assert decision in " ".join(run.manifest["data"]["notes"])
        assert decision in run.report.read_text(encoding="utf-8")
    assert (run.folder / "data.csv").read_text(encoding="utf-8").startswith("date,'=Acumulado\n2020-03-22,2\n")
    assert calib.fit(run.folder, method="lsq").summary == run.summary


def drafted(*arguments, **options):
    return tomllib.loads(calib.init(*arguments, force=True, **options).read_text(encoding="utf-8"))


def test_a_lull_after_imported_cases_gets_the_date_to_begin_from(cli):
    write_jhu()
    outcome = cli("init", "jhu.csv", "--where", "Country/Region=Italy", "--model", "seir", "--population", 6e7)
    assert "add --from 2020-02-21" in outcome.err


@pytest.mark.parametrize(("since", "is_late"), [("2020-03-21", False), ("2020-05-10", True)])
def test_a_window_that_begins_late_in_the_outbreak_says_what_its_r0_means(since, is_late, cli):
    outcome = cli("init", "santa-marta", "--model", "sir", "--population", 479853, "--from", since)
    assert (outcome.code, "not that of the first outbreak" in outcome.err) == (0, is_late)


@pytest.mark.parametrize("model", ["sir", "seirv", "seirqh", "svird"])
def test_changes_multiply_all_of_a_models_transmission_in_turn(model):
    job = load_job(read_job(calib.init("santa-marta", model, 479853, changes=["2020-05-01", date(2020, 4, 15)])))
    priors = {parameter.name: parameter.prior for parameter in job.problem.parameters}
    # 15 April is day 27 and 1 May day 43. The two ranges meet halfway, so the changes keep their order.
    assert [(priors[name].low, priors[name].high) for name in free_days(job.model, job.problem)] == [(20, 35), (36, 71)]
    values = {**job.model.parameters, "change1": 30, "factor1": 0.5, "change2": 50, "factor2": 0.2}
    r0 = [job.quantities.generation.basic(values, day).total[0] for day in (0, 40, 60)]
    assert r0 == pytest.approx(r0[0] * np.array([1, 0.5, 0.2]))


def test_day_numbers_serve_for_the_window_and_for_changes():
    write("days.csv", "day,cases\n" + "".join(f"{day},{day % 7 + 3}\n" for day in range(100, 160)))
    job = drafted("days.csv", "sir", 1e5, since=110, to="150", changes=130)
    assert [job["data"][key] for key in ("start", "from", "to")] == [109, 110, 150]
    assert job["parameters"]["change"] == "uniform(14, 41)"


def test_inflows_that_need_no_contact_are_put_on_the_scale_of_the_cases():
    job = load_job(read_job(calib.init("santa-marta", "seirqh", 59e6)))
    rho2 = next(parameter.prior for parameter in job.problem.parameters if parameter.name == "rho2")
    assert 0 < rho2.median * 59e6 < 1  # people a day, where the first week has about one case a day
    assert "new(detection)" in job.document.settings.observe[0].model


@pytest.mark.parametrize(
    ("options", "says"),
    [
        ({"changes": "2021-01-01"}, "before 2020-05-30"),
        ({"changes": "9/3/2020"}, "such as 2020-03-20"),
        ({"since": "2021-01-01"}, "No row lies between"),
        ({"since": 5}, "give a date"),
        ({"to": "May"}, 'to = "May"'),
        ({"layout": "tall"}, "line-list"),
    ],
)
def test_a_bad_choice_writes_no_job(options, says):
    with pytest.raises(calib.InputError, match=says):
        calib.init("santa-marta", "sir", 479853, **options)
    assert list(Path().iterdir()) == []


@pytest.mark.parametrize("out", ["cases.csv", "model.toml"])
def test_a_job_never_replaces_its_own_inputs(out):
    texts = {"cases.csv": edited("dataset", "santa-marta"), "model.toml": edited("model", "sir")}
    with pytest.raises(calib.InputError, match=r"its own data or model|a job in TOML"):
        calib.init(*(write(name, text) for name, text in texts.items()), 479853, out=out, force=True)
    assert Path(out).read_text(encoding="utf-8") == texts[out]


def test_a_model_typed_as_equations_is_drafted_too():
    page = (CHECKOUT / "docs/python.md").read_text(encoding="utf-8")
    job = drafted("santa-marta", write("sair.toml", page.partition("sair.toml\n")[2].partition("```")[0]), 479853)
    assert job["observe"][0]["model"] == "reported * new(cases)"
    assert list(job["parameters"]) == [
        "N",
        "beta",
        "gamma",
        "I0",
        "reported",
        "size",
    ]  # p sets A on day 0, but is no seed
    assert job["parameters"]["beta"] == f"lognormal({2 / 7 / 0.8:.3g}, 1)"
