"""What a fit of signals opens with, writes and draws."""

import numpy as np
import pytest
from scipy import stats

import calib
from calib.fitting.results.assumptions import assumptions_of
from calib.reports.newest_rows import newest_rows_sentence
from calib.reports.opening import opening_of
from calib.reports.sketches import Sketches
from calib.reports.tables import estimate_rows
from tests.verdict.signals import DAY, PEOPLE, POSITIVE, infections, job_on, job_text, signals, through

DERIVED = '[derived]\ninfection_fatality = "fatality * reported"\n'


def run_of(text, table=None, method="lsq"):
    job_on(signals(0) if table is None else table, text)
    return calib.fit("job.toml", method=method, force=True)


def assumed(text):
    return {own.name: (own.value, own.source) for own in assumptions_of(job_on(signals(0), text))}


def test_water_alone_gives_re_and_no_number_of_people():
    run = run_of(job_text("water"))
    opening, page = opening_of(run.summary), run.report.read_text(encoding="utf-8")
    assert run.summary["implied"] is None and run.summary["latest"]["growth"]["q50"] is not None
    assert "Re was" in opening.headline and "number infected is unknown" in opening.implied
    assert set(run.series["series"]) == {"Re", "growth", "relative_infections", "beta", "water"}
    relative = run.series.query("series == 'relative_infections'")["q50"]
    assert relative.mean() == pytest.approx(1, rel=1e-4)
    assert all(opening.implied in shown for shown in (page, run._repr_html_()))
    assert "1,000,000" not in page and "RMS error<b>" not in page
    assert "rmse" not in [row.name for row in estimate_rows(run.summary)]


@pytest.mark.statistical
def test_a_survey_beside_cases_and_deaths_gives_the_size_the_share_and_both_fatalities():
    run = run_of(job_text("cases", "deaths", "sero") + DERIVED, method="quick")
    opening, implied = opening_of(run.summary), run.summary["implied"]
    assert implied["infections"]["q2.5"] < infections()[0].sum() < implied["infections"]["q97.5"]
    assert implied["reported_share"]["q2.5"] < 0.25 < implied["reported_share"]["q97.5"]
    assert 'the series "cases" holds' in opening.implied
    assert "Share reported" not in [own.title for own in opening.assumptions]
    low, middle, high = 100 * run.table.loc["fatality", ["q2.5", "q50", "q97.5"]]
    assert low < 4 < high and f"still to come) was {middle:.2f}% ({low:.2f}% to {high:.2f}%)" in opening.headline
    assert "infection fatality ratio" in opening.headline


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("", "", {"cases": ["fatality"]}),
        ('reported = "beta(1, 2)"', "reported = 0.25", {"cases": ["fatality"], "infections": ["infection_fatality"]}),
        # Here it is the deaths among all who were infected, which nothing fixes.
        ("fatality * reported * new", "fatality * new", None),
    ],
)
def test_a_fatality_is_headlined_only_as_what_it_is(old, new, expected):
    assert run_of(job_text("cases", "deaths").replace(old, new) + DERIVED).summary.get("fatality") == expected


def test_a_survey_of_no_stated_population_gives_a_share_and_its_course_by_the_day():
    run = run_of(job_text("swabs").replace("N = 1e6\n", ""))
    assert run.summary["implied"]["infections"] is None and "% of the population" in opening_of(run.summary).implied
    share = run.series.query("series == 'swabs share'")
    assert share["t"].tolist() == DAY.tolist()
    assert np.median(share["q50"] / through(infections()[0], POSITIVE)) * PEOPLE == pytest.approx(1, abs=0.1)


def test_the_assumptions_have_each_signals_profile_accuracy_and_limit():
    water = assumed(job_text("water"))
    assert water["profile"] == ("6 days, sd 4", "user")
    assert float(water["limit"][0]) == pytest.approx(signals(0)["lod"][0], rel=0.005)
    assert not {"delay", "population", "reported_share", "sensitivity"} & set(water)
    swabs = assumed(job_text("swabs"))
    assert swabs["profile"][0].endswith("positive for 5.2 days in all") and swabs["specificity"] == ("100%", "default")
    both = assumed(job_text("sero", "water") + '[assumed]\nsensitivity = { source = "table", value = "90%" }')
    assert both["profile"][0] == "a half-life of 200 days for sero; 6 days, sd 4 for water"
    assert (both["sensitivity"], both["specificity"]) == (("90%", "table"), ("99.5%", "user"))


def test_a_spike_in_the_newest_row_of_one_series_is_named_with_it():
    table = signals(0, cv=0.25)
    table.loc[111, "water"] *= 30
    summary = run_of(job_text("cases", "water") + 'outliers = "allow"\n', table).summary
    assert (summary["doubtful_rows"][-1]["t"], summary["doubtful_rows"][-1]["kind"]) == (112, "spike")
    assert newest_rows_sentence(summary).startswith("The last row of water is very likely a spike")


def test_weeks_of_non_detects_are_a_quiet_spell():
    table = signals(0)
    table["water"] *= DAY < 85
    silence = DAY[-1] - DAY[table["water"] > 0][-1]
    assert f"no positive sample for {silence} days" in opening_of(run_of(job_text("water"), table).summary).headline


def test_a_few_negative_swabs_after_a_round_are_no_quiet_spell():
    table = signals(0)
    table.loc[DAY > 84, ["swabs", "tested"]] = 0, 2
    assert run_of(job_text("swabs"), table).summary["latest"]["quiet"] is None


def test_a_survey_is_of_the_whole_population_whatever_share_is_free():
    text = job_text("sero").replace("donors * new(infection) / N", "donors * (immune + new(infection) / N)")
    assert assumed(text.replace("N = 1e6", 'N = 1e6\nimmune = "beta(1, 9)"'))["population"][0] == "1,000,000"


def test_each_signal_is_drawn_in_its_own_terms():
    table = signals(0)
    job = job_on(table, job_text("water", "swabs"))
    water, swabs = Sketches(job, job.problem.start, table.iloc[:0], None).of_fit["fit"].args[0]
    rows = table.dropna(subset="water")
    assert water.data.values == pytest.approx(
        np.maximum(rows.water, rows.lod) * rows.flow / rows.flow.median(), rel=1e-3
    )
    assert water.data.is_censored.tolist() == (rows.water == 0).tolist()
    growth = np.diff(np.log(water.best)) / np.diff(water.data.periods.times)
    assert np.abs(np.diff(growth)).max() < 0.1
    rows = table.dropna(subset="swabs")
    assert swabs.data.values == pytest.approx(rows.swabs / rows.tested)
    wilson = stats.binomtest(int(rows.swabs.iloc[30]), int(rows.tested.iloc[30])).proportion_ci(method="wilson")
    assert swabs.data.sampling_errors[:, 30] == pytest.approx(wilson, rel=1e-3)
    assert len(swabs.best) == len(DAY) and swabs.best.max() < 1
