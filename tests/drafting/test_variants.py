"""Drafts for sequences, against a plain logistic regression and against epidemics that calib did not simulate."""

import tomllib
from datetime import timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special

import calib
from benchmarks import variants
from calib.base.errors import InputError
from tests.builders import write

TIMING = {"generation_time": variants.GENERATION}
DAYS = np.arange(0, 105, 7)
BESIDE_CASES = {"counts": ["new", "variant"], "population": 5e7, "delay": variants.DELAY, **TIMING}


def sequences(advantage=0.08, seed=0):
    """Weekly counts, of which the variant has half on day 120."""
    rng = np.random.default_rng(seed)
    totals = rng.integers(800, 2500, len(DAYS))
    counts = rng.binomial(totals, special.expit(advantage * (DAYS + 3 - 120)))
    weeks = [variants.START + timedelta(int(day)) for day in DAYS]
    table = pd.DataFrame({"week_start": weeks, "alpha": counts, "sequenced": totals})
    table.to_csv("sequences.csv", index=False)
    return table


def beside_cases():
    cases, counted, last = variants.cases_and_sequences(np.random.default_rng(0))
    cases.to_csv("cases.csv", index=False)
    counted.to_csv("sequences.csv", index=False)
    return ["cases.csv", "sequences.csv"], last


def drafted(files="sequences.csv", **options):
    return calib.init(files, force=True, **{"counts": "variant", **TIMING, **options})


def fitted(files="sequences.csv", **options):
    return calib.fit(drafted(files, **options), method="quick", force=True, jobs=1)


def holds(ends, truth):
    return ends["q2.5"] < truth < ends["q97.5"]


@pytest.mark.statistical
def test_the_advantage_and_the_day_of_a_half_are_those_of_a_logistic_regression():
    table = sequences()
    slope, error, half = variants.logistic_regression(DAYS + 3, table.alpha.to_numpy(), table.sequenced.to_numpy())
    run = fitted()
    own = run.summary["variants"]["each"]["alpha"]
    assert run.verdict == "ok" and own["Re"] is None and own["passes_half"]["is_ahead"]
    assert own["growth_advantage"]["q50"] == pytest.approx(slope, abs=error / 2)
    assert 0.9 < (own["growth_advantage"]["q97.5"] - own["growth_advantage"]["q2.5"]) / (3.92 * error) < 1.6
    assert (pd.Timestamp(own["passes_half"]["when"]["q50"]).date() - variants.START).days == pytest.approx(half, abs=2)
    # The ratio at which a gamma generation time of shape 4 and scale 1.25 gives that growth.
    growth = own["growth_advantage"]["q50"]
    ratio = optimize.brentq(lambda r: r * (1 + 1.25 * growth) ** -4 - 1, 1, 3)
    assert own["R_ratio"]["q50"] == pytest.approx(ratio, rel=1e-3)

    ahead = calib.forecast(run, days=28).table
    truth = special.expit(0.08 * (DAYS[-1] + 3 + np.arange(7, 29, 7) - 120))
    assert ((ahead["q2.5"] < truth) & (truth < ahead["q97.5"])).all()
    assert ahead["expected"].to_numpy() == pytest.approx(truth, abs=0.06)
    assert "identical" in str(calib.verify(run))
    with pytest.raises(InputError, match="holds from day 0"):
        calib.scenario(run, 140, "stopped @ 90: growth_advantage = 0")


@pytest.mark.statistical
def test_several_variants_are_found_without_being_named_and_their_shares_add_up():
    variants.three_variants(np.random.default_rng(0)).to_csv("sequences.csv", index=False)
    found = fitted().summary["variants"]
    assert found["reference"] == "Delta"
    assert sum(own["share"]["q50"] for own in found["each"].values()) == pytest.approx(1, abs=1e-3)
    for name, truth in variants.ADVANTAGES.items():
        assert holds(found["each"][name.replace(".", "_")]["growth_advantage"], truth)


@pytest.mark.statistical
@pytest.mark.parametrize("model", [None, "two-strain"])
def test_with_cases_each_variant_has_its_re(model):
    files, last = beside_cases()
    run = fitted(files, model=model, **BESIDE_CASES)
    each = run.summary["variants"]["each"]
    assert run.verdict == "ok" and holds(each["alpha"]["R_ratio"], variants.RATIO)
    assert holds(each["other"]["Re"], last) and holds(each["alpha"]["Re"], variants.RATIO * last)
    assert each["other"]["Re"]["q97.5"] < 1 < each["alpha"]["Re"]["q50"]


@pytest.mark.statistical
def test_a_batch_gives_each_region_its_advantage(caplog):
    sequences()
    job = drafted()
    truths = {"North": 0.05, "South": 0.1}
    regions = [sequences(advantage, seed).assign(region=name) for seed, (name, advantage) in enumerate(truths.items())]
    pd.concat(regions).to_csv("sequences.csv", index=False)
    table = calib.batch(job, by="region", method="quick", jobs=1).set_index("region")
    for name, truth in truths.items():
        assert table.loc[name, "growth_advantage_q2.5"] < truth < table.loc[name, "growth_advantage_q97.5"]
    assert "own_start" not in caplog.text


def test_a_batch_of_several_variants_leads_with_the_fittest():
    variants.three_variants(np.random.default_rng(0)).to_csv("sequences.csv", index=False)
    job = drafted()
    regions = [variants.three_variants(np.random.default_rng(seed)).assign(region=f"R{seed}") for seed in range(2)]
    pd.concat(regions).to_csv("sequences.csv", index=False)
    table = calib.batch(job, by="region", method="lsq", jobs=1, out="regions")
    page = Path("regions/index.html").read_text("utf-8")
    assert "<th>Growth advantage of BA_2 a day</th>" in page and "line is at 0" in page
    assert all(f"{advantage:.3f}" in page for advantage in table["growth_advantage_BA_2"])


def test_a_total_and_the_other_variants_column_give_the_same_likelihood():
    table = sequences()
    with_total = calib.fit(drafted(), method="lsq", force=True).summary["least_squares"]["log_likelihood"]
    table.assign(rest=table.sequenced - table.alpha).drop(columns="sequenced").to_csv("sequences.csv", index=False)
    text = drafted(column="alpha", of="none").read_text()
    assert (job := drafted()).read_text() == text and tomllib.loads(text)["variants"]["names"] == ["rest", "alpha"]
    assert calib.fit(job, method="lsq", force=True).summary["least_squares"]["log_likelihood"] == pytest.approx(
        with_total, abs=1e-3
    )


def long_form(table):
    rows = table.melt("week_start", var_name="variant", value_name="sequences").query("sequences > 0")
    return rows.sort_values("week_start", kind="stable")


def as_ecdc(table):
    rows = long_form(table).rename(columns={"sequences": "number_detections_variant"})
    total = rows.groupby("week_start").number_detections_variant.transform("sum")
    share = (100 * rows.number_detections_variant / total).round(1)
    return rows.assign(country="X", new_cases=7 * total, number_sequenced=total, percent_variant=share)


def as_line_list(table):
    rows = long_form(table).reset_index(drop=True)
    rows = rows.loc[rows.index.repeat(rows.pop("sequences"))].rename(columns={"variant": "pango_lineage"})
    return rows.assign(id=[f"S{number}" for number in range(len(rows))], age=np.arange(len(rows)) % 90)


def with_totals(table):
    return long_form(table.assign(Total=table.drop(columns="week_start").sum(axis=1)))


@pytest.mark.parametrize(
    ("form", "options"),
    [(long_form, {}), (long_form, {"column": "sequences"}), (as_ecdc, {}), (as_line_list, {}), (with_totals, {})],
)
def test_a_row_for_each_variant_or_sequence_gives_what_a_column_for_each_does(form, options):
    table, found = variants.three_variants(np.random.default_rng(0)), []
    for rows, own in ((table, {}), (form(table), options)):
        rows.to_csv("sequences.csv", index=False)
        found.append(calib.fit(drafted(**own), method="lsq", force=True))
    assert found[1].table.least_squares.to_dict() == pytest.approx(found[0].table.least_squares.to_dict(), rel=1e-3)
    assert calib.refit(found[1], "sequences.csv").summary["refit"]["rows"]["revised"] == 0


def test_long_rows_of_several_regions_are_chosen_and_not_added_up_in_silence():
    table = variants.three_variants(np.random.default_rng(0))
    both = [long_form(table).assign(region="A"), long_form(table.drop(columns="BA.2")).assign(region="B")]
    pd.concat(both).to_csv("sequences.csv", index=False)
    with pytest.raises(InputError, match="region=A"):
        drafted()
    assert tomllib.loads(drafted(where={"region": "B"}).read_text())["variants"]["names"] == ["Delta", "BA_1"]
    job = drafted(where={"region": "A"}, column="BA.2", of="sequenced")
    assert tomllib.loads(job.read_text())["variants"]["names"] == ["other", "BA_2"]
    pd.concat([both[0], both[0].tail(1)]).to_csv("sequences.csv", index=False)
    with pytest.raises(InputError, match="are for 2021-06-28"):
        drafted()
    long_form(table).rename(columns={"sequences": "share"}).to_csv("sequences.csv", index=False)
    with pytest.raises(InputError, match="Which column has the count"):
        drafted()


@pytest.mark.parametrize(
    ("change", "options", "said"),
    [
        ({"alpha": 0}, {}, "has no sequence"),
        ({"alpha": 0.25}, {"of": "sequenced"}, "not whole numbers"),
        ({"sequenced": 20}, {}, "out of 20 sequenced"),
        ({}, {"column": "alpha", "of": "none"}, "needs the number that was sequenced"),
        ({}, {"counts": None, "column": "alpha", "population": 1e6}, "--counts variant"),
        ({}, {"walk": True}, "cannot walk"),
        ({}, {"chance": True}, "cannot be fitted with chance"),
        ({}, {"by": "region"}, "cannot be fitted in groups"),
        ({}, {"generation_time": None, "model": "seir"}, "needs a generation time"),
    ],
)
def test_what_sequences_cannot_tell_is_refused(change, options, said):
    sequences().assign(**change).to_csv("sequences.csv", index=False)
    with pytest.raises(InputError) as raised:
        drafted(**options)
    assert said in str(raised.value)


def test_variants_that_no_sequence_shows_are_no_finding():
    beside_cases()
    with pytest.raises(InputError, match="cases alone cannot tell apart"):
        drafted("cases.csv", model="two-strain", counts="new", population=5e7)
    job = 'model = "two-strain"\n[data]\nfile = "cases.csv"\n[parameters]\nN = 5e7\nI0 = "lognormal(3000, 1)"\n'
    job += (
        'beta = "lognormal(0.2, 0.5)"\n[[observe]]\ncolumn = "cases"\nmodel = "new(infection)"\nnoise = "negbin(5)"\n'
    )
    run = calib.fit(write("assumed.toml", job), method="lsq")
    assert "had a growth advantage" not in (run.folder / "report.html").read_text("utf-8")
