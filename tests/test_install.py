"""Installs the project as users do, outside the checkout. Dependencies come from the test environment."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).parent.parent


def run(*command, **options):
    return subprocess.run(list(map(str, command)), capture_output=True, text=True, check=True, **options).stdout


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_fits_santa_marta(source, tmp_path):
    pip, offline = (sys.executable, "-m", "pip"), ("--no-deps", "--no-build-isolation", "--no-index")
    if source == "wheel":
        run(*pip, "wheel", *offline, "--wheel-dir", "dist", CHECKOUT)
        requirement = next(Path("dist").glob("calib-*.whl"))
    elif shutil.which("git") and (CHECKOUT / ".git").exists():
        requirement = f"git+{CHECKOUT.as_uri()}"
    else:
        pytest.skip("this copy is not a git checkout")
    site = tmp_path / "site"
    run(*pip, "install", *offline, "--target", site, requirement)
    assert {path.name for path in site.iterdir() if "-" not in path.name} - {"bin"} == {"calib"}

    environment = {**os.environ, "PYTHONPATH": str(site)}
    job = run(sys.executable, "-c", "import calib.bundled as b; print(b.files('job')['santa-marta'])", env=environment)
    assert Path(job.strip()).is_relative_to(site)
    summary = json.loads(run(sys.executable, "-m", "calib", "fit", "santa-marta", "--json", env=environment))
    assert summary["posterior"]["derived"]["R0"]["q50"] == pytest.approx(2.44, abs=0.03)
    assert Path("runs/santa-marta/report.html").is_file()
