"""The compiled kernels of a copy of the package, across upgrades and crashes."""

import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
from conftest import ROOT, spectra

from massflow import estimate_baseline

# The kernel is in one file and inlines a helper from another.
HELPER = "from .compiler import inline\n@inline\ndef factor():\n    return {}\n"
KERNEL = "from .compiler import kernel\nfrom .helper import factor\n"
KERNEL += "@kernel\ndef scaled(x):\n    return x * factor()\n"
CALL = "from massflow.kernels.user import scaled as f; print(f(7), len(f.stats.cache_hits))"


@pytest.fixture
def kernels(tmp_path):
    ignored = shutil.ignore_patterns("__pycache__")
    folder = shutil.copytree(ROOT / "massflow", tmp_path / "massflow", ignore=ignored) / "kernels"
    (folder / "helper.py").write_text(HELPER.format(2))
    (folder / "user.py").write_text(KERNEL)
    return folder


def result_and_hits(kernels, before=""):
    environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"}
    call = [sys.executable, "-B", "-c", before + CALL]
    return subprocess.check_output(call, cwd=kernels.parents[1], env=environment, text=True).split()


def test_a_change_to_an_inlined_helper_compiles_again(kernels):
    assert [result_and_hits(kernels) for _ in range(2)] == [["14", "0"], ["14", "1"]]
    (kernels / "helper.py").write_text(HELPER.format(3))
    assert result_and_hits(kernels) == ["21", "0"]


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_an_empty_cache_file_is_compiled_again_and_mended(kernels, suffix):
    result_and_hits(kernels)
    (damaged,) = kernels.glob(f"__pycache__/*.{suffix}")
    damaged.write_bytes(b"")
    assert [result_and_hits(kernels) for _ in range(2)] == [["14", "0"], ["14", "1"]]


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot limit a file's size")
def test_old_code_never_runs_after_a_full_disk(kernels):
    result_and_hits(kernels)
    (index,), (code,) = (kernels.glob(f"__pycache__/user.*.{end}") for end in ("nbi", "nbc"))
    old_index, old_code = index.read_bytes(), code.read_bytes()
    (kernels / "helper.py").write_text(HELPER.format(3))
    room = (len(old_index) + len(old_code)) // 2
    full = f"import resource; resource.setrlimit(resource.RLIMIT_FSIZE, ({room}, {room})); "
    assert result_and_hits(kernels, full) == ["21", "0"]
    assert index.read_bytes() != old_index and code.read_bytes() == old_code
    assert [result_and_hits(kernels) for _ in range(2)] == [["21", "0"], ["21", "1"]]


# A Numba that is newer than those tried, and one whose private parts have moved.
UNTRIED = {
    "newer": "import numba; numba.version_info = numba.version_info._replace(short=(9, 0)); ",
    "moved": "import numba.core.codegen as c; del c.JITCodeLibrary; ",
}


@pytest.mark.parametrize("numba", UNTRIED)
def test_without_numbas_private_parts_kernels_are_cached_and_never_stale(kernels, tmp_path, numba):
    before = f"import os; os.environ['XDG_CACHE_HOME'] = {str(tmp_path)!r}; {UNTRIED[numba]}"
    assert [result_and_hits(kernels, before) for _ in range(2)] == [["14", "0"], ["14", "1"]]
    assert list(tmp_path.glob("massflow/kernels-*/*/user.*.nbc"))
    (kernels / "helper.py").write_text(HELPER.format(3))
    assert result_and_hits(kernels, before) == ["21", "0"]


def test_numbas_own_compiler_gives_the_same_bits(tmp_path):
    y = spectra(9, 300)
    np.save(path := tmp_path / "y.npy", y)
    call = (
        f"{UNTRIED['newer']}import sys, numpy as np, massflow; path = sys.argv[1]; "
        "np.save(path, massflow.estimate_baseline(np.load(path), 'snip')); "
        "assert 'massflow.kernels.internals' not in sys.modules"
    )
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    subprocess.run([sys.executable, "-c", call, path], cwd=ROOT, env=environment, check=True)
    assert np.array_equal(np.load(path), estimate_baseline(y, "snip"))


def test_a_cached_kernel_runs_without_loading_the_compiler(kernels):
    result_and_hits(kernels)
    after = "import atexit, sys; atexit.register(lambda: print('numba.np.linalg' in sys.modules)); "
    assert result_and_hits(kernels, after) == ["14", "1", "False"]


@pytest.mark.parametrize(("python", "hits"), [("sys.executable", "1"), ("'no-such-python'", "0")])
def test_a_second_process_compiles_what_is_expected_or_else_the_first_does(kernels, python, hits):
    before = (
        f"import sys; sys.executable = {python}; "
        "from massflow.kernels import ahead, examples, pointwise; "
        "ahead.allowed = True; ahead.expect(['pointwise.subtract'], 'f4'); "
        "from massflow.kernels.user import scaled; scaled(7); "
        "examples.calls('f4')['pointwise.subtract'](); "
        "print(len(pointwise.subtract.stats.cache_hits)); "
    )
    assert result_and_hits(kernels, before) == [hits, "14", "0"]


def test_what_is_compiled_ahead_is_what_the_jobs_use(tmp_path):
    script = """
import importlib, sys, massflow
from massflow.kernels import examples
massflow.process("data/simulated.imzML", out_dir=sys.argv[1])
slide = massflow.open_slide("data/simulated.imzML")
massflow.MSIPreprocessor.baseline_correction(slide, "auto")[0].save(sys.argv[1] + ".zarr")
for name, call in examples.calls("f4").items():
    module, function = name.split(".")
    kernel = getattr(importlib.import_module(f"massflow.kernels.{module}"), function)
    used = list(kernel.signatures)
    call()
    assert kernel.signatures == used, name
"""
    subprocess.run([sys.executable, "-c", script, tmp_path / "out"], cwd=ROOT, check=True)


def test_a_disabled_compiler_is_one_clear_error(slide, tmp_path):
    slide.save(tmp_path / "in.npz")
    command = [sys.executable, "-m", "massflow", "correct", tmp_path / "in.npz", tmp_path / "o.npz"]
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
    assert done.returncode == 1 and "Traceback" not in done.stderr
    assert "Error: NUMBA_DISABLE_JIT is set" in done.stderr
