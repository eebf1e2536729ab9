import numpy as np
import pytest
from scipy.optimize import fsolve

import calib
from calib.models.expressions.graph import Evaluator, evaluate
from calib.models.expressions.parser import parse
from calib.models.reproduction.next_generation import NextGeneration
from tests.builders import builtin, edited, model_from, write

VECTOR_BORNE = """
[parameters]
a = 0.3
b = 0.5
r = 0.1
m = 0.2
[states]
H = 0.01
M = 0
[equations]
H = "a * M * (1 - H) - r * H"
M = "b * H * (1 - M) - m * M"
[reproduction]
infected = ["H", "M"]
infections = { H = "a * M * (1 - H)", M = "b * H * (1 - M)" }
disease_free = {}
"""


def test_seirv_has_the_reference_r0_routes_and_re():
    result = calib.r0("seirv")
    assert pytest.approx(16.00207, abs=5e-6) == result.R0
    assert result.routes == pytest.approx({"E": 7.20583, "I": 2.91523, "V": 5.88101}, abs=5e-6)
    assert result.Re0 == pytest.approx(4.7376, abs=5e-5)
    assert result.warnings == []


def test_santa_marta_defaults():
    assert pytest.approx(4.285714, abs=5e-7) == calib.r0("sir-contacts").R0
    assert calib.simulate("sir-contacts", 60).Re.iloc[-1] == pytest.approx(4.28353, abs=5e-6)


@pytest.mark.parametrize("name", calib.list().query("kind == 'model' and name != 'variant-shares'").name)
def test_the_formula_gives_the_number(name):
    model, result = builtin(name), calib.r0(name)
    values = {key: model.default(key) for key in [*model.parameters, *model.definitions]}
    assert evaluate(parse(result.formula), values) == pytest.approx(result.R0, rel=1e-12)


def test_a_batch_matches_the_closed_form():
    rng = np.random.default_rng(0)
    p = {name: value * rng.lognormal(0, 1, 50) for name, value in builtin("seirv").parameters.items()}
    susceptible, leaving = 17.22 * p["N"] / 365000 / p["mu"], p["omega"] + p["gamma"] + p["mu"]
    via_v = susceptible * p["beta_V"] * p["xi1"] / p["sigma"] / (p["alpha"] + p["mu"])
    via_i = susceptible * p["beta_I"] * p["alpha"] / leaving / (p["alpha"] + p["mu"])
    result = NextGeneration(builtin("seirv")).basic(p)
    assert result.routes["V"] == pytest.approx(via_v)
    assert result.total == pytest.approx(susceptible * p["beta_E"] / (p["alpha"] + p["mu"]) + via_i + via_v)


@pytest.mark.parametrize("saturation", [1.515e-4, 1.0])
def test_re_is_one_at_the_endemic_equilibrium_although_contacts_saturate(saturation):
    model = builtin("seirv").changed({"c": saturation}, {})
    rates = Evaluator(list(model.rates.values()))

    def relative_rates(logs):
        return rates({**model.parameters, **dict(zip(model.states, np.exp(logs), strict=True))}) / np.exp(logs)

    guess = np.log([2e7, 3e3, 6e3, 3e7, 7e3] if saturation < 1 else [6e7, 10, 20, 1e5, 25])
    equilibrium = np.exp(fsolve(relative_rates, guess, xtol=1e-13))
    states = {name: np.array([[value]]) for name, value in zip(model.states, equilibrium, strict=True)}
    assert NextGeneration(model).effective(model.parameters, states, np.zeros(1)) == pytest.approx(1, rel=1e-6)


def test_infections_into_two_states_give_the_ross_macdonald_root():
    result = calib.r0(write("malaria.toml", VECTOR_BORNE))
    expected = np.sqrt(0.3 * 0.5 / (0.1 * 0.2))
    assert pytest.approx(expected) == result.R0
    assert result.routes == pytest.approx({"H": expected / 2, "M": expected / 2})
    assert evaluate(parse(result.formula), model_from(VECTOR_BORNE).parameters) == pytest.approx(expected)


def test_r0_uses_the_rates_of_day_zero_and_re_those_of_the_day():
    changing = {"beta": "steps(t, 0.5, 10, 0.1)", "N": 1e12}
    assert pytest.approx(2.5) == calib.r0("sir", set=changing).R0
    assert calib.simulate("sir", 11, set=changing).Re[[9, 10]].tolist() == pytest.approx([2.5, 0.5])


def test_one_undefined_draw_does_not_spoil_the_batch():
    model = builtin("sir")
    result = NextGeneration(model).basic({**model.parameters, "gamma": np.array([0.25, 0.0, np.nan, -1])})
    np.testing.assert_array_equal(result.total, [2, np.nan, np.nan, np.nan])


def test_imported_cases_bring_a_warning():
    path = write("imports.toml", edited("model", "sir", "[flows]", '[flows]\nimports = "-> I: 2"'))
    assert "no disease-free equilibrium" in calib.r0(path).warnings[0]
