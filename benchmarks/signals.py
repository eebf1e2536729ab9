"""Drafted jobs for signals, unedited, against published answers: python -m benchmarks.signals FOLDER [NAME...]

FOLDER has Eawag's wastewater of Zurich with EpiSewer's fit, CDC's simulation for its ww-inference-model, REACT-1's
swabs with Hellewell's profile, Prete's serosurvey of Manaus, and the Ebola outbreak of 1976 from the R package cfr.
"""

import logging
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

import calib
from benchmarks.speed import command, show
from calib.runs.run import Run

ZURICH = {"column": "gc_per_ml", "generation_time": (3, 2.4), "population": 471_000}
CDC = {"generation_time": (2.92, 1.66), "delay": (11.18, 5.67), "population": 3e6, "where": {"in_fit": 1}}
REACT = {"counts": "prevalence", "column": "positive", "generation_time": (6.4, 4.2), "population": 56e6}


def _fitted(files: Path | list[Path], out: Path, **options: Any) -> Run:
    return calib.fit(calib.init(files, out=out.with_suffix(".toml"), force=True, **options), out=out, force=True)


def _re(run: Run) -> pd.DataFrame:
    table = pd.read_csv(run.folder / "series.csv").query("series == 'Re'")
    return table.set_index("date")


def _interval(row: Any, digits: int = 2) -> str:
    return f"{row['q50']:.{digits}f} ({row['q2.5']:.{digits}f} to {row['q97.5']:.{digits}f})"


def _zurich_options(folder: Path, out: Path) -> dict[str, Any]:
    """EpiSewer's assumptions: its shedding from the onset, after its incubation."""
    kernels = pd.read_csv(folder / "ww_kernels.csv").query("set == 'zurich_2022' and kernel == 'shedding_from_onset'")
    kernels[["day", "p"]].to_csv(out / "shedding.csv", index=False)
    return {**ZURICH, "profile": out / "shedding.csv", "delay": (2.9, 1.2)}


def zurich(folder: Path, out: Path) -> None:
    file, given = folder / "ww_zurich_2022.csv", _zurich_options(folder, out)
    theirs = pd.read_csv(folder / "ww_zurich_2022_episewer_R.csv").query("not seeding").set_index("date")
    for name, options in (
        ("EpiSewer's rows", {**given, "where": {"used_by_episewer": 1}}),
        ("all rows", given),
        ("all rows, by the table", {"column": "gc_per_ml", "disease": "covid-19-omicron"}),
    ):
        run = _fitted(file, out / "zurich", **options)
        ours = _re(run)
        both = theirs.join(ours, how="inner", rsuffix="_ours")
        inside = both.q50.between(both["lower_0.95"], both["upper_0.95"]).mean()
        ends = "; ".join(_interval(ours.loc[day]) for day in ("2022-02-25", "2022-03-29"))
        show(f"Zurich, {name}", ends, f"{run.verdict}; inside EpiSewer's interval on {inside:.0%} of days")


def zurich_time(folder: Path, out: Path) -> None:
    job = calib.init(folder / "ww_zurich_2022.csv", out=out / "job.toml", force=True, **_zurich_options(folder, out))
    ours, ecuador = (
        min(command("fit", str(reference), "--out", str(out / name), "--force")[0] for _ in range(3))
        for name, reference in (("run", job), ("ecuador", "ecuador"))
    )
    show("Zurich's time against calib fit ecuador", f"{ours / ecuador:.2f}x", f"{ours:.1f} and {ecuador:.1f} s")


def zurich_flu(folder: Path, out: Path) -> None:
    options = {"column": "gc_per_ml", "generation_time": (2.6, 1.5), "profile": "2.5,1"}
    run = _fitted(folder / "ww_zurich_flu_2022_23.csv", out / "flu", **options)
    ours = _re(run)
    show(
        "Zurich's influenza: the highest Re",
        _interval(ours.loc[ours.q50.idxmax()]),
        f"{ours.q50.idxmax()}; {run.verdict}",
    )


def cdc(folder: Path, out: Path) -> None:
    admissions, sites = folder / "ww_cdc_simulated_admissions.csv", folder / "ww_cdc_simulated_sites.csv"
    truth = pd.read_csv(admissions).query("in_fit == 1").set_index("date").realized_rt
    columns = ["admissions", "log_genome_copies_per_ml"]
    for name, count in (("admissions alone", 1), ("with wastewater", 2)):
        run = _fitted([admissions, sites][:count], out / f"cdc{count}", **CDC, column=columns[:count])
        ours = _re(run).reindex(truth.index)
        errors, held = (ours.q50 - truth).abs(), truth.between(ours["q2.5"], ours["q97.5"]).mean()
        parts = f"{errors.iloc[-14:].mean():.3f} in the last 14 days and {errors.iloc[:-14].mean():.3f} before"
        show(f"CDC, {name}: mean error of Re", f"{errors.mean():.3f}", f"{parts}; {held:.0%} held; {run.verdict}")


def react(folder: Path, out: Path) -> None:
    for since, to, theirs in (
        ("2020-05-01", "2020-06-01", "0.57 (0.45 to 0.72)"),
        ("2021-05-20", "2021-06-07", "1.44 (1.20 to 1.73)"),
    ):
        profile = folder / "prev_pcr_positivity_hellewell.csv"
        run = _fitted(folder / "prev_react1_england.csv", out / "react", **REACT, profile=profile, since=since, to=to)
        ours = _re(run).loc[since:to].filter(like="q").mean()
        show(f"REACT-1 from {since}: Re", _interval(ours), f"published {theirs}; {run.verdict}")


def manaus(folder: Path, out: Path) -> None:
    options = {"column": "positive", "counts": "antibodies", "disease": "covid-19", "population": 2.2e6}
    options |= {"profile": folder / "sero_still_positive.csv", "sensitivity": "189/208", "specificity": "801/821"}
    run = _fitted(folder / "sero_manaus_donors.csv", out / "manaus", **options, to="2020-12-15")
    detail = f"published 0.73 (0.69 to 0.78); {run.verdict}"
    show("Manaus: infected by 2020-12-15", _interval(run.summary["implied"]["attack_rate"]), detail)


def ebola(folder: Path, out: Path) -> None:
    options = {"column": ["cases", "deaths"], "disease": "ebola", "population": 275_000}
    options["to"] = pd.read_csv(folder / "cfr_ebola_1976.csv").date[29]
    for name, given in (("the table's delay", {"event": "onset"}), ("its delay", {"death_delay": (8.0, 5.16)})):
        run = _fitted(folder / "cfr_ebola_1976.csv", out / "ebola", **options, **given)
        detail = f"published 0.94 (0.87 to 0.98); {run.verdict}"
        show(
            f"Ebola 1976, 30 rows, {name}: fatality",
            _interval(run.summary["posterior"]["parameters"]["fatality"]),
            detail,
        )


BENCHMARKS: dict[str, Callable[[Path, Path], None]] = {
    benchmark.__name__: benchmark for benchmark in (zurich, zurich_flu, cdc, react, manaus, ebola, zurich_time)
}

if __name__ == "__main__":
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as scratch:
        for chosen in sys.argv[2:] or BENCHMARKS:
            BENCHMARKS[chosen](Path(sys.argv[1]), Path(scratch))
