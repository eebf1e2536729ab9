import os
import subprocess
import sys

import pytest

from calib.inference.observations import law_kernels, laws
from calib.native import folder
from calib.reports.templating import templates
from calib.simulators.ode.codegen import generate
from tests.builders import model_from

TERMS = ("point_deviance", "point_saturated")


def test_no_name_of_the_users_reaches_generated_code():
    from calib.models.expressions.graph import symbol

    model = model_from('[parameters]\nquit = 1\n[states]\nexec = 1\n[equations]\nexec = "-quit * exec^2"')
    program = generate([symbol("exec")], list(model.rates.values()), with_jacobian=True)
    assert "quit" not in program.rates + program.jacobian
    assert "exec" not in program.rates + program.jacobian


@pytest.mark.system
def test_machine_code_is_cached_on_disk_and_a_damaged_cache_is_rebuilt(tmp_path):
    script = (
        "from calib.native.cache import import_generated;"
        "from calib.simulators.ode.codegen import generate;"
        "from calib.models.expressions.parser import parse;"
        "source = generate([parse('x')], [parse('-x')], with_jacobian=False).rates;"
        "print(import_generated(source).compiled.load().cache_hits)"
    )

    def hits(cache):
        environment = {**os.environ, "CALIB_CACHE": str(cache)}
        return int(
            subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, check=True).stdout
        )

    cache = tmp_path / "cache"
    assert [hits(cache), hits(cache)] == [0, 1]
    for path in cache.rglob("*.nb?"):
        path.write_bytes(path.read_bytes()[:50])
    assert [hits(cache), hits(cache), hits(cache)][::2] == [0, 1]
    (tmp_path / "a file").touch()
    assert hits(tmp_path / "a file" / "cannot hold a cache") == 0


KERNEL = """
from calib.native.cache import kernel

@kernel("float64()", callback=True)
def constant():
    return {value}
"""


def loaded(tmp_path, before="", **environment):
    """What the kernel of own.py gives in a new process, and whether it came from the cache."""
    script = f"{before}\nimport own; code = own.constant.load(); print(code.ctypes(), code.cache_hits)"
    environment = os.environ | {"CALIB_CACHE": str(tmp_path / "cache")} | environment
    done = subprocess.run([sys.executable, "-Bc", script], env=environment, capture_output=True, text=True, check=True)
    return done.stdout.split()


@pytest.mark.system
@pytest.mark.parametrize(
    "other",
    [
        {"NUMBA_CPU_NAME": "generic"},
        {"before": "from llvmlite import binding; binding.get_host_cpu_name = lambda: 'generic'"},
        {"before": "import numba; numba.__version__ += '.1'"},
    ],
)
def test_another_processor_or_compiler_shares_no_file_of_the_cache(tmp_path, other):
    (tmp_path / "own.py").write_text(KERNEL.format(value=1.0))
    assert loaded(tmp_path) == ["1.0", "0"]
    first = {path: path.read_bytes() for path in tmp_path.rglob("*.nb?")}
    assert loaded(tmp_path, **other) == ["1.0", "0"]
    assert len(list(tmp_path.rglob("*.nb?"))) == 2 * len(first) == 4
    assert all(path.read_bytes() == content for path, content in first.items())


@pytest.mark.system
def test_a_process_that_dies_between_the_index_and_the_code_leaves_no_older_code_in_use(tmp_path):
    (tmp_path / "own.py").write_text(KERNEL.format(value=1.0))
    assert loaded(tmp_path) == ["1.0", "0"]
    (tmp_path / "own.py").write_text(KERNEL.format(value=20.0))
    dying = "import os, numba.core.caching as c; c.IndexDataCacheFile._save_data = lambda *_: os._exit(0)"
    assert loaded(tmp_path, dying) == []
    assert [loaded(tmp_path), loaded(tmp_path)] == [["20.0", "0"], ["20.0", "1"]]


def test_each_noise_kernel_has_a_name_of_its_own():
    kernels = [law_kernels._compiled(type(law), term) for law in laws.LAWS.values() for term in TERMS]
    assert len({kernel.function.__qualname__ for kernel in kernels}) == len(kernels)


def test_a_text_is_made_once_and_again_if_its_file_is_damaged(tmp_path, monkeypatch):
    monkeypatch.setattr(folder, "folder", lambda: tmp_path)
    texts = iter(["β/γ", "other", "anew"])
    assert [folder.remembered(key, lambda: next(texts)) for key in "aaba"] == ["β/γ", "β/γ", "other", "β/γ"]
    for path in tmp_path.iterdir():
        path.write_bytes(path.read_bytes()[:-1])
    assert folder.remembered("a", lambda: next(texts)) == "anew"


def test_a_template_is_compiled_once_and_again_if_its_file_is_damaged(tmp_path, monkeypatch):
    monkeypatch.setattr(folder, "folder", lambda: tmp_path)

    def page():
        environment, compiled = templates.__wrapped__(), []
        compile_ = environment.compile
        environment.compile = lambda *arguments: compiled.append(arguments) or compile_(*arguments)
        return environment.get_template("index.html").render(
            title="<β>", quantity="R0", rows=[], counts={}, figures={}, has_errors=True
        ), compiled

    (first, compiled), (second, compiled_again) = page(), page()
    assert "&lt;β&gt;" in first and second == first and compiled and not compiled_again
    for path in tmp_path.iterdir():
        path.write_bytes(path.read_bytes()[:-1])
    assert page() == (first, compiled)
