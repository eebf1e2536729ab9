"""Posterior predictive forecasts. A forecast is its draws, and all else is a view of them.

The value:  `forecast`
Its draws:  `drawing` draws any rows, and `horizon` those of the next days or weeks, which `rows` lays out
            on the series' `sampling_terms`
The future: `extrapolation` continues the walks, by a `damped_trend` from the `origin` of the `main_series`, with the
            `seasonal_history` and `region_pooling`
Its views:  `restating`, `weeks`, `weekly_means`, `quantiles`, `tables`,
            `submission` (by the rules of `hub` and `hub_units`), `scores`
"""
