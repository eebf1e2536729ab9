import math
from datetime import date

import pytest
from scipy import stats

import calib
from calib.base import bundled
from calib.base.diseases import ASSUMED, GENERAL_FIGURES, Duration, Range, disease_named, diseases
from calib.base.errors import InputError

FIGURES = {f"general.{field}": figure for field, figure in GENERAL_FIGURES.items()} | {
    f"{name}.{field}": figure for name, disease in diseases().items() for field, figure in disease.figures().items()
}


@pytest.mark.parametrize("key", FIGURES)
def test_a_figure_is_possible_and_says_what_it_rests_on(key):
    figure, field = FIGURES[key], key.partition(".")[2]
    if field in ("generation_time", "incubation", "shedding", "positive", "late_positive") or "onset_to_" in field:
        assert isinstance(figure, Duration) and figure.mean > 0
        assert figure.sd > 0 if figure.sd is not None else field == "generation_time"
        assert (figure.low, figure.high) == (None, None) or 0 < figure.low < figure.mean < figure.high
    else:
        assert isinstance(figure, Range) and 0 < figure.low < figure.high
        assert figure.high <= 1 or field in ("r0", "immunity_days", "positive_days", "antibody_half_life")
        assert figure.how
    if figure.source == ASSUMED:
        assert figure.how and not figure.seen_in and field not in ("generation_time", "incubation")
    else:
        assert figure.source and figure.seen_in


@pytest.mark.parametrize("disease", diseases().values(), ids=diseases())
def test_a_diseases_figures_agree_with_each_other(disease):
    assert disease.model in bundled.files("model")
    assert disease.fatality.low < disease.admitted.low and disease.fatality.high < disease.admitted.high
    if disease.onset_to_death:
        assert disease.onset_to_admission.mean < disease.onset_to_death.mean
    if disease.immune_since or disease.r0:
        assert disease.immune
    if disease.r0:
        assert disease.immune.low < 1 - 1 / disease.r0.low < 1 - 1 / disease.r0.high < disease.immune.high


def test_no_name_belongs_to_two_diseases():
    for name, disease in diseases().items():
        assert {disease_named(other).name for other in (name, *disease.names)} == {name}


@pytest.mark.parametrize(
    ("written", "name"),
    [
        (" SARAMPION ", "measles"),
        ("sarampio\u0301n", "measles"),
        ("Sarampo", "measles"),
        ("tosferina", "pertussis"),
        ("coqueluche", "pertussis"),
        ("COVID 19", "covid-19"),
        ("covid_19_omicron", "covid-19-omicron"),
        ("SARS‑CoV‑2", "covid-19"),
        ("SARS-CoV", "sars"),
        ("ébola", "ebola"),
        ("cólera", "cholera"),
        ("viruela simica", "mpox"),
        ("chikunguña", "chikungunya"),
        ("vsr", "rsv"),
        ("gripe", "influenza"),
    ],
)
def test_a_disease_is_found_however_its_name_is_written(written, name):
    assert disease_named(written).name == name


# Rubéola is rubella, though rubeola is measles in English; viruela is smallpox; SRAG is any severe respiratory illness.
@pytest.mark.parametrize("name", ["rubéola", "viruela", "SRAG", "general", "", "-"])
def test_another_diseases_name_is_refused(name):
    with pytest.raises(InputError, match=r"not in the table.*Known: chikungunya, cholera"):
        disease_named(name)


def test_a_misspelt_name_gets_a_guess_and_another_disease_none():
    with pytest.raises(InputError, match='Did you mean "measles"'):
        disease_named("sarampon")
    with pytest.raises(InputError, match=r"instead\. Known"):
        disease_named("mumps")


def test_immunity_is_expected_where_many_have_it():
    always = {name for name, disease in diseases().items() if disease.immune and not disease.immune_since}
    assert always >= {"measles", "influenza", "rsv", "dengue", "pertussis", "covid-19-delta", "covid-19-omicron"}
    assert date(2020, 9, 1) < disease_named("covid-19").immune_since < date(2021, 7, 1)
    assert not any(disease_named(name).immune for name in ("ebola", "mers", "sars"))
    measles = disease_named("measles").immune
    assert measles.low < 0.87 and measles.high > 0.95  # Gaines County in 2025; London before the vaccine


@pytest.mark.parametrize("name", ["covid-19", "measles", "ebola", "sars", "mers", "mpox"])
def test_a_traced_outbreak_may_have_found_every_infection(name):
    assert disease_named(name).reported.high == 1


@pytest.mark.parametrize(
    ("name", "median", "dispersion"),
    [
        ("covid-19", math.exp(1.63), math.exp(0.5)),
        ("influenza", 1.4, 1.51),
        ("rsv", 4.4, 1.24),
        ("measles", 12.5, 1.23),
        ("cholera", 1.4, 1.98),
        ("dengue", math.exp(1.75), math.exp(13.7**-0.5)),
        ("zika", 5.9, 1.5),
        ("sars", 4.0, 1.81),
    ],
)
def test_an_incubation_has_the_moments_of_its_published_lognormal(name, median, dispersion):
    published, incubation = stats.lognorm(math.log(dispersion), scale=median), disease_named(name).incubation
    assert (incubation.mean, incubation.sd) == pytest.approx((published.mean(), published.std()), rel=0.025)


def test_the_variants_generation_times_are_of_one_kind():
    for name in ("delta", "omicron"):
        assert disease_named(name).generation_time.how.startswith("intrinsic")


@pytest.mark.parametrize("name", [*diseases(), "general"])
def test_list_shows_every_figure_with_its_notes(name, cli):
    shown = " ".join(cli("list", name).out.split())
    figures = GENERAL_FIGURES if name == "general" else diseases()[name].figures()
    for field, figure in figures.items():
        assert f"{field}: {figure} Source {figure.source}" in shown
        assert figure.seen_in in shown and figure.how in shown
    assert calib.list(name).figure.tolist() == list(figures)


def test_list_takes_other_names_and_gives_numbers(cli):
    assert "on or after 2021-01-01" in cli("list", "COVID").out
    assert "fatality: 0.000005 to 0.002" in cli("list", "gripe").out
    table = calib.list("sarampo").set_index("figure")
    assert table.loc["r0", ["low", "high"]].tolist() == [12, 18]
    assert table.loc["generation_time", ["mean", "sd"]].tolist() == [11.7, 2.2]


def test_list_refuses_an_unknown_disease(cli):
    outcome = cli("list", "denge")
    assert outcome.code == 2 and 'no disease "denge". Did you mean "dengue"?' in outcome.err
