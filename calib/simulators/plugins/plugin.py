"""A user's Python simulator: finding it, calling it, and turning whatever goes wrong into a status."""

from __future__ import annotations

import hashlib
import importlib
import inspect
import re
import sys
import threading
import traceback
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, reduce
from importlib.metadata import entry_points
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from calib.base.arrays import Array, Values, batch_size, is_block, subset
from calib.base.errors import InputError, backslash_advice, did_you_mean, listing, quoted
from calib.base.messages import Message
from calib.models.time_varying import Walk
from calib.simulators.plugins.time_varying import MovingParameter
from calib.simulators.protocol import Solution, Status

ENTRY_POINT_GROUP = "calib.models"
_REFERENCE = re.compile(r"(?P<home>.+\.py|[^\W\d][\w.]*):(?P<attribute>[^\W\d][\w.]*)")
_TIME_NAMES = ("t", "ts", "times", "days")
# Scripts keep global state, and odeint itself cannot be entered twice.
_LOCK = threading.RLock()


@dataclass(frozen=True)
class Plugin:
    """A reference to a user's simulator: enough to load it again in another process.

    `home` is its module or file, and `source` the text of a plug-in file.
    """

    home: str
    attribute: str
    folder: Path
    source: bytes | None = None

    def __str__(self) -> str:
        return f"{self.home}:{self.attribute}"

    @property
    def target(self) -> Any:
        """The user's function or object, loaded on first use."""
        with _LOCK:
            return _load(self)

    @property
    def is_batched(self) -> bool:
        """Whether it has a simulate method that takes a batch, and is not a plain function of one set."""
        return hasattr(self.target, "simulate")

    def solve(self, values: Values, times: Array, names: tuple[str, ...], walks: Sequence[Walk] = ()) -> Solution:
        """The series `names` for a batch. A set that raises, or returns NaN or a wrong shape, fails alone."""
        sets = batch_size(values)
        series = {name: np.full((sets, len(times)), np.nan) for name in names}
        status = np.zeros(sets, dtype=np.int8)
        messages: dict[int, str] = {}
        pending = [np.arange(sets)] if self.is_batched else list(np.arange(sets)[:, None])
        while pending:
            rows = pending.pop()
            try:
                result = self.call(subset(values, rows), times, walks=walks)
                for name in names:
                    series[name][rows] = result.series[name]
                status[rows] = result.status
            except (Exception, SystemExit) as error:
                if len(rows) > 1:
                    pending += np.array_split(rows, 2)
                else:
                    status[rows] = Status.PLUGIN_ERROR
                    messages[int(rows[0])] = self.describe(error)
        for name in (name for name in names if name != "R0"):  # an undefined R0 is for the verdict to report
            is_finite = np.isfinite(series[name])
            for row in np.flatnonzero((status == Status.OK) & ~is_finite.all(axis=1)):
                day = times[is_finite[row].argmin()]
                status[row] = Status.NOT_FINITE
                messages[int(row)] = Message("solver.plugin.not-finite", plugin=self, series=name, day=day)
        for table in series.values():
            table[status != Status.OK] = np.nan
        return Solution(series, status, messages)

    def call(
        self, values: Values, times: Array, record: type[dict[str, Any]] = dict, walks: Sequence[Walk] = ()
    ) -> Solution:
        """One call, with the shapes checked. A plain function takes a batch of one."""
        sets = batch_size(values)
        numbers = {name: np.full(sets, value, dtype=float) for name, value in values.items() if not is_block(name)}
        moving = {
            walk.name: MovingParameter(walk, numbers[walk.name], np.asarray(values.get(walk.key, np.empty((sets, 0)))))
            for walk in walks
        }
        with _LOCK, warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            if self.is_batched:
                given: Any = record(numbers | moving)
                result = self.target.simulate(given, times.copy())
                returned, status = dict(result.series), np.broadcast_to(result.status, sets)
            else:
                given = record(
                    {
                        name: moving[name].of(0) if name in moving else float(number[0])
                        for name, number in numbers.items()
                    }
                )
                result = self.target(*((times.copy(), given) if _times_come_first(self) else (given, times.copy())))
                if not hasattr(result, "keys"):
                    raise _Misshapen(Message("solver.plugin.no-series", plugin=self, kind=type(result).__name__))
                returned, status = dict(result), np.zeros(1, dtype=int)
            if callable(getattr(self.target, "r0", None)):
                returned["R0"] = self.target.r0(given)
        wanted = (sets, len(times)) if self.is_batched else (len(times),)
        series = {str(name): _as_table(self, str(name), values, wanted) for name, values in returned.items()}
        return Solution(series, np.where(np.isin(status, list(Status)), status, Status.PLUGIN_ERROR))

    def describe(self, error: BaseException) -> str:
        """What went wrong, in a clause that names the plug-in and the user's own line."""
        if isinstance(error, _Misshapen):
            return error.args[0]
        library_paths = (str(Path(__file__).parent), str(Path(importlib.__file__).parent), "<frozen")
        frames = [
            frame for frame in traceback.extract_tb(error.__traceback__) if not frame.filename.startswith(library_paths)
        ]
        user_frames = [frame for frame in frames if frame.filename == frames[0].filename]
        kind, reason = type(error).__name__, str(error)[:300]
        if user_frames:
            return Message(
                "solver.plugin.raised-on-line", plugin=self, kind=kind, line=user_frames[-1].lineno, reason=reason
            )
        return Message("solver.plugin.raised", plugin=self, kind=kind, reason=reason)


class _Misshapen(Exception):
    """A plug-in returned something of the wrong type or shape. The argument is the clause that says so."""

    pass


def _as_table(plugin: Plugin, name: str, values: Any, wanted: tuple[int, ...]) -> Array:
    """A returned series as (sets, times), checked against the shape `wanted`. R0 may be one number a set."""
    table = np.asarray(values, dtype=float)
    if name == "R0" and table.shape in ((), wanted[:-1]):
        table = np.broadcast_to(table[..., None], wanted)
    if table.shape != wanted:
        raise _Misshapen(
            Message(
                "solver.plugin.wrong-shape",
                plugin=plugin,
                series=quoted(name),
                shape=str(table.shape),
                wanted=str(wanted),
            )
        )
    return np.atleast_2d(table)


def find_plugin(reference: str, folder: Path) -> Plugin | None:
    """The plug-in that "file.py:object", "package.module:object" or an entry point's name means. Runs nothing."""
    if parts := _REFERENCE.fullmatch(reference):
        home, attribute = parts["home"], parts["attribute"]
        if not home.endswith(".py"):
            return Plugin(home, attribute, folder.absolute())
        path = folder / home
        try:
            return Plugin(path.name, attribute, path.parent.absolute(), path.read_bytes())
        except OSError as error:
            advice = backslash_advice(home)
            raise InputError(
                Message("solver.plugin-unreadable", path=quoted(path), reason=error.strerror, advice=advice)
            ) from None
    if reference.endswith(".py"):
        raise InputError(Message("solver.plugin-without-function", example=quoted(reference + ":simulate")))
    point = next(iter(entry_points(group=ENTRY_POINT_GROUP, name=reference)), None)
    return Plugin(point.module, point.attr or "simulate", folder.absolute()) if point else None


@contextmanager
def _importing_from(folder: Path) -> Iterator[None]:
    sys.path.append(str(folder))
    importlib.invalidate_caches()
    try:
        yield
    finally:
        sys.path.remove(str(folder))


@cache
def _load(plugin: Plugin) -> Any:
    """Import the plug-in, make an instance if it is a class, and check its interface."""
    try:
        with _importing_from(plugin.folder):
            if plugin.source is None:
                module = importlib.import_module(plugin.home)
            else:
                # From the bytes that were read, so that what runs is what the run folder keeps.
                module = ModuleType(f"calib_plugin_{hashlib.sha256(plugin.source).hexdigest()[:16]}")
                module.__file__ = str(plugin.folder / plugin.home)
                sys.modules[module.__name__] = module
                exec(compile(plugin.source, module.__file__, "exec", dont_inherit=True), vars(module))
        first = plugin.attribute.partition(".")[0]
        if not hasattr(module, first):
            known = [name for name, value in vars(module).items() if callable(value) and not name.startswith("_")]
            raise InputError(
                Message(
                    "solver.plugin-unknown-name",
                    home=plugin.home,
                    name=quoted(first),
                    guess=did_you_mean(first, known),
                    known=listing(known),
                )
            )
        target = reduce(getattr, plugin.attribute.split("."), module)
        target = target() if inspect.isclass(target) else target
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise InputError(Message("solver.plugin-not-importable", failure=plugin.describe(error))) from None
    if not callable(getattr(target, "simulate", target)):
        raise InputError(Message("solver.plugin-not-callable", plugin=plugin))
    if not isinstance(getattr(target, "parameters", {}), Mapping):
        raise InputError(Message("solver.plugin-bad-defaults", plugin=plugin))
    return target


@cache
def _times_come_first(plugin: Plugin) -> bool:
    """Whether the function takes (times, parameters), to judge by the name of its first argument."""
    try:
        return next(iter(inspect.signature(plugin.target).parameters), "") in _TIME_NAMES
    except (TypeError, ValueError):
        return False
