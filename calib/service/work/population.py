"""The population of a place: from a column, from a table, or assumed."""

import math
import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from calib.base import limits
from calib.base.errors import InputError, quoted
from calib.readers.cells import fold
from calib.readers.constants import read_constants
from calib.readers.groups.table import read_table
from calib.readers.reader import read_regions
from calib.readers.series import Meaning
from calib.readers.settings import ReadSettings
from calib.service.uploads import Saved

_PEOPLE = re.compile(r"^pop|_pop|populat|poblaci|popolaz|habitan|abitanti|einwohner|bevolk|^people$|^n$")
_LEAST, _MOST, _PER_CASE = 1e7, 1e11, 1e4
ASSUMED = (
    "No population was given, so it is taken to be so large that immunity plays no part. Re is little affected. R0 "
    "then only repeats Re, attack rates mean nothing, and a forecast cannot turn for lack of people to infect."
)


def assumed_population(meanings: Iterable[Meaning]) -> float:
    cases = max((np.nansum(np.abs(one.counts if one.holds == "total" else one.values)) for one in meanings), default=0)
    return float(min(10 ** math.ceil(math.log10(max(_LEAST, min(_PER_CASE * cases, _MOST)))), _MOST))


def populations(
    saved: Saved, settings: ReadSettings, names: list[str], by: str, regions: list[str], column: str | None
) -> dict[str, Any]:
    """The columns that may hold them, the one that is used, each region's people, and why the others have none."""
    table = saved.files.get("table")
    columns = [*read_table(table, by).columns] if table else [name for name in names if name != by]
    if column is None:
        # In the data, a column N is more likely to count cases.
        likely = [name for name in columns if _PEOPLE.search(fold(name)) and (table or fold(name) != "n")]
        column = next(iter(likely or (columns if table else ())), "")
    people, lacking = {}, {}
    if column:
        if table:
            found = read_constants(table, by, [column], limits.SERVICE_UNPACKED_BYTES)
        else:
            found = {fold(one.name): one.constants for one in read_regions(saved.files["data"], settings, by, [column])}
        for name in regions:
            try:
                people[name] = found[fold(name)].number(0)
            except KeyError:
                lacking[name] = f"The file of populations has no row for {quoted(name)}. Add one, spelt as in the data."
            except InputError as error:
                lacking[name] = error.problem
    return {"columns": columns, "column": column, "people": people, "lacking": lacking}
