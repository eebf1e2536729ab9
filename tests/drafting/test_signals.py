"""Drafts for signals, on outbreaks that are simulated here by the renewal equation, without calib's models."""

import tomllib

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import calib
from calib.base.errors import InputError
from calib.jobs.document import read_job
from calib.jobs.job import load_job
from tests.builders import write

PEOPLE, DAYS, TIMING = 2e6, 130, {"generation_time": (5, 2.5)}
DATES = pd.date_range("2024-01-01", periods=DAYS)
FITTED = np.arange(40, DAYS)


def kernel(mean, sd):
    """A gamma law's shares of whole days."""
    return np.diff(stats.gamma((mean / sd) ** 2, scale=sd**2 / mean).cdf(np.arange(-0.5, 70)))


def renewal(r0, first=30.0):
    """Each day's infections and Re, for each day's R0."""
    weights, infections, re = kernel(5, 2.5), np.full(DAYS, first), np.zeros(DAYS)
    for day in range(10, DAYS):
        re[day] = r0[day] * (1 - infections[:day].sum() / PEOPLE)
        earlier = infections[day - 1 :: -1][: len(weights) - 1]
        infections[day] = re[day] * earlier @ weights[1 : len(earlier) + 1]
    return infections, re


def later(infections, weights):
    return np.convolve(infections, weights)[:DAYS]


WAVE, WAVE_RE = renewal(np.interp(np.arange(DAYS), [70, 90], [1.35, 0.8]))
LARGE_WAVE, _ = renewal(np.full(DAYS, 1.6), first=10.0)


def save(name, rows, **columns):
    table = pd.DataFrame({"date": DATES[rows].date, **{key: np.asarray(own) for key, own in columns.items()}})
    table.to_csv(name, index=False)
    return name


def sewage(name="sewage.csv", unit=1.0, seed=0):
    rng, rows = np.random.default_rng(seed), FITTED[np.isin(FITTED % 7, (0, 2, 5))]
    flow = rng.lognormal(10, 0.3, len(rows))
    measured = 3e4 * later(WAVE, kernel(8, 5))[rows] / flow * rng.lognormal(0, 0.2, len(rows))
    measured[measured < np.quantile(measured, 0.15)] = 0
    measured[20] *= 8
    return save(
        name,
        rows,
        copies_per_l=measured * unit,
        flow=flow,
        lod=np.full(len(rows), measured[measured > 0].min() * 0.999 * unit),
    )


def two_sites():
    names = enumerate(["North", "South"])
    return pd.concat(pd.read_csv(sewage(seed=seed, unit=10**seed)).assign(site=name) for seed, name in names)


def drafted(*arguments, **options):
    return tomllib.loads(calib.init(*arguments, force=True, **options).read_text("utf-8"))


def fitted(files, **options):
    return calib.fit(calib.init(files, force=True, **options), method="quick", force=True, jobs=1)


def re_of(run, days):
    table = pd.read_csv(run.folder / "series.csv").query("series == 'Re'").set_index("date")
    return table.loc[DATES[days].astype(str), ["q2.5", "q50", "q97.5"]].to_numpy().T


@pytest.mark.statistical
def test_wastewater_gives_the_same_re_whatever_its_unit():
    days, found = np.arange(45, 115), []
    for unit in (1e-6, 1, 3.7e5):
        run = fitted(sewage(unit=unit), column="copies_per_l", profile="8,5", **TIMING)
        assert run.verdict == "ok" and run.summary["implied"] is None
        assert [row["date"] for row in run.summary["doubtful_rows"] if row["chance"] > 0.5] == [str(DATES[86].date())]
        found.append(re_of(run, days))
    assert found[0] == pytest.approx(found[1], rel=0.04) == found[2]


@pytest.mark.statistical
def test_wastewater_with_non_detects_and_a_spike_gives_the_true_re():
    days = np.arange(45, 115)
    runs = (fitted(sewage(seed=seed), column="copies_per_l", profile="8,5", **TIMING) for seed in range(8))
    low, median, high = np.stack([re_of(run, days) for run in runs], axis=1)
    assert np.abs(median - WAVE_RE[days]).mean() < 0.05
    assert ((low < WAVE_RE[days]) & (WAVE_RE[days] < high)).mean() > 0.9


@pytest.mark.parametrize("unit", [1e-9, 0.01, 1000.0, 7e12])
def test_a_draft_has_the_same_posterior_density_in_any_unit(unit):
    def log_densities(unit):
        job = calib.init(sewage(unit=unit), column="copies_per_l", walk=True, force=True, **TIMING)
        problem = load_job(read_job(job)).problem
        scores = np.random.default_rng(0).uniform(0.4, 0.6, (5, len(problem.names)))
        points = np.array(
            [[prior.quantile(u) for prior, u in zip(problem.prior.marginals, own, strict=True)] for own in scores]
        )
        measured = (~problem.observations[0].is_censored).sum()
        return problem.log_likelihood(points) + measured * np.log(unit)

    assert log_densities(unit) == pytest.approx(log_densities(1.0), rel=0.01)


@pytest.mark.statistical
def test_a_percentage_of_visits_that_grows_steadily_gives_its_re():
    infections, re = renewal(np.full(DAYS, 1.2), first=1e-3)
    rows = np.arange(41, DAYS, 7)
    weekly = later(later(infections, kernel(6, 3)), np.ones(7))[rows] * np.random.default_rng(0).lognormal(
        0, 0.03, len(rows)
    )
    file = save("visits.csv", rows, percent_visits=(9 * weekly / weekly.max()).round(2))
    last = fitted(file, delay=(6, 3), **TIMING).summary["latest"]["Re"]
    assert last["q2.5"] < re[-1] < last["q97.5"] and last["q50"] == pytest.approx(re[-1], abs=0.02)


@pytest.mark.parametrize(("least_visits", "digits", "is_pause"), [(60, 4, True), (1, 4, False), (60, 1, False)])
def test_weeks_of_zero_in_a_share_are_a_pause_only_between_many_cases(least_visits, digits, is_pause):
    rng, weeks = np.random.default_rng(0), np.arange(70)
    visits = rng.poisson(least_visits * (1 + 8 * np.sin(np.pi * weeks / 35) ** 8))
    shares = np.where((weeks > 28) & (weeks < 42), 0, 0.1 * visits / least_visits).round(digits)
    pd.DataFrame({"date": pd.date_range("2023-01-07", periods=70, freq="7D"), "percent": shares}).to_csv("s.csv")
    (series,) = load_job(read_job(calib.init("s.csv", column="percent", disease="influenza"))).problem.observations
    assert (len(series.values) == 70 - 13) == is_pause and series.is_censored.any() != is_pause


POSITIVE = np.interp(np.arange(25), [0, 4, 24], [0, 0.8, 0])


@pytest.mark.statistical
def test_swabs_give_re_and_the_number_infected():
    rng, rows = np.random.default_rng(0), FITTED[FITTED % 3 == 0]
    tested = rng.integers(3000, 9000, len(rows))
    save("swabs.csv", rows, positive=rng.binomial(tested, later(WAVE, POSITIVE)[rows] / PEOPLE), N=tested)
    pd.DataFrame({"day": range(25), "chance": POSITIVE}).to_csv("pcr.csv", index=False)
    run = fitted(
        "swabs.csv", column="positive", counts="prevalence", of="N", profile="pcr.csv", population=PEOPLE, **TIMING
    )
    low, _, high = re_of(run, [60, 105])
    assert (low < WAVE_RE[[60, 105]]).all() and (WAVE_RE[[60, 105]] < high).all() and high[1] < 1 < low[0]
    assert run.summary["implied"]["infections"]["q50"] == pytest.approx(WAVE[: rows[-1] + 1].sum(), rel=0.1)


def cases_deaths_and_sera():
    rng, rows, rounds = np.random.default_rng(0), np.arange(10, 110), np.array([85, 105])
    cases = 0.2 * later(LARGE_WAVE, kernel(8, 4))
    counts = [rng.negative_binomial(50, 50 / (50 + mean[rows])) for mean in (cases, 0.03 * later(cases, kernel(15, 7)))]
    positive = later(LARGE_WAVE, np.cumsum(np.pad(kernel(15, 5.6), (0, 60))))[rounds] / PEOPLE
    write("lasting.csv", "days_since_seroconversion,positive\n0,1\n400,1\n")
    sera = save(
        "sero.csv", rounds, positive=rng.binomial(3000, 0.9 * positive + 0.01 * (1 - positive)), tested=[3000] * 2
    )
    return [save("cases.csv", rows, cases=counts[0], deaths=counts[1]), sera]


TOGETHER = {"column": ["cases", "deaths", "positive"], "counts": ["new", "new", "antibodies"], "population": PEOPLE}


@pytest.mark.statistical
def test_cases_deaths_and_a_serosurvey_give_the_reported_share_and_the_fatality():
    files = cases_deaths_and_sera()
    known = {"delay": (8, 4), "death_delay": (15, 7), "sensitivity": 0.9, "specificity": 0.99, "profile": "lasting.csv"}
    found = fitted(files, **TOGETHER, **known, **TIMING).summary["posterior"]
    rows = found["parameters"] | found["derived"]
    assert pd.read_csv(files[0]).pipe(lambda table: table.deaths.sum() / table.cases.sum()) < 0.024
    for name, truth in {"reported": 0.2, "fatality": 0.03, "infection_fatality": 0.006}.items():
        assert rows[name]["q2.5"] < truth < rows[name]["q97.5"] < 1.5 * rows[name]["q2.5"], name


@pytest.mark.statistical
@pytest.mark.parametrize(("model", "first"), [(None, "fatality"), ("sird", "case_fatality")])
def test_a_fatality_that_falls_is_given_over_all_the_cases_and_not_for_day_0(model, first):
    rng, rows = np.random.default_rng(0), np.arange(10, DAYS)
    cases, fatality = 0.5 * later(WAVE, kernel(8, 4)) * 20, np.geomspace(0.08, 0.02, DAYS)
    at_risk = later(cases, kernel(15, 7))
    counts = [rng.negative_binomial(80, 80 / (80 + mean[rows])) for mean in (cases, fatality * at_risk)]
    options = {"column": ["cases", "deaths"], "population": 5e7, "delay": (8, 4), "death_delay": (15, 7)}
    options["model"] = model
    run = fitted(save("cases.csv", rows, cases=counts[0], deaths=counts[1]), **options, reported_share=0.5, **TIMING)
    assert run.summary["fatality"] == {"cases": ["overall_fatality"], "infections": ["infection_fatality"]}
    truth, found = np.average(fatality[rows], weights=at_risk[rows]), run.table.loc["overall_fatality"]
    assert found["q2.5"] < truth < found["q97.5"] < 1.2 * truth < run.table.q50[first]
    assert run.table.q50["infection_fatality"] == pytest.approx(found["q50"] / 2)
    assert {"name": "death_delay", "value": "23 days, sd 8.1", "source": "user"} in run.summary["assumptions"]


def test_each_column_goes_to_its_file_and_a_validation_becomes_a_prior():
    job = drafted(cases_deaths_and_sera(), **TOGETHER, sensitivity="189/208", disease="covid-19", walk=False)
    assert [table.get("data") for table in job["observe"]] == [None, None, {"file": "sero.csv"}]
    assert job["parameters"]["sensitivity3"] == "beta(190, 20)"
    assert job["observe"][2]["profile"] == {"half_life": "half_life3"}


def test_each_site_has_its_scale_and_one_without_samples_is_left_out(caplog):
    caplog.set_level("INFO", "calib")
    sites = two_sites()
    pd.concat([sites, sites.head(2).assign(site="New")]).to_csv("sites.csv", index=False)
    job = drafted("sites.csv", column="copies_per_l", disease="rsv", walk=True)
    assert [table["data"]["where"] for table in job["observe"]] == [{"site": "North"}, {"site": "South"}]
    assert {"beta", "scale1", "scale2"} == set(job["walk"]) and '"New" is left out' in caplog.text
    assert all(table["below"] == "lod" and table["model"].endswith("/ flow") for table in job["observe"])


@pytest.mark.parametrize(("generation_time", "every"), [((2.9, 1.7), 2), ((5, 2.5), 7)])
def test_a_short_generation_gets_knots_within_the_week(generation_time, every):
    job = drafted(sewage(), column="copies_per_l", generation_time=generation_time, walk=True)
    assert job["walk"]["beta"]["every"] == every
    assert job["parameters"]["beta_sd"] == f"lognormal({0.14 * (every / 7) ** 0.5:.2g}, 0.9)"


@pytest.mark.statistical
def test_sites_as_groups_or_as_a_batch_each_get_their_re():
    two_sites().to_csv("sites.csv", index=False)
    options = {"column": "copies_per_l", "profile": "8,5", "walk": True, **TIMING}
    write("people.csv", "site,N\nNorth,200000\nSouth,50000\n")
    run = fitted("sites.csv", by="site", table="people.csv", **options)
    table = pd.read_csv(run.folder / "series.csv").query("series == 'Re' and date == '2024-03-01'").set_index("group")
    assert (table["q2.5"] < WAVE_RE[60]).all() and (WAVE_RE[60] < table["q97.5"]).all() and (table["q2.5"] > 1).all()
    assert {"North", "South"} <= set(table.index)

    job = calib.init(sewage(), force=True, **options)
    table = calib.batch(job, by="site", data="sites.csv", method="quick", jobs=1)
    assert (table.verdict == "ok").all()
    assert (table["Re_latest_q2.5"] < WAVE_RE[-2]).all() and (WAVE_RE[-2] < table["Re_latest_q97.5"]).all()


def test_columns_can_be_turned_off_and_named_as_people_write_them():
    pd.read_csv(sewage()).rename(columns={"flow": "Q (m3/d)"}).to_csv("sewage.csv", index=False)
    options = {"column": "copies_per_l", "disease": "rsv", "walk": False}
    (table,) = drafted("sewage.csv", **options, flow="Q (m3/d)", limit=12)["observe"]
    assert (table["model"], table["below"]) == ("scale * new(infection) / Q_m3_d", 12)
    (table,) = drafted("sewage.csv", **options, flow="none", limit="none")["observe"]
    assert table["model"] == "scale * new(infection)" and isinstance(table["below"], float)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"sensitivity": 0.9}, "It is for --counts prevalence or antibodies"),
        ({"flow": "flw"}, 'Did you mean "flow"'),
        ({"chance": True}, "Chance depends on how many are infected"),
        ({"logged": 3}, "e, 2 or 10"),
        ({"profile": "8,-1"}, "a mean and an sd"),
        ({"counts": "prevalence", "population": 1e6}, "--of"),
        ({"counts": "prevalence", "per": 1e5}, "population is missing"),
    ],
)
def test_an_option_that_does_not_suit_the_signal_is_refused(options, said):
    with pytest.raises(InputError) as raised:
        calib.init(sewage(), column="copies_per_l", walk=False, **TIMING, **options)
    assert said in str(raised.value)
