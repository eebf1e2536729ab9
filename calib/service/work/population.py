"""The population of a place: from a column, from a table, or assumed."""

import math
import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from calib.base import limits
from calib.base.errors import InputError, quoted
from calib.base.messages import Message
from calib.readers.cells import fold
from calib.readers.constants import read_constants
from calib.readers.groups.table import read_table
from calib.readers.reader import read_regions
from calib.readers.series import Meaning
from calib.readers.settings import ReadSettings
from calib.service.uploads import Saved

_POPULATION_COLUMN = re.compile(r"^pop|_pop|populat|poblaci|popolaz|habitan|abitanti|einwohner|bevolk|^people$|^n$")
_MIN_POPULATION = 1e7
_MAX_POPULATION = 1e11
_PEOPLE_PER_CASE = 1e4
ASSUMED = Message("service.population-assumed")


def assumed_population(meanings: Iterable[Meaning]) -> float:
    """A population so far above the count of cases that susceptibles are not depleted: a power of ten."""
    cases = max(
        (np.nansum(np.abs(meaning.counts if meaning.holds == "total" else meaning.values)) for meaning in meanings),
        default=0,
    )
    return float(
        min(
            10 ** math.ceil(math.log10(max(_MIN_POPULATION, min(_PEOPLE_PER_CASE * cases, _MAX_POPULATION)))),
            _MAX_POPULATION,
        )
    )


def populations(
    saved: Saved, settings: ReadSettings, names: list[str], by: str, regions: list[str], column: str | None
) -> dict[str, Any]:
    """The regions' populations, from an uploaded table or a column of the data.

    Returns the columns that may hold them, the one that is used, each region's people, and why the others have none.
    """
    table = saved.files.get("table")
    columns = [*read_table(table, by).columns] if table else [name for name in names if name != by]
    if column is None:
        # In the data, a column N is more likely to count cases.
        likely = [name for name in columns if _POPULATION_COLUMN.search(fold(name)) and (table or fold(name) != "n")]
        column = next(iter(likely or (columns if table else ())), "")
    people, lacking = {}, {}
    if column:
        if table:
            constants = read_constants(table, by, [column], limits.SERVICE_UNPACKED_BYTES)
        else:
            constants = {
                fold(region.name): region.constants
                for region in read_regions(saved.files["data"], settings, by, [column])
            }
        for name in regions:
            try:
                people[name] = constants[fold(name)].number(0)
            except KeyError:
                lacking[name] = Message("service.region-without-population", region=quoted(name))
            except InputError as error:
                lacking[name] = error.message
    return {"columns": columns, "column": column, "people": people, "lacking": lacking}
