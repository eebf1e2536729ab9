"""Whole commands beside an earlier release's, run in turn: python -m benchmarks.releases [warm first batch]

CALIB_EARLIER names that release's `calib` program. Install it apart, without extras, as these slow its start. For the
same reason CALIB_PRESENT may name such an installation of this checkout.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

from benchmarks import downloads, many_fits
from benchmarks.speed import show

TURNS = 7


def cost(command: Sequence[str], cache: Path) -> tuple[float, float]:
    """The seconds, and the most megabytes that all its processes had together."""
    with tempfile.TemporaryDirectory() as folder:
        started, most = time.perf_counter(), 0
        process = psutil.Popen(
            [*command, "--out", f"{folder}/out"],
            cwd=folder, env=os.environ | {"CALIB_CACHE": str(cache)},
            stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL,
        )  # fmt: skip
        looked = 0.0
        while process.poll() is None:
            if time.perf_counter() > looked + 0.2:
                with suppress(psutil.Error):
                    most = max(most, sum(one.memory_info().rss for one in (process, *process.children(recursive=True))))
                looked = time.perf_counter()
            time.sleep(0.01)
        took = time.perf_counter() - started
    if process.returncode not in (0, 3):
        raise RuntimeError(f"{' '.join(command)} ended with {process.returncode}")
    return took, most / 1e6


def _compared(measure: str, costs: Sequence[Sequence[tuple[float, float]]], target: str) -> None:
    """`costs` are (turns, the earlier and the present). The ratio is the median of the turns' own."""
    table = np.array(costs)
    ratios, (earlier, present) = table[:, 1, 0] / table[:, 0, 0], np.median(table, axis=0)
    detail = f"{present[0]:.1f} against {earlier[0]:.1f} s (turns: {ratios.min():.2f} to {ratios.max():.2f}); "
    show(measure, f"{np.median(ratios):.2f}x", target, detail + f"{present[1]:.0f} against {earlier[1]:.0f} MB")


def warm(programs: Sequence[Sequence[str]], folder: Path) -> None:
    for job in ("ecuador", "santa-marta"):
        # The seed decides how many rounds a fit takes, so each turn has another. The first fills the caches.
        seeds = [[], [], *(["--seed", str(seed)] for seed in range(2, TURNS + 1))]
        costs = [[cost([*one, "fit", job, *seed], folder / "cache") for one in programs] for seed in seeds]
        _compared(f"calib fit {job}, cache warm", costs[1:], "0.5x")


def first(programs: Sequence[Sequence[str]], folder: Path) -> None:
    costs = [[cost([*one, "fit", "ecuador"], folder / f"empty-{turn}") for one in programs] for turn in range(3)]
    _compared("calib fit ecuador, cache empty", costs, "1x")


def batch(programs: Sequence[Sequence[str]], folder: Path) -> None:
    if not (path := downloads.download("CALIB_JHU")):
        return
    for one in programs:
        cost([*one, *many_fits.arguments(path, 4, folder)], folder / "cache")
    arguments = many_fits.arguments(path, 100, folder)
    earlier = cost([*programs[0], *arguments], folder / "cache")
    for options in ([], ["--no-figures"], ["--method", "quick"]):
        present = cost([*programs[1], *arguments, *options], folder / "cache")
        detail = (
            f"{6000 / present[0]:.0f} against {6000 / earlier[0]:.0f}; {present[1]:.0f} against {earlier[1]:.0f} MB"
        )
        show(" ".join(["100 countries' fits a minute", *options]), f"{earlier[0] / present[0]:.1f}x", "4x", detail)


BENCHMARKS = {task.__name__: task for task in (warm, first, batch)}

if __name__ == "__main__":
    if release := downloads.download("CALIB_EARLIER"):
        own = [os.environ["CALIB_PRESENT"]] if "CALIB_PRESENT" in os.environ else [sys.executable, "-m", "calib"]
        with tempfile.TemporaryDirectory() as scratch:
            for name in sys.argv[1:] or BENCHMARKS:
                BENCHMARKS[name]([[str(release)], own], Path(scratch))
