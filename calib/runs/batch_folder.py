"""A batch's folder: its regions' runs, and in batch.json what it takes to fit them to a newer file."""

import json
import os
from dataclasses import asdict, dataclass, field
from pathlib import Path

import pandas as pd
from pydantic import TypeAdapter

from calib.base import formats, run_files
from calib.base.errors import InputError
from calib.base.messages import Message
from calib.runs.destination import is_run
from calib.runs.run import Run

FORMAT = 1
PLAN, INDEX = "batch.json", "index.html"
# No region's folder has a dot.
EARLIER = "earlier.runs"


@dataclass(frozen=True)
class Plan:
    """The content of batch.json: how a file is split into regions and fitted.

    `values` are the columns that parameters come from. `table` has their numbers by region, if a table gave them.
    """

    name: str
    by: str
    values: dict[str, str] = field(default_factory=dict)
    table: dict[str, dict[str, float]] | None = None
    only: tuple[str, ...] = ()
    figures: bool = True

    def to_json(self) -> str:
        return formats.to_json({"format": FORMAT, **asdict(self)})


def is_batch(folder: str | os.PathLike[str]) -> bool:
    """Whether the folder holds a batch's table and index, and is not itself a run."""
    if Path(folder, run_files.MANIFEST).exists():
        return False
    return all(Path(folder, name).is_file() for name in (run_files.TABLE, INDEX))


def read_plan(folder: Path) -> Plan | None:
    """Read a batch's batch.json. None for a batch from before there was one."""
    if not (path := folder / PLAN).is_file():
        return None
    try:
        content = json.loads(path.read_bytes())
        if content["format"] <= FORMAT:
            return TypeAdapter(Plan).validate_python(content)
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        raise InputError(Message("batch.plan-damaged"), str(path)) from None
    raise InputError(Message("batch.newer-format", format=content["format"], newest=FORMAT), str(path))


def runs_in(folder: Path, *, run_code: bool = False) -> dict[str, Run]:
    """The runs in a batch's folder by region, whether or not the region's last fit succeeded."""
    runs = [Run(path, run_code=run_code) for path in sorted(folder.iterdir()) if is_run(path)]
    return {run.manifest["name"]: run for run in runs}


def current_runs(folder: Path, *, allows_older: bool = False) -> tuple[dict[str, Path], list[str]]:
    """The run folders of the regions in summary.csv, and the regions whose last fit failed.

    It is an error if all did, unless it `allows_older` runs and there are some.
    """
    try:
        table = pd.read_csv(folder / run_files.TABLE, dtype=str, keep_default_na=False)
    except (OSError, ValueError) as error:
        raise InputError(Message("batch.table-damaged", reason=error), str(folder / run_files.TABLE)) from None
    table = table.reindex(columns=["region", "folder"], fill_value="").fillna("")
    places = dict(zip(map(formats.from_text_cell, table["region"]), table["folder"], strict=True))
    fitted = {name: folder / Path(place).name for name, place in places.items() if place}
    if not fitted and not (allows_older and runs_in(folder)):
        raise InputError(Message("batch.nothing-fitted"), str(folder))
    return fitted, [name for name in places if name not in fitted]
