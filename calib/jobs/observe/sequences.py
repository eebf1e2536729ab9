"""A job's counts of sequences. Several variants are fitted as a chain, each out of what those before it leave."""

from dataclasses import replace

import numpy as np
import pandas as pd

from calib.inference.observations.observation import Observation
from calib.jobs.job import Job
from calib.jobs.observe.signals import of_rows
from calib.models.expressions.graph import postorder, substitute, symbol
from calib.models.expressions.parser import Formula
from calib.models.variants import share_of


def sequenced(observation: Observation) -> pd.Series | None:
    """The number that each row is out of, by its day, if the data give it."""
    trials = observation.law.denominator(observation.noise_arguments)
    counts = of_rows(trials, observation.columns, len(observation.times))
    return None if counts is None else pd.Series(counts, observation.times)


def out_of_all(job: Job) -> dict[str, Observation]:
    """By variant, its series as so many out of all the sequences. These are to be shown or forecast, not fitted."""
    if (variants := job.model.variants) is None:
        return {}
    shares = {name: job.model.expand(Formula(symbol(share_of(name)), "")) for name in variants.names}
    names = {expr: name for name, expr in shares.items()}
    chain: dict[str, Observation] = {}
    for own in job.problem.observations:
        # In a link of the chain, a variant's share stands before those of the rest.
        counted = [names[part] for part in postorder([own.mean]) if part in names]
        if own.signal == "variant" and counted and sequenced(own) is not None:
            chain.setdefault(counted[0], own)
    if not chain:
        return {}
    (first_name, first), *later = chain.items()
    found, totals = {first_name: first}, sequenced(first)
    assert totals is not None
    left = totals - first.values
    for name, own in later:
        # Where nothing was left, the row was not fitted, and is known to be 0.
        values = pd.Series(own.values, own.times).reindex(first.times).mask(left == 0, 0)
        trials = sequenced(own)
        assert trials is not None
        if not np.array_equal(*trials.align(left.dropna(), join="inner")):
            found[name] = own
            continue
        mean = substitute(first.mean, {shares[first_name]: shares[name]})
        rows = replace(first, label=own.label, values=values.to_numpy(), mean=mean)
        found[name] = rows.only(~np.isnan(rows.values))
        left -= values
    return found


def with_shares_of_all(job: Job) -> Job:
    """The job with each variant counted out of all the sequences, as its forecast is wanted."""
    if len(restated := {own.label: own for own in out_of_all(job).values()}) < 2:
        return job
    observations = [restated.get(own.label, own) for own in job.problem.observations]
    return replace(job, problem=replace(job.problem, observations=observations))
