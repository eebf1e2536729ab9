"""Which events an exact observation determines.

The guided proposal forces those. The others are simulated freely, and a particle that then misses the data is dropped.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from calib.base.arrays import Array, Indices
from calib.base.errors import InputError
from calib.base.messages import Message
from calib.inference.observations.observation import Observation
from calib.models.expressions.derivatives import derivatives
from calib.models.expressions.graph import COUNTERS, Evaluator, depends_only_on, leaves, node, symbol
from calib.simulators.stochastic.process import Process


def effects_on(observation: Observation, process: Process, free: Sequence[str]) -> tuple[int, ...]:
    """What one event of each flow adds to the observation. Raises InputError unless that is a fixed whole number."""
    states, flows = process.events.states, process.events.counted
    names = [flow.name for flow in flows]
    variables = [*map(symbol, states), *(node(kind, name=name) for kind in COUNTERS for name in names)]
    partials = [derivatives([observation.mean], variable)[0] for variable in variables]
    fixed = {name: value for name, value in process.model.parameters.items() if name not in free}
    is_linear_in_counts = (
        set(leaves([observation.mean], *COUNTERS)) <= set(names)
        and set(leaves([observation.mean])) <= {*states, *fixed, *observation.columns}
        and depends_only_on(partials, fixed)
    )
    coefficients = np.array(Evaluator(partials)(fixed)) if is_linear_in_counts else np.zeros(1)
    if not coefficients.any() or (coefficients % 1).any():
        raise InputError(Message("chance.exact-not-linear"))
    if not all(link.preserves_counts for link in observation.links):
        raise InputError(Message("chance.exact-with-links"))
    of_state = dict(zip(states, coefficients, strict=False)) | {"": 0.0}
    of_flow = coefficients[len(states) :].reshape(len(COUNTERS), -1).sum(axis=0)
    return tuple(
        int(of_state[flow.target] - of_state[flow.source] + direct) for flow, direct in zip(flows, of_flow, strict=True)
    )


@lru_cache(maxsize=64)
def forced_classes(effects: tuple[tuple[int, ...], ...]) -> tuple[Indices, Array]:
    """The classes of flows whose joint count the exact observations determine, by Gauss-Jordan elimination.

    `effects` is (observations, flows). Returns each flow's class or -1, (flows,), and the debts (classes,
    observations): how many events a class owes for each unit by which an observation is short.
    """
    from sympy import Matrix, eye

    count, flows = len(effects), len(effects[0])
    given = Matrix(effects).row_join(eye(count))
    classes, debts = np.full(flows, -1, dtype=np.intp), list[Array]()
    for row in np.array(given.rref()[0].col_join(given), dtype=float):
        members = row[:flows] != 0
        if members.any() and np.ptp(row[:flows][members]) == 0 and (classes[members] < 0).all():
            debt = row[flows:] / row[:flows][members][0]
            if not (debt % 1).any():
                classes[members] = len(debts)
                debts.append(debt)
    return classes, np.array(debts).reshape(-1, count)
