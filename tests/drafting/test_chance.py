import tomllib

import numpy as np
import pandas as pd
import pytest

import calib
from benchmarks.verdicts import Outbreak
from tests.builders import write
from tests.epidemics import CASES


def drafted(cases, population, **options):
    data = write("cases.csv", pd.DataFrame({"day": np.arange(len(cases)) + 1, "new_cases": cases}).to_csv(index=False))
    return tomllib.loads(calib.init(data, "sir", population, force=True, **options).read_text(encoding="utf-8"))


def village(seed):
    return Outbreak(1500, 1.7, 0.2, 4, False).chance_cases(np.random.default_rng(seed))[:90].astype(int)


@pytest.mark.parametrize("seed", range(4))
def test_a_small_outbreak_gets_chance_and_no_walk(seed):
    tables = drafted(village(seed), 1500)
    assert tables["solver"] == {"method": "stochastic"} and "walk" not in tables


def test_chance_that_was_not_asked_for_is_announced_with_the_way_out(cli):
    drafted(village(0), 1500, chance=False)
    outcome = cli("init", "cases.csv", "--model", "sir", "--population", 1500, "--force")
    assert "may take some minutes" in outcome.err and "--no-chance" in outcome.err


def test_its_fit_holds_the_true_r0():
    drafted(village(0), 1500)
    run = calib.fit("cases.toml")
    assert run.table.loc["R0", "q2.5"] < 1.7 < run.table.loc["R0", "q97.5"]
    assert run.verdict == "ok"


def test_a_large_outbreak_gets_none_unless_asked():
    assert "solver" not in drafted(CASES.to_numpy(), 1e6, walk=False)
    assert "solver" in drafted(CASES.to_numpy(), 1e6, chance=True)
    assert "solver" not in drafted(village(0), 1500, chance=False)


def test_a_lockdown_in_a_small_outbreak_still_gets_a_walk():
    expected = Outbreak(1e6, 2.5, 0.25, 3, False, lambda day: 1 if day < 13 else 0.2).expected_cases()[:45]
    tables = drafted(np.random.default_rng(0).poisson(expected), 1e6, reported_share=1)
    assert "walk" in tables and "solver" not in tables


def test_chance_and_a_walk_exclude_each_other():
    with pytest.raises(calib.InputError, match="--walk or --chance"):
        drafted(village(0), 1500, chance=True, walk=True)
