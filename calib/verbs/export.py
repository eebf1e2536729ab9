"""The verb `export`: a run as netCDF in ArviZ's layout."""

import logging
import os
import re
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from calib.base import extras, run_files
from calib.base.arrays import Array, Indices
from calib.base.errors import InputError, refuse_to_overwrite
from calib.base.files import replace_file
from calib.base.messages import Message
from calib.base.suffixes import require_suffix
from calib.fitting.engines.choice import engine_for
from calib.fitting.results.variables import GROUP_AXIS, array_variables, group_axis
from calib.inference.assess.predictive import replicates
from calib.jobs.job import Job
from calib.jobs.random_streams import Stream
from calib.runs.reopening import job_of
from calib.runs.run import Run, as_run

logger = logging.getLogger(__name__)
_DIMENSIONS = ("chain", "draw")
# ArviZ opens dates as nanoseconds, which reach no further than this.
_FIRST_DATE, _LAST_DATE = np.datetime64("1678-01-01"), np.datetime64("2262-01-01")


def export(
    run: Run | str | os.PathLike[str],
    *,
    out: str | os.PathLike[str] | None = None,
    force: bool = False,
    run_code: bool = False,
) -> Path:
    """Write the posterior, data, pointwise log likelihood and predictive draws; by default as posterior.nc in the run.

    A chain is one ensemble, its walkers laid end to end.
    run_code: allows the plug-in of a run folder to be executed.
    """
    extras.require("netcdf")
    import xarray as xr

    run = as_run(run, run_code=run_code)
    target = Path(out or run.folder / run_files.EXPORT)
    require_suffix(target, "netCDF", ".nc", ".nc4", ".netcdf", ".h5", ".hdf5")  # netCDF 4 is a kind of HDF5
    refuse_to_overwrite(target, force or out is None)
    job = job_of(run)
    job.refuse_if_nothing_is_free(Message("run.posterior-to-export"))
    if not len(run.draws):
        raise InputError(Message("run.no-posterior-to-export"), str(run.folder))
    sampler = run.summary["posterior"]["sampler"]
    order = np.arange(len(run.draws)).reshape(sampler["ensembles"], sampler["steps"], -1).transpose(0, 2, 1)
    draws = run.draws.iloc[order.ravel()]
    shape = (len(order), order[0].size)
    points = draws[job.problem.names].to_numpy()
    chains = {"chain": np.arange(shape[0]), "draw": np.arange(shape[1])}

    by_name = _observations_by_name(job)
    labels = [
        re.sub(r"\W+", "_", name) + (f"_{index}" if not name.isidentifier() else "")
        for index, name in enumerate(by_name)
    ]
    labels = _unique_names(
        labels, [*_DIMENSIONS, GROUP_AXIS, *(f"{label}_{axis}" for label in labels for axis in ("time", GROUP_AXIS))]
    )
    layouts = {label: _Layout.of(job, indices, label) for label, indices in zip(labels, by_name.values(), strict=True)}
    times = {name: coordinates for layout in layouts.values() for name, coordinates in layout.axes.items()}
    blocks = array_variables(job, list(draws.columns))
    listed = {column for variable in blocks.values() for column in variable.columns.flat}
    scalars = [name for name in draws.columns if name not in listed and name not in job.problem.block_names]
    reserved = [*_DIMENSIONS, *times, *(axis for variable in blocks.values() for axis in variable.axes)]
    names = _unique_names([*scalars, *blocks, *(f"{name}_dim" for name in blocks)], reserved)
    posterior: dict[str, Any] = {
        name: (tuple(chains), draws[column].to_numpy().reshape(shape))
        for name, column in zip(names, scalars, strict=False)
    }
    block_coordinates: dict[str, Any] = {}
    for index, variable in enumerate(blocks.values(), len(scalars)):
        axes = {axis or names[index + len(blocks)]: _storable_times(along) for axis, along in variable.axes.items()}
        table = draws.reindex(columns=variable.columns.ravel()).to_numpy()
        posterior[names[index]] = ((*chains, *axes), table.reshape(*shape, *variable.columns.shape))
        block_coordinates |= axes
    values = [observation.values[:, None] for observation in job.problem.observations]
    groups = {
        "posterior": xr.Dataset(posterior, chains | block_coordinates),
        "observed_data": xr.Dataset(
            {label: (tuple(layout.axes), layout.filled(values)[0]) for label, layout in layouts.items()}, times
        ),
    }
    if known := _known_of_rows(job, layouts):
        groups["constant_data"] = xr.Dataset(known, times)
    rng = job.random(Stream.EXPORT)
    by_row = {"posterior_predictive": replicates(job.problem, points, rng)}
    if engine_for(job).has_pointwise_likelihood:
        by_row["log_likelihood"] = job.problem.pointwise(points)
    else:
        logger.info(Message("run.no-pointwise-likelihood"))
    for group, tables in by_row.items():
        variables = {
            label: ((*chains, *layout.axes), layout.filled(tables).reshape(*shape, *layout.shape))
            for label, layout in layouts.items()
        }
        groups[group] = xr.Dataset(variables, chains | times)
    with tempfile.TemporaryDirectory() as folder:
        xr.DataTree.from_dict(groups).to_netcdf(Path(folder, "run.nc"), engine="h5netcdf")
        replace_file(target, Path(folder, "run.nc").read_bytes())
    return target


def _observations_by_name(job: Job) -> dict[str, list[int]]:
    """The indices of the job's observations, by the name that those of several groups share."""
    indices: dict[str, list[int]] = {}
    for index, observation in enumerate(job.problem.observations):
        indices.setdefault(observation.name, []).append(index)
    return indices


@dataclass(frozen=True)
class _Layout:
    """One series by time, and by group if it has any. `rows` are each observation's places among the times."""

    axes: dict[str, np.ndarray]
    rows: dict[int, Indices]

    @classmethod
    def of(cls, job: Job, indices: list[int], label: str) -> "_Layout":
        observations = {index: job.problem.observations[index] for index in indices}
        times = np.unique(np.concatenate([observation.times for observation in observations.values()]))
        axes = group_axis(job, [observation.group for observation in observations.values()], label)
        axes[f"{label}_time"] = _storable_times(job.calendar.moments(times))
        return cls(
            axes, {index: np.searchsorted(times, observation.times) for index, observation in observations.items()}
        )

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes.values()))

    def filled(self, tables: Sequence[Array]) -> Array:
        """The series as an array (sets, *shape), from every observation's table (rows, sets).

        It is NaN where a group has no row.
        """
        whole = np.full((tables[0].shape[1], len(self.rows), self.shape[-1]), np.nan)
        for place, (index, rows) in enumerate(self.rows.items()):
            whole[:, place, rows] = tables[index].T
        return whole.reshape(-1, *self.shape)


def _known_of_rows(job: Job, layouts: Mapping[str, _Layout]) -> dict[str, Any]:
    """What else each series' rows come with: the columns that its model uses, and its limits of detection."""
    known = {}
    for label, layout in layouts.items():
        tables: dict[str, dict[int, Array]] = {}
        for index in layout.rows:
            observation = job.problem.observations[index]
            columns = dict(observation.columns)
            if np.isfinite(observation.limits).any():
                columns |= {"limit": observation.limits, "censored": observation.is_censored.astype(float)}
            for name, column in columns.items():
                tables.setdefault(name, {})[index] = column[:, None]
        for name, by_index in tables.items():
            every = [by_index.get(index, np.full((1, 1), np.nan)) for index in range(len(job.problem.observations))]
            known[f"{label}_{name}"] = (tuple(layout.axes), layout.filled(every)[0])
    axes = [axis for layout in layouts.values() for axis in layout.axes]
    return dict(zip(_unique_names(list(known), axes), known.values(), strict=True))


def _unique_names(names: list[str], reserved: Iterable[str]) -> list[str]:
    """The names, with underscores added to each that is reserved or repeated."""
    taken, result = set(reserved), []
    for name in names:
        unique = name
        while unique in taken or (unique != name and unique in names):
            unique += "_"
        if unique != name:
            logger.warning(Message("run.exported-as", name=name, written=unique))
        taken.add(unique)
        result.append(unique)
    return result


def _storable_times(moments: np.ndarray) -> np.ndarray:
    """The times as they are, or as text if they are dates that ArviZ cannot open."""
    if moments.dtype.kind != "M" or (moments.min() >= _FIRST_DATE and moments.max() < _LAST_DATE):
        return moments
    logger.warning(Message("run.dates-as-text"))
    return np.datetime_as_string(moments, "auto").astype(object)
