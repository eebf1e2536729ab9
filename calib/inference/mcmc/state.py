"""All that the sampler carries from one round to the next. Sampling on from a saved copy gives the same draws."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields

import numpy as np

from calib.arrays import Array
from calib.inference.mcmc.ensemble import RoundLength
from calib.inference.mcmc.mixture import Mixture
from calib.inference.priors import JointPrior
from calib.inference.tally import Tally

_MIXTURE_ARRAYS = [field.name for field in fields(Mixture)[1:]]


@dataclass(frozen=True)
class SamplerState:
    """`efficiencies` are those of the warm-up rounds so far; `attempts` counts real rounds, from 1."""

    walkers: Array  # (ensembles, walkers, parameters)
    log_prob: Array
    mixture: Mixture
    archive: Array
    length: RoundLength
    total: Tally
    streams_used: int
    efficiencies: tuple[float, ...] = ()
    attempts: int = 0

    def to_arrays(self) -> dict[str, np.ndarray]:
        small = [asdict(self.length), asdict(self.total), self.streams_used, self.efficiencies, self.attempts]
        arrays = {name: getattr(self, name) for name in ("walkers", "log_prob", "archive")}
        return (
            arrays
            | {name: getattr(self.mixture, name) for name in _MIXTURE_ARRAYS}
            | {"small": np.array(json.dumps(small))}
        )

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray], prior: JointPrior) -> SamplerState:
        length, total, streams_used, efficiencies, attempts = json.loads(str(arrays["small"]))
        mixture = Mixture(prior, *(arrays[name] for name in _MIXTURE_ARRAYS))
        return cls(
            arrays["walkers"], arrays["log_prob"], mixture, arrays["archive"], RoundLength(**length), Tally(**total),
            streams_used, tuple(efficiencies), attempts,
        )  # fmt: skip
