"""Models written out for variants, against equations that are written here by hand."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import calib
from calib.base.errors import InputError
from calib.models.variants import VariantRequest, with_variants
from tests.builders import builtin

VALUES = {"N": 1e6, "I0": 100, "beta": 0.25, "sigma": 0.3, "gamma": 0.2, "R_ratio": 1.6, "first_odds": 0.02}


def by_hand(days):
    """S, and each strain's E and I."""
    ratios, shares = np.array([1, 1.6]), np.array([1, 0.02]) / 1.02

    def slopes(_, y):
        infections = 0.25 * ratios * y[0] * y[3:] / 1e6
        return [-infections.sum(), *(infections - 0.3 * y[1:3]), *(0.3 * y[1:3] - 0.2 * y[3:])]

    start = [1e6 - 200, *(100 * shares), *(100 * shares)]
    return solve_ivp(slopes, (0, days), start, t_eval=np.arange(days + 1), rtol=1e-10, atol=1e-10).y


def test_two_strains_share_the_susceptible():
    table = calib.simulate("two-strain", 200, set=VALUES)
    assert pytest.approx(by_hand(200), rel=1e-4) == table[["S", "E_old", "E_new", "I_old", "I_new"]].to_numpy().T


def test_re_is_that_of_the_present_mix_and_not_of_the_fittest():
    susceptible, _, _, old, new = by_hand(200)
    expected = 0.25 / 0.2 * susceptible / 1e6 * (old + 1.6 * new) / (old + new)
    assert calib.simulate("two-strain", 200, set=VALUES).Re.to_numpy() == pytest.approx(expected, rel=1e-4)


def test_strains_that_do_not_differ_are_the_plain_model():
    plain = {name: value for name, value in VALUES.items() if name not in ("R_ratio", "first_odds")} | {"E0": 100}
    one, two = calib.simulate("seir", 150, set=plain), calib.simulate("two-strain", 150, set=plain | {"R_ratio": 1})
    assert (two.I_old + two.I_new).to_numpy() == pytest.approx(one.I.to_numpy(), rel=1e-4)


@pytest.mark.parametrize(
    ("asked", "said"),
    [
        (VariantRequest(["old"]), "Name from 2 to"),
        (VariantRequest(["old", "old"]), "each once"),
        (VariantRequest(["old", "BA.2"]), "as in BA_2"),
        (VariantRequest(["old", "new"], {"old": 5}), "after the first"),
        (VariantRequest(["old", "new"], is_logistic=True), "variant-shares"),
    ],
)
def test_variants_that_cannot_be_written_out_are_refused(asked, said):
    with pytest.raises(InputError, match=said):
        with_variants(builtin("seir"), asked)
