"""A fit's curves as they would be if the scales and shares that walk had stood still."""

from dataclasses import replace

import numpy as np

from calib.base.arrays import Array
from calib.fitting.fit import Fit
from calib.inference.assess.predictive import median_predictions
from calib.inference.observations.observation import Prediction
from calib.models.time_varying import time_varying_in


def with_scales_held(fit: Fit, points: Array, fitted: list[Prediction]) -> tuple[list[Prediction], list[list[str]]]:
    """The predictions if the walks that move no rate stood still, and the names of those walks for each series."""
    problem, in_rates = fit.problem, time_varying_in(fit.model.rates.values()).values()
    walks = [prior.walk for prior in problem.walks if prior.walk not in in_rates and not problem.estimator]
    of_series = [
        [walk.name for walk in walks if walk in time_varying_in([own.mean]).values()] for own in problem.observations
    ]
    if not any(of_series):
        return fitted, of_series
    held, values = points.copy(), problem.values(points)
    for walk in (walk for walk in walks if any(walk.name in names for names in of_series)):
        held[:, problem.packer.columns[walk.key]] = 1 if walk.scaled else np.reshape(values[walk.name], (-1, 1))
    still = median_predictions(problem, held)
    return [
        replace(own, mean=other.mean * np.median(own.mean / other.mean)) if names else own
        for own, other, names in zip(fitted, still, of_series, strict=True)
    ], of_series
