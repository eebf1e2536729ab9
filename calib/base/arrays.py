"""Short names for array types. Shapes are given in docstrings."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.floating[Any]]
Mask: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.integer[Any]]

# A batch of parameter sets: for each name, one number shared by all sets or an array of shape (sets,).
Values: TypeAlias = Mapping[str, float | Array]


def batch_size(values: Values) -> int:
    return max((len(value) for value in values.values() if isinstance(value, np.ndarray)), default=1)


def subset(values: Values, rows: int | slice | Indices | Mask) -> dict[str, float | Array]:
    return {name: value[rows] if isinstance(value, np.ndarray) else value for name, value in values.items()}
