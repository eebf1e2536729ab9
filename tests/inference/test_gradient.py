"""The reverse pass against central differences of the log posterior, which the ordinary solver gives."""

import numpy as np
import pandas as pd
import pytest

from calib.base import bundled
from calib.inference.gradient import Gradient, gradient_near
from calib.inference.observations.laws import LAWS
from calib.inference.optimise.linearisation import LogPosterior
from calib.inference.priors.families import FAMILIES
from calib.inference.sampling.hmc.reparameterisation import Reparameterisation
from calib.models.expressions.graph import COUNTERS
from calib.models.expressions.parser import FUNCTIONS
from tests.builders import builtin, job_from

DAYS = np.arange(1, 23)
DATA = pd.DataFrame({"day": DAYS, "y": 5 + DAYS + DAYS**2 % 7, "mobility": 1 + 0.3 * np.sin(DAYS)})
SIR = 'model = "sir"\n[parameters]\nN = 1e4\nI0 = "lognormal(20, 1)"\ngamma = "lognormal(0.2, 0.5)"\n'
BETA, SD = 'beta = "lognormal(0.3, 0.5)"\n', 'sd = "halfnormal(0.3)"\n'
WALK = '[walk.beta]\nevery = 4\nsd = "sd"\n'


def observing(mean="new(infection)", noise="poisson", more=""):
    return f'[[observe]]\ncolumn = "y"\nmodel = "{mean}"\nnoise = "{noise}"\n{more}\n'


def problem_of(text, data=DATA, solver='[solver]\nmethod = "rk4"\nstep = 0.125'):
    return job_from(text + solver, data).problem


def log_density(problem, unbounded):
    points = problem.prior.natural(unbounded)
    return problem.log_weight(points) + problem.prior.log_density(points) - problem.prior.unbounded(points)[1].sum(1)


def differences(function, point):
    steps = 1e-5 * np.eye(len(point))
    return (function(point + steps) - function(point - steps)) / 2e-5


def assert_right(problem, sets=3):
    start = problem.prior.unbounded(problem.start[None])[0]
    points = start + 0.05 * np.random.default_rng(0).standard_normal((sets, start.shape[1]))
    gradients = Gradient(problem, problem.simulator.fixed_step or 1 / 16)(points)[0]
    for point, found in list(zip(points, gradients, strict=True))[-3:]:
        expected = differences(lambda near: log_density(problem, near), point)
        assert np.isfinite(expected).all()
        assert found == pytest.approx(expected, rel=2e-5, abs=1e-6 * np.abs(expected).max())


@pytest.mark.parametrize("name", [name for name in bundled.files("model") if builtin(name).reproduction])
def test_every_built_in_model_by_all_its_parameters(name):
    model = builtin(name)
    used = model.names_used([])
    free = [f'{key} = "lognormal({value}, 0.3)"' for key, value in model.parameters.items() if value and key in used]
    mean = " + ".join(model.reproduction.infected)
    text = "\n".join([f'model = "{name}"\n[parameters]', *free, observing(mean, "lognormal(1)")])
    assert_right(problem_of(text, solver="") if model.stepping == "daily" else problem_of(text))


def test_every_function_in_the_rates_and_in_an_observation():
    terms = (
        "exp(-a * I / 50) + log(2 + a * I) / 9 + sqrt(a * R) / 9 + abs(a - t / 9.3) + sin(a * t)^2 + cos(a * t / 3)^2"
        " + tanh(a * I / 40) + min(a, I / 30) + max(a, t / 11.1) + (R / 100)^a + a^(t / 20)"
        " + steps(t, a, 4.5, 2 * a) + ramp(t, 2.5, a, 9.5, a^2)"
    )
    assert [name for name in FUNCTIONS if f"{name}(" not in terms] == ["day", *COUNTERS]
    define = f'a = "lognormal(0.7, 0.5)"\n[define]\nall = "{terms}"\nbeta = "all / 25"\n'
    assert_right(problem_of(SIR + define + observing("all * new(infection) / 9 + total(removal) / 20")))


@pytest.mark.parametrize("law", [name for name, law in LAWS.items() if not law.is_exact])
@pytest.mark.parametrize("varying", ["", " + I / 50"])
def test_every_noise_law_by_its_mean_and_its_arguments(law, varying):
    names = ["first", "second"][: len(LAWS[law].arguments)]
    medians = [2000 if argument == "trials" else 3 for argument in LAWS[law].arguments]
    free = "".join(f'{name} = "lognormal({median}, 0.3)"\n' for name, median in zip(names, medians, strict=True))
    noise = f"{law}({', '.join(name + varying for name in names)})"
    assert_right(problem_of(SIR + BETA + free + observing(noise=noise)))


PRIORS = [
    '{ prior = "normal(0.3, 0.2)" }',
    '{ prior = "normal(0.3, 0.2)", max = 0.9 }',
    '{ prior = "halfnormal(0.5)", min = 0.1, max = 2 }',
    '"lognormal(0.3, 0.5)"',
    '"uniform(0.1, 0.8)"',
    '"loguniform(0.05, 2)"',
    '"exponential(3)"',
    '"gamma(2, 5)"',
    '"beta(2, 3)"',
    '"beta(4e-4, 2)"',
]


@pytest.mark.parametrize("prior", PRIORS)
def test_every_prior(prior):
    assert all(any(f'"{family}(' in text for text in PRIORS) for family in FAMILIES)
    assert_right(problem_of(f"{SIR}beta = {prior}\n{observing()}"))


CHANGES = """first = "uniform(5.2, 9.9)"
second = "uniform(12.1, 17)"
low = "lognormal(0.1, 0.5)"
[define]
beta = "steps(t, 0.4, first, low, second, 0.3) * ramp(t, first, 1, second + 2, 0.5 + low)"
"""
SHARE = 'share = "beta(3, 2)"\n'
JOBS = {
    "free days of steps and ramps": CHANGES + observing(),
    "a free first day": BETA + 't0 = "uniform(0.1, 0.8)"\n[outbreak]\nbegan = "t0"\n' + observing(),
    "an input": 'b = "lognormal(0.3, 1)"\n[define]\nbeta = "b * mobility"\n' + observing("mobility * new(infection)"),
    "a walk and weekdays": BETA + SD + WALK + observing(more="weekday = true"),
    "weekdays of a state": BETA + observing("I", more="weekday = true"),
    "a walk towards Re = 1": BETA + SD + 'k = "beta(5, 2)"\n' + WALK + 'keep = "k"\ntowards = "Re = 1"\n' + observing(),
    "a share's walk towards its start": BETA
    + SHARE
    + '[walk.share]\nevery = 2.5\nsd = 0.2\nkeep = 0.5\ntowards = "share"\n'
    + observing("share * new(infection)"),
    "three walks": BETA
    + SHARE
    + SD
    + '[walk.transmission]\nsd = "sd"\n[walk.gamma]\nevery = 10\nsd = "sd / 2"\n[walk.share]\nevery = 3\nsd = 0.1\n'
    + observing("share * gamma * I"),
}


@pytest.mark.parametrize("kind", JOBS)
def test_rates_that_move(kind):
    assert_right(problem_of(SIR + JOBS[kind]), sets=35)


def test_weekdays_within_longer_periods():
    data = DATA[DAYS % 7 != 5].assign(y=DATA.y.cumsum())
    assert_right(problem_of(SIR + BETA + observing(more="weekday = true\ncumulative = true"), data))


def test_fixed_steps_follow_the_adaptive_solver_across_a_change():
    assert_right(problem_of(SIR + CHANGES + observing(), solver="[solver]\ntolerance = 1e-12"))


@pytest.mark.parametrize("kind", ["a walk towards Re = 1", "three walks"])
def test_the_chart_with_its_steering_has_the_right_gradient_and_volume(kind):
    text = SIR + 'size = "lognormal(20, 1)"\n' + JOBS[kind].replace("poisson", "negbin(size)")
    problem = problem_of(text)
    chart = Reparameterisation(
        Gradient(problem, 0.125), LogPosterior(problem), problem.prior.unbounded(problem.start[None])[0][0]
    )

    def density(positions):
        points = chart.points(positions)
        return problem.log_weight(points) + problem.prior.log_density(points) + chart.log_volume(positions, points)

    positions = 0.2 * np.random.default_rng(0).standard_normal((2, len(problem.names)))
    assert chart.positions(chart.points(positions)) == pytest.approx(positions, abs=1e-7)
    for position, gradient in zip(positions, chart.log_density_gradient(positions)[0], strict=True):
        assert gradient == pytest.approx(differences(density, position), rel=1e-4, abs=1e-4)
    volumes = [np.linalg.slogdet(differences(chart.points, position)).logabsdet for position in positions]
    assert np.diff(chart.log_volume(positions, chart.points(positions))) == pytest.approx(np.diff(volumes), abs=1e-5)


def test_faster_rates_get_shorter_steps_and_a_stiff_model_none():
    def gradient(sigma):
        problem = problem_of(f'model = "seir"\n[parameters]\nsigma = {sigma}\n{BETA}{observing("I")}', solver="")
        return gradient_near(problem, np.array([[0.2], [0.25]]))

    assert gradient(0.3).step == 1
    assert 0.1 < gradient(5).step < 0.6
    assert gradient(500) is None


@pytest.mark.parametrize(
    "chain",
    [
        'delay = { mean = "m", sd = "m / 2 + s" }',
        'delay = { mean = "m", sd = "s", law = "lognormal" }\nweekday = true\nincomplete = [0.2, 0.5, 0.3]',
        'delay = [0.1, 0.5, 0.4]\nweekday = true\nincomplete = { mean = "m", sd = "s" }',
        'delay = { mean = "m", sd = "s" }\nincomplete = "estimate"',
    ],
)
@pytest.mark.parametrize("mean", ["new(infection)", "new(infection) + new(removal) * I / 50"])
def test_the_reporting_chain(chain, mean):
    free = 'm = "lognormal(3, 0.2)"\ns = "lognormal(2, 0.2)"\nsize = "lognormal(9, 1)"\n'
    older = DATA[:-2].assign(y=DATA.y - 9 * (DAYS > 17), as_of=20)
    data = pd.concat([older, DATA.assign(as_of=22)]) if "estimate" in chain else DATA
    text = SIR + BETA + SD + free + WALK + observing(mean, "negbin(size)", chain) + '[data]\ntime = "day"\n'
    assert_right(problem_of(text + 'reported = "as_of"\n' if "estimate" in chain else text, data))


def test_a_delayed_total_between_the_stops_of_another_series():
    other = DATA.assign(day=DAYS + 0.5, z=DATA.y, y=np.nan)
    text = SIR + BETA + observing("total(infection)", more="delay = { mean = 4, sd = 2 }")
    assert_right(problem_of(text + observing("I").replace('"y"', '"z"'), pd.concat([DATA, other]).sort_values("day")))
