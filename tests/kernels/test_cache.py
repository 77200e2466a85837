"""The compiled kernels of a copy of the package, across upgrades and crashes."""

import os
import shutil
import subprocess
import sys

import pytest
from conftest import ROOT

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


def test_a_disabled_compiler_is_one_clear_error(slide, tmp_path):
    slide.save(tmp_path / "in.npz")
    command = [sys.executable, "-m", "massflow", "correct", tmp_path / "in.npz", tmp_path / "o.npz"]
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
    assert done.returncode == 1 and "Traceback" not in done.stderr
    assert "Error: NUMBA_DISABLE_JIT is set" in done.stderr
