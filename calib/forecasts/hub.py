"""A forecast hub's rules: which quantile forecasts it takes, and whether a table meets them."""

import json
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from pydantic import ValidationError

from calib.base.arrays import Array
from calib.base.errors import InputError, did_you_mean, listing, located, quoted
from calib.base.messages import Message
from calib.base.tomlfile import read_text
from calib.forecasts.hub_schema import ModelTask, TasksConfig, ValueRange, as_texts

_OUTPUT_COLUMNS = ["output_type", "output_type_id", "value"]
_MAX_LISTED = 8
# The columns that are checked, and what to do if the hub refuses one.
_REMEDIES = {
    "reference_date": Message("forecast.give-reference-date"),
    "horizon": Message("forecast.change-horizon"),
    "target_end_date": Message("forecast.change-end-date"),
    "location": Message("forecast.give-location"),
}


@dataclass(frozen=True)
class Hub:
    """A hub, as its tasks.json describes it. `tasks` are those that take quantiles of steps ahead."""

    file: str
    tasks: Sequence[ModelTask]

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> "Hub":
        """Read a tasks.json. Raises InputError if it is none, or has no task that calib can answer."""
        try:
            config = TasksConfig.model_validate(json.loads(read_text(Path(path))))
        except ValidationError as error:
            first = error.errors()[0]
            key = ".".join(map(str, first["loc"])) or Message("forecast.top-of-file")
            raise InputError(Message("forecast.hub-invalid", key=key, reason=first["msg"]), str(path)) from None
        except (json.JSONDecodeError, RecursionError) as error:
            raise InputError(Message("forecast.hub-not-json", reason=error), str(path)) from None
        all_tasks = [task for hub_round in config.rounds for task in hub_round.model_tasks]
        tasks = [task for task in all_tasks if task.output_type.quantile and task.targets]
        if not tasks:
            raise InputError(Message("forecast.hub-without-quantiles"), str(path))
        return cls(str(path), tasks)

    @property
    def targets(self) -> list[str]:
        return list(dict.fromkeys(name for task in self.tasks for name in task.targets))

    @property
    def levels(self) -> Array:
        """The quantile levels that any of its targets takes."""
        return np.unique([level for task in self.tasks for level in task.quantile.levels])

    def next_round(self, day: str) -> str | None:
        """The first reference date after that day. Both are ISO dates."""
        reference_dates = [date for task in self.tasks for date in task.allowed("reference_date")]
        return min((date for date in reference_dates if date > day), default=None)

    def check_target(self, name: str) -> None:
        """Raise InputError unless the hub takes quantiles of this target."""
        if name not in self.targets:
            raise InputError(
                Message(
                    "forecast.hub-unknown-target",
                    target=quoted(name),
                    guess=did_you_mean(name, self.targets),
                    known=listing(self.targets),
                ),
                self.file,
            )

    def conform(self, table: pd.DataFrame) -> pd.DataFrame:
        """The table with the hub's columns and levels. Raises InputError if the hub would refuse it."""
        with located(self.file):
            parts = [self._conform_target(str(name), rows) for name, rows in table.groupby("target", sort=False)]
        return pd.concat(parts, ignore_index=True)

    def _conform_target(self, target: str, rows: pd.DataFrame) -> pd.DataFrame:
        task = self.task_for(target, str(rows["reference_date"].iloc[0]))
        rows = rows[rows["output_type_id"].isin(task.quantile.levels)]
        rows = _from_first_horizon(task, rows)
        for column in _REMEDIES:
            _check_column(task, column, rows)
        rows = _with_all_task_ids(task, rows.rename(columns=task.name_of))
        _check_values(task.quantile.value, target, rows["value"])
        if task.quantile.value.type == "integer":
            rows = rows.assign(value=rows["value"].round())
        return rows[[*(name for name in rows if name in task.task_ids), *_OUTPUT_COLUMNS]]

    def task_for(self, target: str, reference_date: str = "") -> ModelTask:
        """The target's task in the round of that date, or else its latest."""
        tasks = [task for task in self.tasks if target in task.targets]
        return next((task for task in tasks if reference_date in task.allowed("reference_date")), tasks[-1])


def _from_first_horizon(task: ModelTask, rows: pd.DataFrame) -> pd.DataFrame:
    """Drop rows before the hub's first horizon, which a series that ends early has; unless that would leave none."""
    first_horizon = pd.to_numeric(pd.Series(task.allowed("horizon"), dtype=str), errors="coerce").min()
    is_wanted = rows["horizon"] >= first_horizon
    return rows[is_wanted] if is_wanted.any() else rows


def _check_column(task: ModelTask, column: str, rows: pd.DataFrame) -> None:
    """Raise InputError if the column is needed and absent, has a value that is refused, or lacks a required one."""
    name, allowed, remedy = task.name_of(column), task.allowed(column), _REMEDIES[column]
    if column not in rows and len(allowed) > 1:
        raise InputError(Message("forecast.hub-needs", column=name, remedy=remedy))
    if column not in rows or not allowed:
        return
    given = rows[column].astype(str)
    refused = given[~given.isin(allowed)]
    if len(refused):
        shown = ", ".join(allowed if len(allowed) <= _MAX_LISTED else [*allowed[:3], "…", allowed[-1]])
        raise InputError(
            Message("forecast.hub-refuses", column=name, value=quoted(refused.iloc[0]), allowed=shown, remedy=remedy)
        )
    if column == "reference_date":  # a file is for one round, however many the hub requires
        return
    lacking = [value for value in as_texts(task.task_ids[name].required or ()) if not (given == value).any()]
    if lacking:
        raise InputError(Message("forecast.hub-requires", column=name, value=quoted(lacking[0]), remedy=remedy))


def _with_all_task_ids(task: ModelTask, rows: pd.DataFrame) -> pd.DataFrame:
    """Add the hub's further columns, each with its only value. Raises InputError if one leaves a choice."""
    absent = {name: task_id.allowed for name, task_id in task.task_ids.items() if name not in rows}
    ambiguous = [name for name, allowed in absent.items() if len(allowed) > 1]
    if ambiguous:
        raise InputError(Message("forecast.hub-unknown-column", column=quoted(ambiguous[0])))
    return rows.assign(**{name: allowed[0] if allowed else None for name, allowed in absent.items()})


def _check_values(allowed: ValueRange, target: str, values: pd.Series) -> None:
    outside = values[(values < allowed.minimum) | (values > allowed.maximum)]
    if len(outside):
        raise InputError(
            Message(
                "forecast.hub-out-of-range",
                value=outside.iloc[0],
                target=quoted(target),
                low=allowed.minimum,
                high=allowed.maximum,
            )
        )
