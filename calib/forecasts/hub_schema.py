"""The schema of a forecast hub's tasks.json, as the hubverse defines it, as far as calib reads it."""

from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, Field

_Level = Annotated[float, Field(ge=0, le=1)]
# What other hubs call the columns of ours.
_SYNONYMS = {"reference_date": ("origin_date", "forecast_date"), "target_end_date": ("target_date",)}


def as_texts(values: Sequence[Any]) -> list[str]:
    """A task id's values as a table would spell them: 1.0 is "1"."""
    return [f"{value:g}" if isinstance(value, float) else str(value) for value in values]


class TaskId(BaseModel):
    """The values that one column, such as horizon or location, must and may have."""

    required: list[Any] | None = None
    optional: list[Any] | None = None

    @property
    def allowed(self) -> list[str]:
        return as_texts([*(self.required or ()), *(self.optional or ())])


class ValueRange(BaseModel):
    """What the column value may hold."""

    type: str = "double"
    minimum: float = -np.inf
    maximum: float = np.inf


class QuantileLevels(BaseModel):
    required: list[_Level] | None = None
    optional: list[_Level] | None = None


class QuantileOutput(BaseModel):
    output_type_id: QuantileLevels
    value: ValueRange = ValueRange()

    @property
    def levels(self) -> list[float]:
        return [*(self.output_type_id.required or ()), *(self.output_type_id.optional or ())]


class OutputTypes(BaseModel):
    quantile: QuantileOutput | None = None


class TargetMetadata(BaseModel):
    target_id: str = ""
    target_units: str = ""
    is_step_ahead: bool = True


class ModelTask(BaseModel):
    """Targets that share their columns and output types."""

    task_ids: dict[str, TaskId]
    output_type: OutputTypes
    target_metadata: list[TargetMetadata] = []

    @property
    def targets(self) -> list[str]:
        """The names of its step-ahead targets."""
        names = self.allowed("target") or [target.target_id for target in self.target_metadata]
        others = {target.target_id for target in self.target_metadata if not target.is_step_ahead}
        return [name for name in names if name not in others]

    @property
    def quantile(self) -> QuantileOutput:
        """The quantile output, of a task that has one."""
        assert self.output_type.quantile is not None
        return self.output_type.quantile

    def units_of(self, target: str) -> str:
        """What the hub says that the target's values are, if it says."""
        own = [entry for entry in self.target_metadata if entry.target_id == target] or self.target_metadata
        return own[0].target_units if len({entry.target_units for entry in own}) == 1 else ""

    def name_of(self, column: str) -> str:
        """The hub's name for a column of ours."""
        return next((name for name in (column, *_SYNONYMS.get(column, ())) if name in self.task_ids), column)

    def allowed(self, column: str) -> list[str]:
        """The values that the hub lists for a column of ours."""
        return self.task_ids.get(self.name_of(column), TaskId()).allowed


class Round(BaseModel):
    model_tasks: list[ModelTask]


class TasksConfig(BaseModel):
    rounds: list[Round]
