import os
from functools import partial

import numpy as np
import psutil
import pytest

from calib.reports.corner_figure import corner_figure, depths
from calib.reports.painter import Painter, draw
from calib.reports.posterior_figures import r0_figure

DRAWS = np.random.default_rng(0).gamma(9, size=(2, 500))
SKETCHES = {
    "r0": partial(r0_figure, DRAWS[0], {}),
    "corner": partial(corner_figure, dict(zip("ab", DRAWS, strict=True))),
}


def _ends_any_other_process(owner):
    if os.getpid() != owner:
        os._exit(1)
    return SKETCHES["r0"]()


def studios():
    return [one for one in psutil.Process().children() if one.status() != "zombie" and "painter" in str(one.cmdline())]


def test_another_process_draws_the_same_bytes_and_serves_the_next_fit_too():
    assert Painter(cores=2).finish(SKETCHES) == Painter(cores=2).finish(SKETCHES) == Painter().finish(SKETCHES)
    assert len(studios()) == 1


def test_no_figure_is_lost_with_that_process():
    fatal = {"fatal": partial(_ends_any_other_process, os.getpid())}
    assert Painter(cores=2).finish(fatal | SKETCHES) == Painter().finish(fatal | SKETCHES)
    assert Painter(cores=2).finish(SKETCHES)["r0"] == draw(SKETCHES["r0"])
    assert len(studios()) == 1


def test_a_fault_in_a_figure_is_raised_here():
    with pytest.raises(IndexError):
        Painter(cores=2).finish({"empty": partial(r0_figure, np.empty(0), {})})


def test_the_corners_regions_hold_their_shares_of_a_normal():
    across, up = np.random.default_rng(0).normal(18, [6, 4], (200_000, 2)).T.clip(0, 35.9)
    at_draws = depths(across, up)[up.astype(int), across.astype(int)]
    assert [(at_draws >= 1).mean(), (at_draws >= 2).mean()] == pytest.approx([0.95, 0.5], abs=0.02)
