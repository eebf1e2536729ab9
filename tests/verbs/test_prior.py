import json
from pathlib import Path

import pytest
from scipy import stats


def test_prior_only_gives_the_priors_own_r0(cli):
    outcome = cli("fit", "santa-marta", "--prior-only", "--json", "--out", "prior")
    (r0,) = (row for row in json.loads(outcome.out)["table"] if row["name"] == "R0")
    shares = stats.lognorm(2**0.5, scale=0.09 / 0.021).cdf([r0["q2.5"], r0["q50"], r0["q97.5"]])
    assert shares == pytest.approx([0.025, 0.5, 0.975], abs=0.02)
    assert Path("prior/figure.png").exists()
