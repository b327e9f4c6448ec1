import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from bmem.kernels import cache, compiler, jit, references
from bmem.kernels.linalg import polynomials
from bmem.results.prediction.mixtures import Mixture

TOY = "from bmem.kernels.jit import kernel\n{}\n@kernel\ndef {}(x):\n    return {}\n"
CALL = "from bmem.kernels.caller import f; print(f(1), f.stats.cache_hits.total())"


@pytest.fixture
def toy(tmp_path):
    """The folder of a package with the real `jit` and three toy kernels, of which each calls the
    next.
    """
    folder = tmp_path / "bmem" / "kernels"
    folder.mkdir(parents=True)
    (folder.parent / "__init__.py").touch()
    for module in (cache, compiler, jit, references):
        shutil.copy(module.__file__, folder)
    (folder / "caller.py").write_text(TOY.format("from bmem.kernels.middle import g", "f", "g(x)"))
    (folder / "middle.py").write_text(TOY.format("from bmem.kernels.callee import h", "g", "h(x)"))
    (folder / "callee.py").write_text(TOY.format("", "h", "x + 1"))
    return folder


def run(toy, script=CALL, **variables):
    variables = {
        name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")
    } | variables
    command = [sys.executable, "-B", "-W", "always", "-c", script]
    return subprocess.run(
        command, cwd=toy.parents[1], env=variables, capture_output=True, text=True
    )


def test_a_caller_is_cached_until_a_callee_is_edited(toy):
    assert [run(toy).stdout for _ in range(2)] == ["2 0\n", "2 1\n"]
    (toy / "callee.py").write_text(TOY.format("", "h", "x + 2"))
    assert run(toy).stdout == "3 0\n"


def test_damaged_files_are_compiled_again_and_replaced(toy):
    run(toy)
    cut, emptied, zeroed = sorted(toy.glob("__pycache__/*.nbc"))
    cut.write_bytes(cut.read_bytes()[:1000])
    emptied.write_bytes(b"")
    zeroed.write_bytes(zeroed.read_bytes()[:1000] + bytes(zeroed.stat().st_size - 1000))
    assert [run(toy).stdout for _ in range(2)] == ["2 0\n", "2 1\n"]


def test_cached_code_whose_types_no_longer_import_does_no_harm(toy):
    (toy / "old.py").write_text(
        "from typing import NamedTuple\nclass Pair(NamedTuple):\n    a: int\n    b: int\n"
    )
    (toy / "caller.py").write_text(TOY.format("from bmem.kernels.old import Pair", "f", "x.b"))
    assert run(toy, "from bmem.kernels.caller import f, Pair; print(f(Pair(1, 5)))").stdout == "5\n"
    (toy / "old.py").unlink()
    (toy / "caller.py").write_text(TOY.format("", "f", "7 * x"))
    assert run(toy).stdout == "7 0\n"


def test_without_a_writable_folder_kernels_compile_with_one_notice(toy):
    # A file in a folder's place stops root too, as permissions would not.
    (blocked := toy / "__pycache__").touch()
    done = run(toy, HOME=str(blocked), XDG_CACHE_HOME=str(blocked))
    assert (done.stdout, done.stderr.count("Set NUMBA_CACHE_DIR")) == ("2 0\n", 1)


def test_a_full_disk_gives_one_notice_and_leaves_no_stale_code(toy):
    run(toy)
    (toy / "callee.py").write_text(TOY.format("", "h", "x + 2"))
    done = run(
        toy, "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000)); " + CALL
    )
    assert (done.stdout, done.stderr.count("Set NUMBA_CACHE_DIR")) == ("3 0\n", 1)
    assert run(toy).stdout == "3 0\n"


def test_two_processes_that_cache_other_signatures_at_once_keep_both(toy):
    # Each reads the cache, waits for the other to have done so, and only then writes.
    script = (
        "import sys, pathlib, time; from bmem.kernels.callee import h; file, own = "
        "h._cache._cache_file, sys.argv[1]\n"
        "def dump(data, dump=file._dump):\n"
        "    pathlib.Path(own).touch()\n"
        "    while not (pathlib.Path('1').exists() and pathlib.Path('0.5').exists()): "
        "time.sleep(0.01)\n"
        "    return dump(data)\n"
        "file._dump = dump; h(eval(own))"
    )
    environment = {
        name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")
    }
    both = [
        subprocess.Popen([sys.executable, "-c", script, x], cwd=toy.parents[1], env=environment)
        for x in ("1", "0.5")
    ]
    assert [process.wait(120) for process in both] == [0, 0]
    check = "from bmem.kernels.callee import h; print(h(1), h(0.5), h.stats.cache_hits.total())"
    assert run(toy, check).stdout == "2 1.5 2\n"


def test_a_tuple_passed_by_reference_is_read_and_released(toy):
    (toy / "caller.py").write_text(
        "from typing import NamedTuple\nimport numpy as np\n"
        "from bmem.kernels.jit import inner, kernel\nfrom bmem.kernels.references import "
        "by_reference\n"
        "@by_reference\nclass Pair(NamedTuple):\n    a: np.ndarray\n    b: int\n"
        "@inner\ndef g(pair):\n    return pair.a[pair.b]\n"
        "@kernel\ndef f(pair):\n    return g(pair) + g(Pair(pair.a * 10, 0))\n"
    )
    script = (
        "import sys; from bmem.kernels.caller import *; pair = Pair(np.array([1.0, 2.0]), 1); "
        "f(pair)\n"
        "before = sys.getrefcount(pair.a); print(f(pair), sys.getrefcount(pair.a) - before)"
    )
    assert run(toy, script).stdout == "12.0 0\n"


def test_a_disabled_compiler_is_named(toy):
    assert "ImportError: NUMBA_DISABLE_JIT is set" in run(toy, NUMBA_DISABLE_JIT="1").stderr


@given(st.lists(st.floats(-0.95, 0.95), min_size=1, max_size=6))
def test_partials_give_stable_polynomials_and_back(partials):
    coefficients = np.zeros(len(partials))
    polynomials.coefficients_from_partials(
        np.array(partials), coefficients, np.zeros((len(partials),) * 2)
    )
    assert np.abs(np.roots(np.r_[1, -coefficients])).max() < 1
    assert np.isclose(polynomials.largest_partial(coefficients), np.abs(partials).max(), atol=1e-6)


@given(st.lists(st.floats(-2, 2), min_size=1, max_size=4))
def test_stability_agrees_with_the_roots(coefficients):
    radius = np.abs(np.roots(np.r_[1, -np.array(coefficients)])).max()
    assert abs(radius - 1) < 1e-6 or (polynomials.largest_partial(np.array(coefficients)) < 1) == (
        radius < 1
    )


@given(st.integers(0, 1000), st.floats(0.01, 0.99))
def test_mixture_quantiles_invert_the_distribution_function(seed, level):
    rng = np.random.default_rng(seed)
    means, sds = 5 * rng.standard_cauchy((30, 3)), rng.lognormal(0, 1.5, (30, 3))
    quantile = Mixture(means, sds**2).quantile(level)
    np.testing.assert_allclose(stats.norm.cdf(quantile, means, sds).mean(axis=0), level, atol=1e-5)
