import numpy as np
from scipy import stats

import calib
from calib.forecasts.quantiles import LEVELS


def test_a_forecast_is_the_posterior_mixture_of_the_noise_law(bundled_run):
    run = bundled_run("santa-marta")
    answer = calib.forecast(run, 14, hubverse=True)
    hub = answer.table.query("target == 'new_cases' and target_end_date == '2020-06-13'")
    assert list(hub)[-3:] == ["output_type", "output_type_id", "value"]
    assert (hub.output_type_id.tolist(), set(hub.horizon), set(hub.reference_date)) == (
        LEVELS.tolist(),
        {14},
        {"2020-05-30"},
    )
    d = run.draws  # hardly anyone has been infected, so growth is exponential
    growth = 1.5 * d.beta - d.gamma
    mean = 1.5 * d.beta * d.I0 * (np.exp(85 * growth) - np.exp(84 * growth)) / growth
    law = stats.nbinom(d.size_cases, d.size_cases / (d.size_cases + mean))
    for level, value in zip(LEVELS, hub.value, strict=True):
        assert law.cdf(value - 1).mean() - 0.016 < level < law.cdf(value).mean() + 0.016
    assert answer.png()
