"""Even draws from a job's priors, for saying what the job assumes before it sees any data."""

import zlib

import numpy as np

from calib.base.arrays import Array
from calib.base.caching import cached_property
from calib.base.labels import split_name
from calib.inference.priors.hierarchical import Pool
from calib.inference.problem import Problem
from calib.models.expressions.graph import Expr, evaluate, leaves

LEVELS = (0.025, 0.5, 0.975)


class PriorDraws:
    """`count` evenly spaced quantiles of each free parameter's prior. With the default count, LEVELS are among them.

    Their order depends on the parameter's name alone, so what is made of some parameters does not change with the
    others, with the seed or with the data.
    """

    def __init__(self, problem: Problem, count: int = 1999) -> None:
        self._fixed = problem.fixed
        self._free = {parameter.name: parameter for parameter in problem.scalars}
        self._count = count
        self._drawn: dict[str, Array] = {}

    @cached_property
    def values(self) -> dict[str, float | Array]:
        """Every single parameter: a number if it is fixed, and else its draws."""
        return {**self._fixed, **{name: self._draw(name) for name in self._free}}

    @cached_property
    def medians(self) -> dict[str, float]:
        return {name: float(np.median(value)) for name, value in self.values.items()}

    def range_of(self, expr: Expr) -> Array:
        """The quantiles at LEVELS of an expression of parameters, (3,)."""
        drawn = {name: self._draw(name) for name in leaves([expr]) if name in self._free}
        return prior_quantiles(evaluate(expr, {**self._fixed, **drawn}))

    def _draw(self, name: str) -> Array:
        if name not in self._drawn:
            rng = np.random.default_rng(zlib.crc32(split_name(name)[0].encode()))
            shares = (1 + rng.permutation(self._count)) / (1 + self._count)
            parameter = self._free[name]
            if (dependence := parameter.dependence) is None:
                self._drawn[name] = parameter.prior.quantile(shares)
            else:
                pool = Pool([0], [dependence], {parent: index for index, parent in enumerate(dependence.parents)})
                with np.errstate(all="ignore"):
                    arguments = pool.arguments(np.column_stack([self._draw(parent) for parent in dependence.parents]))
                    self._drawn[name] = pool.quantile(shares[:, None], arguments)[:, 0]
        return self._drawn[name]


def prior_quantiles(draws: float | Array) -> Array:
    """The quantiles at LEVELS of even draws, (3,). A fixed number stands for all three."""
    with np.errstate(all="ignore"):
        return np.asarray(np.quantile(draws, LEVELS, method="weibull"))
