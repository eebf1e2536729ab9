"""The estimates of a fit that has not ended, kept beside its checkpoint."""

import json
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from calib.base import formats, run_files
from calib.base.arrays import Array
from calib.base.errors import InputError
from calib.base.files import replace_file
from calib.base.messages import Message, restored, to_json
from calib.base.rounding import interval, rounded
from calib.fitting.results.leading import transmission_walks
from calib.jobs.job import Job

WARNING = Message("run.unfinished")
_LEVELS = {"q2.5": 2.5, "q50": 50, "q97.5": 97.5}


@dataclass(frozen=True)
class SoFar:
    """The interim estimates of a fit after `stage`.

    `rows` have a name, its value at the best fit, and once MCMC has begun the quantiles of the walkers.
    """

    stage: str
    rows: list[dict[str, str | float | None]]

    @classmethod
    def of(cls, job: Job, stage: str, best: Array, walkers: Array | None = None) -> "SoFar":
        """The estimates from the best fit (parameters,) and the walkers' positions (..., sampled columns).

        Columns that the walkers lack stay at the best fit.
        """
        moved = np.empty((0, 0)) if walkers is None else walkers.reshape(-1, walkers.shape[-1])
        points = np.tile(best, (1 + len(moved), 1))
        points[1:, : moved.shape[1]] = moved
        # The days over which R0 is taken are chosen at the end.
        rows = []
        unknown = job.quantities.dependent_on_r0 if transmission_walks(job) else []
        for name, values in (
            dict(zip(job.problem.scalar_names, points.T, strict=False)) | job.quantities.of_parameters(points)
        ).items():
            if name in unknown:
                continue
            with np.errstate(invalid="ignore"):
                quantiles = {key: np.percentile(values[1:], level) for key, level in _LEVELS.items() if len(values) > 1}
            rows.append({"name": name, "least_squares": values[0], **quantiles})
        return cls(stage, formats.plain(rows))

    @classmethod
    def load(cls, path: Path) -> "SoFar | None":
        """Read saved estimates. None if there are none that this calib can read."""
        with suppress(OSError, ValueError, TypeError, KeyError, RecursionError):
            content = json.loads(path.read_bytes())
            stage = str(content["stage"])
            so_far = cls(restored(content.get("message"), stage), content["rows"])
            if content["format"] <= run_files.FORMAT and len(so_far.table):
                return so_far
        return None

    def save(self, path: Path) -> None:
        content = {"format": run_files.FORMAT, **asdict(self), "message": to_json(self.stage)}
        with suppress(InputError):  # a full disk is reported where it costs something
            replace_file(path, formats.to_json(content).encode())

    @property
    def table(self) -> pd.DataFrame:
        table = pd.DataFrame(self.rows).set_index("name")
        numbers = table[["least_squares", *(key for key in _LEVELS if key in table)]].astype(float)
        return numbers.reset_index().assign(status="unfinished")

    @property
    def message(self) -> Message:
        """What a fit says when it is interrupted."""
        lines = []
        for row in self.table.to_dict("records"):
            name, best = row["name"], rounded(row["least_squares"])
            if "q50" in row:
                median, between = interval(*(row[key] for key in _LEVELS))
                lines.append(Message("run.walkers-so-far", name=name, best=best, median=median, interval=between))
            else:
                lines.append(Message("run.best-fit-so-far", name=name, best=best))
        return Message("run.stopped", stage=self.stage, warning=WARNING, estimates=lines)
