import subprocess
import sys

import pytest

SLOW = ("scipy.stats", "scipy.signal", "scipy.interpolate", "sympy", "matplotlib", "arviz_stats", "h5py")


def printed(script):
    return subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout


def test_what_lmfit_and_emcee_left_unloaded_still_works():
    script = """
import sys
from calib.base.libraries import load_estimators
load_estimators()
print("scipy.stats" in sys.modules)
import emcee, lmfit, numpy as np
x = np.arange(9.0)
result = lmfit.models.LinearModel().fit(2 * x + np.cos(x), x=x)
print(result.conf_interval()["slope"][-1][1], result.eval_uncertainty()[0], emcee.backends.hdf.h5py.File.__name__)
"""
    usual = printed(script.replace("load_estimators()\n", "import lmfit\n")).split()
    assert usual[0] == "True"
    assert printed(script).split() == ["False", *usual[1:]]


@pytest.mark.parametrize("job", ["ecuador", "santa-marta"])
def test_a_fit_on_two_cores_loads_no_library_that_it_does_not_need(job, bundled_run):
    bundled_run(job)  # keeps R0's formula
    script = f"""
import atexit, sys
from calib.cli import main
atexit.register(lambda: print("Loaded:", *sorted(set({SLOW}) & set(sys.modules))))
sys.argv[1:] = ["fit", "{job}", "--jobs", "2"]
main()
"""
    assert printed(script).splitlines()[-1] == "Loaded:"
