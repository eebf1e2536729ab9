"""Shares, concentrations and surveys: how they are told from counts, and how their cells, rows and dates are read."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from calib import InputError
from calib.readers.meaning import companions
from calib.readers.meaning.rolling import rolling_keys
from calib.readers.meaning.wording import understood
from calib.readers.reader import read_series
from calib.readers.samplers import samplers
from calib.readers.series import Claim
from calib.readers.settings import ReadSettings
from tests.readers.tables import read, said

LEVELS = np.array([1.21, 1.93, 2.47, 2.02, 3.85, 3.11, 2.26, 2.59, 1.44, 0.87])
UNEVEN = np.array([0, 3, 7, 8, 14, 17, 21, 30, 31, 35])


def dates(days, first="2023-01-02"):
    return [str((pd.Timestamp(first) + pd.Timedelta(days=int(day))).date()) for day in days]


def table(columns, days=None, time="date", sep=","):
    days = 7 * np.arange(len(next(iter(columns.values())))) if days is None else days
    return pd.DataFrame({time: dates(days), **columns}).to_csv(index=False, sep=sep)


def series_of(text, **settings):
    Path("data.csv").write_text(text, encoding="utf-8")
    return read_series(Path("data.csv"), ReadSettings(**settings))


def as_job(text, column, signal, optional=(), claim=None, **settings):
    """A job's reading of the text, after a check that the run's own table reads alike."""
    holds = "current" if signal else "new"
    claims = (Claim(columns=(column,), holds=holds, signal=signal, reason="job", **(claim or {})),)
    wanted = ReadSettings(columns=(column,), optional_columns=optional, claims=claims)
    Path("data.csv").write_text(text, encoding="utf-8")
    first = read_series(Path("data.csv"), replace(wanted, **settings))
    Path("stored.csv").write_text(first.to_csv(), encoding="utf-8")
    lasting = {key: value for key, value in settings.items() if key == "average"}
    again = read_series(
        Path("stored.csv"), replace(wanted, is_clean=True, time=first.table.index.name, decimal=".", **lasting)
    )
    pd.testing.assert_frame_equal(first.table, again.table)
    np.testing.assert_array_equal(first.meanings[column].lengths, again.meanings[column].lengths)
    return first


@pytest.mark.parametrize(
    ("signal", "names"),
    [
        ("share", "percent_visits_flu;% WEIGHTED ILI;wili;Positivenanteil;taux de positivité;positive_rate;pct_ed"),
        ("share", "porcentaje de consultas;percentuale positivi;prop_ili;testPositivity"),
        ("concentration", "gc_per_ml;SARS-CoV-2 (copies/L);viruslast;RNA_flow_per_100000;pcr_target_avg_conc;WVAL"),
        ("concentration", "carga viral;concentración;N1 gc/L;activity_index;pcr_target_flowpop_lin;Genkopien/µL"),
        (None, "cases;index;infector_index;index cases;GC;ILITOTAL;rna_positive;cases_per_100k;pct_vaccinated"),
        (None, "cumulative_percent;pct_change;percentile;lod_sewage;flow_rate;anteil_bev;stringency_index"),
    ],
)
def test_a_name_tells_a_signal_whatever_its_numbers(signal, names):
    for name in names.split(";"):
        for values in (LEVELS, LEVELS / 1e7, np.round(10 * LEVELS), np.sort(LEVELS)):
            assert series_of(table({name: values})).meanings[name].signal == signal, name


@pytest.mark.parametrize("scale", [1e-9, 1e-3, 1, 37.7, 12345.6])
def test_fractions_are_not_taken_for_people(scale):
    for name in ("value", "cases"):
        meaning = series_of(table({name: LEVELS * scale})).meanings[name]
        assert (meaning.holds, meaning.reason.code) == (None, "read.doubt.fractions")


def test_fractions_that_are_explained():
    assert series_of(table({"cases_per_100k": LEVELS})).meanings["cases_per_100k"].holds == "new"
    assert series_of(table({"value": LEVELS}), holds="new").meanings["value"].holds == "new"
    assert series_of(table({"value": LEVELS}), is_rate=True).meanings["value"].holds == "new"
    assert series_of(table({"percent": LEVELS}), is_rate=True).meanings["percent"].signal is None
    means = np.convolve(np.random.default_rng(0).poisson(40, 60), np.ones(7) / 7, "valid")
    assert series_of(table({"value": means}, range(54))).meanings["value"].holds == "new"
    assert series_of(table({"value": means / 1234}, range(54))).meanings["value"].holds is None


def test_the_unit_may_stand_in_a_label_a_row_or_the_cells():
    targets = ["wk inc flu hosp"] * 10 + ["wk inc flu prop ed visits"] * 10
    hub = table({"target": targets, "value": [*np.round(100 * LEVELS), *LEVELS / 100]}, [*range(0, 70, 7)] * 2)
    assert read(hub, where={"target": targets[0]}).attrs["signal"] == {"value": None}
    assert "weekly share or percentage, by" in said(read(hub, where={"target": targets[-1]}))
    assert read(table({"target": targets[10:], "value": LEVELS})).attrs["signal"] == {"value": "share"}
    assert read(table({"site": ["Share Creek"] * 10, "value": LEVELS})).attrs["signal"] == {"value": None}
    assert read(table({"N1": LEVELS}).replace("\n", "\n,copies/L\n", 1)).attrs["signal"] == {"N1": "concentration"}
    assert read(table({"value": ["<LOD"] * 7 + [4, 9, 6]})).attrs["signal"] == {"value": "concentration"}


def test_numbers_can_speak_against_a_share():
    assert series_of(table({"share": np.round(500 * LEVELS)})).meanings["share"].signal is None
    assert series_of(table({"pct": LEVELS - 2.3})).meanings["pct"].signal is None


@pytest.mark.parametrize("cells", [["3.4%", "1.250%", "12%"], ["3,4 %", "1,250\xa0%", "12 %"]])
def test_percent_signs(cells):
    found = read(table({"flu": cells}, sep=";"))
    assert (found.flu.tolist(), found.attrs["signal"]) == ([3.4, 1.25, 12], {"flu": "share"})


def test_a_percent_sign_among_counts_is_refused():
    with pytest.raises(InputError, match="12%"):
        read(table({"cases": [3, 5, "12%", 9]}))


def test_shares_have_no_thousands_and_zeros_settle_no_decimals():
    assert read(table({"percent": ["12", "9.500", "8.125"]})).percent.tolist() == [12, 9.5, 8.125]
    assert read(table({"gc_per_l": ["0", "9.500", "8.125"]})).gc_per_l.tolist() == [0, 9.5, 8.125]


def test_non_detects_are_zero_and_give_their_limits():
    cells = ["ND", "BDL", "<LOD", "< LOQ", "Not Detected", "<5", "< 0,5", "0,3", "7,5", "NA", "-99"]
    found = read(table({"N1 (gc/mL)": cells}, sep=";"))
    np.testing.assert_array_equal(found["N1 (gc/mL)"], [0] * 7 + [0.3, 7.5, np.nan, np.nan])
    assert found["N1_gc_mL_limit"].tolist()[:9] == [0.5] * 5 + [5, 0.5, 0, 0.5]
    assert "on 7 row(s), is read as too low to measure" in said(found)
    assert list(found.attrs["holds"]) == ["N1 (gc/mL)"]


def test_nd_is_missing_among_counts_or_when_declared():
    assert np.isnan(read(table({"cases": [4, "ND", 6]})).cases[1])
    assert np.isnan(read(table({"gc_per_l": [4, "ND", 6]}), missing=["ND"]).gc_per_l[1])
    with pytest.raises(InputError, match="<5"):
        read(table({"cases": [4, "<5", 6]}))


def test_a_job_has_its_derived_columns_in_a_file_that_needs_none():
    found = as_job(table({"y": LEVELS}), "y", "concentration", ("y_limit", "replicates"))
    assert (found.table.y_limit == 0).all()
    assert (found.table.replicates == 1).all()


def test_hidden_counts_are_at_most_one_less():
    text = table({"cases": [0, "<5", "<=3", 12, "<5"]})
    found = as_job(text, "cases", None, ("cases_limit",), {"is_censored": True})
    assert found.table.to_numpy().T.tolist() == [[0, 0, 0, 12, 0], [0, 4, 3, 3, 4]]
    parts = table({"age": [*"ababab"], "cases": ["<5", "<5", "<5", 9, 7, 9]}, [0, 0, 7, 7, 14, 14])
    found = as_job(parts, "cases", None, ("cases_limit",), {"is_censored": True}, aggregate="sum")
    np.testing.assert_array_equal(found.table.cases, [0, np.nan, 16])
    assert found.table.cases_limit.iloc[0] == 8


def test_logarithms_may_be_negative_and_a_non_detect_is_under_all():
    text = table({"y": [-1, -1, -1, "<-1.5", "ND", 0, -999, 0.5]})
    found = as_job(text, "y", "concentration", ("y_limit",), {"is_logged": True})
    np.testing.assert_array_equal(found.table.y, [-1, -1, -1, -np.inf, -np.inf, 0, np.nan, 0.5])
    assert (found.table.y_limit.iloc[:6] == -1.5).all()
    assert "concentration" in understood(found)[0]


def test_replicates_are_averaged_unasked():
    columns = {"sample_id": [*"abcdefg"], "rep": [1, 2, 3, 1, 2, 1, 2], "gc_per_ml": [3, "ND", 6, "", 8, "<2", "<4"]}
    text = table(columns, [0, 0, 0, 3, 3, 7, 7])
    found = series_of(text, columns=("gc_per_ml",))
    assert found.table.to_dict("list") == {
        "gc_per_ml": [3, 8, 0],
        "replicates": [3, 1, 2],
        "gc_per_ml_limit": [2, 2, 2],
    }
    assert found.decided == {"aggregate": "mean"}
    assert as_job(text, "gc_per_ml", "concentration", ("replicates",)).table.replicates.tolist() == [3, 1, 2]
    assert list(as_job(text, "gc_per_ml", "concentration").table) == ["gc_per_ml"]


@pytest.mark.parametrize(("name", "labels"), [("site", [1, 2]), ("lab_id", [7, 8]), ("gene", "AB"), ("town", "AB")])
def test_rows_that_something_tells_apart_are_not_averaged_unasked(name, labels):
    text = table({name: [*labels] * 2, "gc_per_ml": [1, 3, 5, 9]}, [0, 0, 3, 3])
    with pytest.raises(InputError, match=f'{name}={labels[0]}.*aggregate = "mean"'):
        read(text)
    found = read(text, aggregate="mean", column="gc_per_ml")
    assert found.gc_per_ml.tolist() == [2, 7]
    assert f'"{name}"' in said(found)


def test_sites_that_never_share_a_date_get_a_warning():
    assert 'Warning: the rows differ in "plant"' in said(read(table({"plant": [*"AB"] * 5, "gc_per_l": LEVELS})))


def test_shares_are_not_added_nor_positives_averaged():
    text = table({"age": [*"abab"], "positive": [1, 3, 5, 9], "percent": LEVELS[:4]}, [0, 0, 7, 7])
    with pytest.raises(InputError, match="cannot be added up"):
        read(text, aggregate="sum", column="percent")
    assert read(text, aggregate="sum").iloc[:, 1:].to_dict("list") == {"positive": [4, 14]}
    with pytest.raises(InputError, match="would lose that number"):
        as_job(text, "positive", "prevalence", aggregate="mean")
    with pytest.raises(InputError, match="are for 2023-01-02"):
        as_job(text, "positive", "prevalence")


@pytest.mark.parametrize("days", [UNEVEN, [0, 7, 14, 21, 31, 35, 42, 49, 56, 59]])
@pytest.mark.parametrize("time", ["date", "sample_start"])
def test_samples_keep_their_days(days, time):
    columns = {"gc_per_l": LEVELS, "flow": np.round(900 * LEVELS[::-1]), "upper": np.round(40 * LEVELS)}
    found = series_of(table(columns, days, time), absent="zero")
    assert found.table.index.strftime("%F").tolist() == dates(days)
    assert np.isnan(found.meanings["gc_per_l"].lengths).all()


def test_absent_zeros_of_counts_add_no_sample():
    found = series_of(table({"cases": range(1, 11), "gc_per_l": LEVELS}, UNEVEN), absent="zero")
    assert (found.table.cases.count(), found.table.gc_per_l.count()) == (36, 10)


@pytest.mark.parametrize("signal", ["share", "concentration", "prevalence", "antibodies", "variant"])
@pytest.mark.parametrize(("time", "shift"), [("week_start", 6), ("week_ending", 0)])
def test_a_week_is_seven_days_whatever_the_gaps(signal, time, shift):
    days = np.array([0, 28, 56, 84, 91, 119, 147, 175])
    text = table({"y": [1, 2, 3, 2, 1, 3, 2, 1], "tested": [40] * 8}, days, time)
    for found in (
        series_of(text, holds="current", signal=signal),
        as_job(text, "y", signal, ("tested",)),
        as_job(text, "y", signal, ("tested",), {"period": 7}),
    ):
        assert found.table.index.strftime("%F").tolist() == dates(days + shift)
        assert (found.meanings["y"].lengths == 7).all()


def test_numbered_weeks_and_months_of_a_survey():
    weeks = as_job("week,y\n2023-W01,3\n2023-W05,4\n2023-W06,9\n", "y", "antibodies")
    assert weeks.meanings["y"].lengths.tolist() == [7, 7, 7]
    for text in ("month,y\n2023-01,3\n2023-02,4\n2023-06,9\n", "date,y\n2023-01-01,3\n2023-02-01,4\n2023-06-01,9\n"):
        months = as_job(text, "y", "antibodies")
        assert (months.meanings["y"].lengths.tolist(), months.table.index[-1].day) == ([31, 28, 30], 30)


@pytest.mark.parametrize(
    ("days", "length"), [([0, 7, 14, 35, 42, 49], 7), ([0, 7, 14, 21, 28, 36, 42, 49, 56], 7), ([0, 1, 2, 3, 4, 7], 1)]
)
def test_a_share_is_the_mean_of_its_step(days, length):
    found = as_job(table({"y": LEVELS[: len(days)]}, days), "y", "share")
    assert (found.meanings["y"].lengths == length).all()
    assert found.table.index.strftime("%F").tolist() == dates(days)


@pytest.mark.parametrize(
    ("name", "step", "span", "days"), [("percent_visits_smoothed", 7, "3 weeks", 21), ("gc_per_l_7day_avg", 1, 7, 7)]
)
def test_moving_means_are_thinned(name, step, span, days):
    values = np.exp(np.sin(np.arange(22) / 5))
    text = table({name: values}, step * np.arange(22))
    found = series_of(text)
    assert rolling_keys(found.meanings) == {"average": span}
    signal = found.meanings[name].signal
    for meaning in (found.meanings[name], as_job(text, name, signal, average=span).meanings[name]):
        rows = np.flatnonzero(~meaning.passed_over)
        assert rows.tolist() == list(range(days // step, 22, days // step))
        assert (meaning.values[rows] == values[rows]).all()
        assert (meaning.lengths[rows] == days).all()


def test_a_mean_of_replicates_is_no_moving_mean():
    assert series_of(table({"avg_conc": LEVELS}, range(10))).meanings["avg_conc"].rolling is None


def test_log_base():
    values = np.array([7.8, 8.3, 9.1])
    names = ["gc_per_ml", "log10_conc", "Log2 copies", "ln(gc/L)", "log_genome_copies_per_ml", "catalog"]
    assert [companions.log_base(name, values) for name in names] == [None, 10, 2, "e", "e", None]
    for name in ("log_conc", "log_copies_per_l"):
        with pytest.raises(InputError, match="--logged"):
            companions.log_base(name, values - 3)


def test_companions_by_their_headings():
    headings = ["RNA_flow_per_100000", "flow_rate", "pcr_target_flowpop_lin", "pcr_target_below_lod", "lod_sewage"]
    headings += ["loq", "population_served", "anteil_bev", "unter_bg"]
    assert companions.flow_column(headings) == "flow_rate"
    assert companions.limit_column(headings) == "lod_sewage"
    assert companions.site_population_column(headings) == "population_served"
    assert companions.trials_column(headings) is None
    for names in ("tested positive_tests", "sequenced alpha total", "total n", "n positive", "n_tests pct_tested"):
        assert companions.trials_column(names.split()) == names.split()[0]
    assert companions.flow_column(["flow_a", "flow_b"]) is None


def test_a_formula_can_name_any_heading():
    found = as_job(table({"y": LEVELS, "Flow (MGD)": range(10)}), "y", "concentration", ("Flow_MGD",))
    assert found.table.Flow_MGD.tolist() == list(range(10))


def nwss():
    """Two plants in the layout of the CDC's NWSS. The second changes its laboratory, and one day has two samples."""
    return table(
        {
            "sewershed_id": [11] * 5 + [12] * 5,
            "wwtp_jurisdiction": ["ca"] * 10,
            "population_served": [9000] * 5 + [50000] * 5,
            "sample_id": [f"s{number}" for number in range(10)],
            "sample_location": ["wwtp"] * 10,
            "major_lab_method": [1] * 8 + [2] * 2,
            "flow_rate": LEVELS[::-1],
            "pcr_target": ["sars-cov-2"] * 10,
            "pcr_target_avg_conc": LEVELS,
            "pcr_target_units": ["log10 copies/l wastewater"] * 5 + ["copies/l wastewater"] * 5,
            "lod_sewage": [1] * 10,
            "pcr_target_below_lod": ["no"] * 9 + ["yes"],
            "date_updated": ["2023-06-01"] * 10,
        },
        [0, 1, 1, 2, 3, 0, 1, 2, 3, 4],
        "sample_collect_date",
    )


def test_the_layout_of_nwss():
    column = "pcr_target_avg_conc"
    found = series_of(nwss(), where={"sewershed_id": ["11"]}, columns=(column,))
    assert found.table[column].tolist() == pytest.approx([1.21, 2.2, 2.02, 3.85])
    assert companions.log_base(f"{column} {found.units[column]}", LEVELS) == 10
    assert samplers(Path("data.csv"), ReadSettings(columns=(column,))) == [
        {"sewershed_id": site, "major_lab_method": method} for site, method in [("11", "1"), ("12", "1"), ("12", "2")]
    ]
    assert samplers(Path("data.csv"), ReadSettings(where={"sewershed_id": ["11"]})) == []
    everything = series_of(nwss(), where={"sewershed_id": ["11"]})
    assert [name for name, meaning in everything.meanings.items() if meaning.signal] == [column]


def test_the_layout_of_amelag():
    columns = {"standort": [*"AAAAABBBBB"], "bundesland": ["BY"] * 10, "viruslast": [*1e4 * LEVELS[:9], "NA"]}
    columns |= {"einwohner": [9000] * 10, "laborwechsel": ["nein"] * 10, "typ": ["SARS-CoV-2"] * 10}
    text = table({**columns, "unter_bg": ["nein"] * 10}, [0, 2, 7, 9, 14] * 2, "datum", "\t")
    found = series_of(text, where={"standort": ["B"]})
    assert (found.meanings["viruslast"].signal, found.table.viruslast.count()) == ("concentration", 4)
    assert samplers(Path("data.csv"), ReadSettings()) == [{"standort": "A"}, {"standort": "B"}]
    assert companions.site_population_column(found.headings) == "einwohner"


def test_the_layout_of_rivm():
    columns = {"Version": [2] * 10, "Date_of_report": ["2023-06-01"] * 10, "RWZI_AWZI_code": [1008] * 5 + [1012] * 5}
    columns |= {"RWZI_AWZI_name": [*"AAAAABBBBB"], "RNA_flow_per_100000": (1e13 * LEVELS).astype(int)}
    text = table(columns, [0, 2, 7, 9, 14] * 2, "Date_measurement", ";")
    found = series_of(text, where={"RWZI_AWZI_name": ["A"]})
    assert found.meanings["RNA_flow_per_100000"].signal == "concentration"
    assert found.table.index.strftime("%F").tolist() == dates([0, 2, 7, 9, 14])
    assert companions.flow_column(found.headings) is None
    assert len(samplers(Path("data.csv"), ReadSettings())) == 2


def test_a_round_long_before_the_others_stays():
    found = as_job(table({"y": range(12)}, [-330, *range(0, 77, 7)]), "y", "antibodies")
    assert found.table.y.tolist() == list(range(12))
