"""A fatality that walks, over the whole series: all the deaths, over the cases that they came of."""

import numpy as np

from calib.base.arrays import Array, Values, as_columns
from calib.base.labels import element_name, split_name
from calib.inference.problem import Problem
from calib.models.expressions.graph import evaluate
from calib.models.time_varying import Walk, time_varying_in

# The second is for a model that has a fatality of its own, among all who are infected.
FATALITIES = ("fatality", "case_fatality")
OVERALL_FATALITY = "overall_fatality"


class OverallFatality:
    """Computes `overall_fatality`, of each group whose series of deaths has a `fatality` that walks.

    The parameter itself is day 0's, when hardly anybody had died.
    """

    def __init__(self, problem: Problem) -> None:
        self._deaths: dict[str, tuple[Walk, Array, Array]] = {}
        for series in problem.observations:
            for walk in time_varying_in([series.mean]).values():
                base, group = split_name(walk.name)
                if isinstance(walk, Walk) and base in FATALITIES and walk.key in problem.packer.columns:
                    name = element_name(OVERALL_FATALITY, group)
                    _, days, deaths = self._deaths.get(name, (walk, np.empty(0), np.empty(0)))
                    self._deaths[name] = (
                        walk,
                        np.append(days, series.times),
                        np.append(deaths, series.values.clip(1e-9)),
                    )
        self.names = list(self._deaths)

    def __call__(self, values: Values) -> dict[str, Array]:
        """Each (sets,)."""
        return {
            name: deaths.sum() / (deaths / evaluate(walk.value, as_columns(values) | {"t": days})).sum(axis=-1)
            for name, (walk, days, deaths) in self._deaths.items()
        }
