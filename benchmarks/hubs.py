"""Forecasts for a hub's past rounds, by drafted jobs: python -m benchmarks.hubs SET OUT.csv [--every K]

SET is a folder with observed.csv.gz (location, date, value, as_of), populations.csv (location, population) and
forecasts.csv.gz, of which only the tasks are read: location, forecast_date, horizon and target_end_date. OUT gets
forecasts in that file's layout. Each round sees only what was reported by its date.
"""

import argparse
import logging
import os
import shutil
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import pandas as pd

import calib

_FITTED_DAYS = 182
_TASK = ["location", "forecast_date", "horizon", "target_end_date"]


@dataclass(frozen=True)
class HubSet:
    """Deaths are fitted beside the `cases` of another folder, if there is one. Batches stay in `keep`, if given."""

    folder: Path
    disease: str
    cases: Path | None
    keep: Path | None
    together: bool

    @property
    def columns(self) -> list[str]:
        """The last is the one that is forecast."""
        return ["new_cases", "new_deaths"] if self.cases else ["new_cases"]

    def known_on(self, day: str) -> pd.DataFrame:
        """Every version so far. A row repeats what was known of the column that it does not revise."""
        folders = [one for one in (self.cases, self.folder) if one]
        tables = [_read(one / "observed.csv.gz").set_index(["location", "date", "as_of"])["value"] for one in folders]
        table = pd.concat(tables, axis=1, keys=self.columns).sort_index().query("as_of <= @day")
        return (table.groupby(["location", "date"]).ffill() if self.cases else table).reset_index()


def _read(path: Path) -> pd.DataFrame:
    return pd.read_csv(path, dtype={"location": str}, keep_default_na=False, na_values=[""])


def one_round(hub: HubSet, tasks: pd.DataFrame) -> pd.DataFrame:
    logging.getLogger("calib").setLevel(logging.ERROR)
    day, people = tasks["forecast_date"].iloc[0], _read(hub.folder / "populations.csv")
    known = hub.known_on(day)
    known, last = known[known["location"].isin(tasks["location"])], pd.Timestamp(known["date"].max())
    largest = people[people["location"].isin(known["location"])].nlargest(1, "population").iloc[0]
    with tempfile.TemporaryDirectory() as scratch:
        known.to_csv(data := Path(scratch, "observed.csv"), index=False)
        since = (last - pd.Timedelta(days=_FITTED_DAYS - 1)).date()
        asked = {"disease": hub.disease, "column": hub.columns, "counts": "new", "time": "date", "reported": "as_of"}
        draft = partial(calib.init, **asked, since=since, walk=True, out=Path(scratch, "job.toml"))
        out = Path(scratch, "fits")
        if hub.together:
            job = draft(data, by="location", table=hub.folder / "populations.csv")
            verdicts = pd.Series(calib.fit(job, out=out, method="quick", jobs=1).verdict)
        else:
            known[known["location"] == largest["location"]].to_csv(one := Path(scratch, "largest.csv"), index=False)
            job, values = draft(one, population=largest["population"]), {"N": "population"}
            fits = calib.batch(job, "location", data=data, values=values, table=people, out=out, method="quick", jobs=1)
            verdicts = fits["verdict"]
        days = (pd.Timestamp(tasks["target_end_date"].max()) - last).days
        table = calib.forecast(out, days, weekly=True, reference_date=day, target=f"{hub.columns[-1]}=wanted").table
        if hub.keep:
            shutil.copytree(scratch, hub.keep / day, dirs_exist_ok=True)
    print(day, verdicts.value_counts().to_dict(), file=sys.stderr, flush=True)
    table = table.rename(columns={"output_type_id": "quantile_level"})
    found = tasks.merge(table[["location", "target_end_date", "quantile_level", "value"]])
    found.insert(0, "model", "calib")
    return found


def _hub_set(arguments: argparse.Namespace) -> HubSet:
    folder = arguments.set.resolve()
    disease = arguments.disease or ("influenza" if "flu" in folder.name.lower() else "covid-19")
    cases = arguments.cases or folder.with_name(folder.name.replace("deaths", "cases"))
    return HubSet(
        folder, disease, cases if cases != folder and cases.is_dir() else None, arguments.keep, arguments.together
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("set", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--every", type=int, default=1, help="take every K-th round, from the first")
    parser.add_argument("--regions", type=int, default=1, help="take every K-th region, from the first")
    parser.add_argument("--disease", help='by default influenza if the folder\'s name has "flu", else covid-19')
    parser.add_argument("--cases", type=Path, help='by default the folder that has "cases" where SET has "deaths"')
    parser.add_argument("--keep", type=Path, help="a folder for each round's job and runs")
    parser.add_argument("--together", action="store_true", help="one job with pooled regions, in place of a batch")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    arguments, began = parser.parse_args(), time.perf_counter()
    tasks = _read(arguments.set / "forecasts.csv.gz")[_TASK].drop_duplicates()
    tasks = tasks[tasks["location"].isin(sorted(set(tasks["location"]))[:: arguments.regions])]
    rounds = [one for _, one in tasks.groupby("forecast_date")][:: arguments.every]
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    with ProcessPoolExecutor(arguments.jobs, get_context("spawn")) as pool:
        table = pd.concat(pool.map(partial(one_round, _hub_set(arguments)), rounds))
    table.to_csv(arguments.out, index=False)
    wanted, made = pd.concat(rounds), table[_TASK].drop_duplicates()
    fits, seconds = len(wanted.drop_duplicates(_TASK[:2])), sum(os.times()[:4])
    print(
        f"{len(made):,} of {len(wanted):,} tasks in {time.perf_counter() - began:.0f} s; "
        f"{seconds / fits:.2f} s of CPU for each region's fit and forecast"
    )
    sys.exit(len(made) < len(wanted))


if __name__ == "__main__":
    main()
