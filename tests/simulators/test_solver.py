import numpy as np
import pytest

import calib
from calib import InputError, Simulator, Status
from calib.simulators.compiled import CompiledSimulator, Solver
from tests.builders import builtin, model_from


def states_at(model, day, names, **parameters):
    series = CompiledSimulator(model).simulate(parameters, np.array([day])).series
    return [series[name][0, 0] for name in names]


@pytest.mark.parametrize(
    ("model", "day", "names", "expected"),
    [
        ("seirv", 23, "EIRV", [1911.3238, 743.95973, 153.43356, 3481.6147]),
        ("seirv", 300, "EIRV", [16374.985, 30560.455, 520258.42, 37667.530]),
        ("sir-contacts", 31, "SIR", [479820.690, 25.470933, 6.839308]),
        ("sir-contacts", 652, "R", [472775.25]),
    ],
)
def test_reference_states_at_the_tolerance_used_in_fits(model, day, names, expected):
    assert states_at(builtin(model), day, names) == pytest.approx(expected, rel=1e-5)


def test_seirv_peaks_where_the_reference_does():
    infected = calib.simulate("seirv", 300).I
    assert (infected.idxmax(), infected.max()) == (130, pytest.approx(31209.7, rel=1e-5))


def test_it_is_a_simulator():
    assert isinstance(CompiledSimulator(builtin("sir")), Simulator)


def test_counted_flows_are_the_changes_between_times():
    times = np.array([0, 1, 8, 8.5, 40])
    series = CompiledSimulator(builtin("sir"), ["infection"]).simulate({}, times).series
    assert series["new(infection)"][0] == pytest.approx(-np.diff(series["S"][0], prepend=999), rel=1e-9)


@pytest.mark.parametrize("method", ["auto", "stiff"])
def test_steps_stop_at_each_lanes_own_breaks(method):
    # Both rates are piecewise polynomials, so the solution is exact if and only if no step crosses a break.
    model = model_from(
        "[parameters]\nd = 1\n[states]\na = 1\nb = 1\n[equations]\n"
        'a = "steps(t, 0, d, 1000, d + 0.001, 0)"\nb = "ramp(t, d, 0, d + 2, 4)"'
    )
    days = np.linspace(0, 7.3, 41)
    solver = Solver(method, tolerance=1e-3)
    series = CompiledSimulator(model, solver=solver).simulate({"d": days}, np.array([5.0, 10.0])).series
    assert series["a"][:, 1] == pytest.approx(np.full(41, 2.0), rel=1e-10)
    assert series["b"][:, 1] == pytest.approx(1 + 4 + 4 * (8 - days), rel=1e-10)


def test_a_failed_solve_costs_that_one_set():
    model = model_from('[parameters]\na = 0\n[states]\nx = 1\n[equations]\nx = "a * x^2"')
    solution = CompiledSimulator(model).simulate({"a": np.array([0.1, 1.0, np.nan, -1.0])}, np.array([2.0]))
    assert (solution.status == Status.OK).tolist() == [True, False, False, True]
    assert solution.series["x"][:, 0] == pytest.approx([1 / 0.8, np.nan, np.nan, 1 / 3], rel=1e-5, nan_ok=True)


def test_more_infected_than_people_is_a_failure_with_its_own_status():
    solution = CompiledSimulator(builtin("sir")).simulate({"I0": np.array([1000.0, 1001.0])}, np.array([1.0]))
    assert solution.status.tolist() == [Status.OK, Status.NEGATIVE_START]


@pytest.mark.parametrize("times", [[], [-1, 2], [2, 1], [1, 1], [np.nan], [1e9]])
def test_bad_times_are_refused(times):
    with pytest.raises(InputError):
        CompiledSimulator(builtin("sir")).simulate({}, np.array(times))
