import numpy as np
import pandas as pd
import pytest

import calib
from benchmarks.verdicts import Outbreak
from calib.base import bundled
from calib.fitting.estimation import optimise, sample_posterior
from calib.inference.sampling.hmc.rounds import HamiltonianState
from tests.builders import job_from, write

ODIN = pd.read_csv(bundled.files("dataset")["odin-sir"])["cases"].to_numpy()
PRIORS = 'N = 1000\nI0 = 10\nbeta = "exponential(2)"\ngamma = "exponential(3.3333)"'


def table(cases, **columns):
    return pd.DataFrame({"day": np.arange(len(cases)) + 1, "cases": cases, **columns})


def text(parameters=PRIORS, method="linear-noise", more=""):
    return f"""
        model = "sir"
        data = {{ start = 0, file = "cases.csv" }}
        solver = {{ method = "{method}" }}
        mcmc = {{ ess = 1000 }}
        observe = [{{ column = "cases", model = "new(infection)", noise = "poisson", cumulative = false }}]
        {more}
        [parameters]
        {parameters}
    """


def fitted(cases, folder=".", **options):
    write(f"{folder}/cases.csv", (cases if isinstance(cases, pd.DataFrame) else table(cases)).to_csv(index=False))
    return calib.fit(write(f"{folder}/job.toml", text(**options)), out=f"{folder}/run", force=True)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return fitted(ODIN, tmp_path_factory.mktemp("odin"))


@pytest.mark.statistical
def test_r0_is_about_that_of_a_particle_filter(run):
    exact = calib.fit(write("job.toml", text(method="stochastic")), data=table(ODIN)).table.loc["R0"]
    assert run.table.loc["R0", "q50"] == pytest.approx(exact["q50"], abs=exact["sd"] / 2)
    assert run.table.loc["R0", "sd"] == pytest.approx(exact["sd"], rel=0.25)
    assert "chance-matters" not in [finding["code"] for finding in run.summary["verdict"]["findings"]]
    assert not [name for name in run.table.index if "noise" in name]


@pytest.mark.system
def test_the_daily_infections_keep_to_the_data(run):
    series = pd.read_csv(run.folder / "series.csv").query("series == 'infections'")
    assert series["q50"].sum() == pytest.approx(ODIN.sum(), rel=0.05)
    assert series["q97.5"].max() < 1.5 * ODIN.max()


@pytest.mark.system
def test_a_run_goes_on_as_any_other(run):
    assert calib.verify(run).status == "identical"
    assert len(calib.forecast(run, 7).table) == 7
    answer = calib.scenario(run, 60, ["closed @ 5: beta = 0.5 * beta"], final="total(infection)").table
    assert answer["averted_q2.5"].dropna().iloc[-1] > 0
    later = calib.refit(run, table(np.append(ODIN, [3, 1, 2, 0, 1, 0, 0])), out="later")
    assert later.draws.shape[1] > run.draws.shape[1]
    assert later.table.loc["R0", "q50"] == pytest.approx(run.table.loc["R0", "q50"], abs=run.table.loc["R0", "sd"])


@pytest.mark.system
def test_export(run):
    xarray = pytest.importorskip("xarray")
    with xarray.open_datatree(calib.export(run, out="run.nc")) as tree:
        assert float(tree["posterior"]["R0"].std()) == pytest.approx(run.table.loc["R0", "sd"], rel=0.01)
        assert tree["log_likelihood"]["cases"].shape[-1] == len(ODIN)


def test_a_resumed_fit_has_the_same_draws():
    optimum, states = optimise(job_from(text(), table(ODIN))), []
    whole = sample_posterior(optimum, cores=1, between_rounds=states.append)
    resumed = sample_posterior(optimum, cores=2, resume=HamiltonianState.from_arrays(states[-1].to_arrays()))
    assert np.array_equal(whole.draws["R0"], resumed.draws["R0"])


def test_where_few_of_many_cases_are_reported_it_comes_to_the_plain_fit():
    cases = np.random.default_rng(0).poisson(1e-4 * Outbreak(1e7, 2, 0.25, 2e4, False).expected_cases()[:50])
    job = text('N = 1e7\nI0 = "lognormal(2e4, 1)"\nbeta = "lognormal(0.5, 1)"\ngamma = 0.25')
    job = job.replace("new(infection)", "1e-4 * new(infection)")
    noisy, plain = (
        sample_posterior(optimise(job_from(version, table(cases))), cores=1).draws["R0"]
        for version in (job, job.replace("linear-noise", "auto"))
    )
    assert noisy.mean() == pytest.approx(plain.mean(), abs=0.15 * plain.std())
    assert noisy.std() == pytest.approx(plain.std(), rel=0.1)


@pytest.mark.statistical
def test_beside_a_walk():
    expected = Outbreak(1e6, 2.5, 0.25, 3, False, lambda day: 1 if day < 13 else 0.2).expected_cases()[:45]
    parameters = 'N = 1e6\nI0 = "lognormal(3, 1)"\nbeta = "lognormal(0.5, 1)"\ngamma = 0.25'
    cases = np.random.default_rng(0).poisson(expected)
    run = fitted(cases, parameters=parameters, more="walk.beta = { every = 7, sd = 0.5 }")
    effective = pd.read_csv(run.folder / "series.csv").query("series == 'Re'").set_index("t")
    assert effective.loc[5, "q2.5"] > 1 > effective.loc[30, "q97.5"]
    assert len(calib.forecast(run, 7).table) == 7


@pytest.mark.statistical
def test_with_imports():
    """Each of 10 imports a day leads to one local case in all, which is an R0 of a half."""
    rng = np.random.default_rng(0)
    cases = table(rng.poisson(10 - 10 * np.exp(-0.125 * np.arange(0.5, 60))), imported=10)
    parameters = 'N = 1e6\nI0 = 0\nbeta = "lognormal(0.25, 1)"\ngamma = 0.25'
    run = fitted(cases, parameters=parameters, more='imports = { column = "imported" }')
    assert 0.35 < run.table.loc["R0", "q2.5"] < 0.5 < run.table.loc["R0", "q97.5"] < 0.65


@pytest.mark.statistical
def test_superspreading_widens_r0(run):
    def width(k):
        job = text(f"{PRIORS}\nk = {k}").replace('"linear-noise"', '"linear-noise", dispersion = "k"')
        return sample_posterior(optimise(job_from(job, table(ODIN))), cores=1).draws["R0"].std()

    assert width(1) == pytest.approx(run.table.loc["R0", "sd"], rel=0.1)
    assert width(0.1) > 1.3 * width('"lognormal(3, 0.5)"')


@pytest.mark.parametrize(
    ("solver", "says"),
    [
        ('"linear-noise", dispersion = "kk"', 'no parameter "kk"'),
        ('"linear-noise", dispersion = 0', r"\[solver\] dispersion = 0\nThis must be a number above 0, or the name"),
        ('"stochastic", dispersion = 1', 'is for method = "linear-noise"'),
    ],
)
def test_a_bad_dispersion_is_refused(solver, says):
    with pytest.raises(calib.InputError, match=says):
        job_from(text().replace('"linear-noise"', solver), table(ODIN))


@pytest.mark.parametrize("k", ["0", "-2", '"normal(1, 1)"'])
def test_a_parameter_that_is_the_dispersion_must_be_above_0(k):
    with pytest.raises(calib.InputError, match=r'(?s)\[parameters\] k.*"k" must be above 0'):
        job_from(text(f"{PRIORS}\nk = {k}").replace('"linear-noise"', '"linear-noise", dispersion = "k"'), table(ODIN))
