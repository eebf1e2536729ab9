import os
import subprocess
import sys
from pathlib import Path

import pytest

import calib


def test_the_real_arviz_opens_an_export(bundled_run):
    site = Path(sys.prefix, "arviz")
    if not site.is_dir():
        pytest.skip("ArviZ is not beside the environment; `make test` puts it there")
    run = bundled_run("boarding-school")
    script = "import arviz as az; d = az.from_netcdf('run.nc');"
    script += "print(float(d.posterior.R0.mean()), float(az.loo(d).elpd_loo))"
    calib.export(run, out="run.nc")
    done = subprocess.run(
        [sys.executable, "-c", script], env=os.environ | {"PYTHONPATH": str(site)}, capture_output=True, text=True
    )
    mean, elpd = map(float, done.stdout.split() or [done.stderr])
    assert mean == pytest.approx(run.table["mean"]["R0"])
    assert elpd == pytest.approx(calib.compare(run, run).table.elpd_loo[0], abs=0.5)
