"""The growth rate, and Re as one expression, against eigenvalues from NumPy."""

import numpy as np
import pytest

from calib.base import bundled
from calib.models.expressions.graph import evaluate, number
from calib.models.reproduction import generation_graph as graph
from calib.models.reproduction.next_generation import NextGeneration
from calib.simulators.compiled import CompiledSimulator
from tests.builders import builtin


@pytest.mark.parametrize("name", [name for name in bundled.files("model") if not builtin(name).variants])
def test_formulas_and_the_library_agree_along_an_epidemic(name, monkeypatch):
    model, days = builtin(name), np.arange(0.0, 200, 10)
    states = CompiledSimulator(model).simulate({}, days).series
    small = NextGeneration(model)
    effective, growth = small.effective_and_growth(model.parameters, states, days)
    assert evaluate(small.expression, {**model.parameters, **states, "t": days}) == pytest.approx(effective, rel=1e-6)
    assert np.array_equal(growth > 0, effective > 1)
    monkeypatch.setattr(graph, "MAX_STATES", 0)
    large = NextGeneration(model)
    assert large.effective(model.parameters, states, days) == pytest.approx(effective, rel=1e-10)
    assert large.effective_and_growth(model.parameters, states, days)[1] == pytest.approx(growth, abs=1e-7)


@pytest.mark.parametrize("size", [2, 3, 4])
def test_the_radius_of_groups_that_infect_each_other_in_turn(size):
    rng = np.random.default_rng(size)
    new, transitions = np.roll(np.diag(rng.uniform(0.1, 50, size)), 1, axis=0), np.diag(rng.uniform(0.1, 1, size))
    formula = graph.reproduction_number(
        *([[*map(number, row)] for row in matrix] for matrix in (new, transitions)), range(size)
    )
    assert evaluate(formula, {}) == pytest.approx(np.abs(np.linalg.eigvals(new @ np.linalg.inv(transitions))).max())
