import os
import subprocess
import sys

from conftest import ROOT

from massflow import open_slide


def test_a_built_wheel_in_a_read_only_folder_compiles_once(tmp_path):
    def python(*arguments):
        environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
        environment |= {name: str(tmp_path / "home") for name in ("HOME", "XDG_CACHE_HOME")}
        environment.pop("NUMBA_CACHE_DIR", None)
        run = subprocess.run(
            [sys.executable, *arguments],
            cwd=tmp_path,
            env=environment,
            capture_output=True,
            text=True,
        )
        assert run.returncode == 0, run.stderr
        return run

    python("-m", "build", "--wheel", "--no-isolation", "--outdir", "dist", ROOT)
    python(
        "-m",
        "pip",
        "install",
        "--no-deps",
        "--no-compile",
        "--target",
        "site",
        *tmp_path.glob("dist/*.whl"),
    )
    # A file in the cache folder's place stops even root, whom permissions do not.
    (tmp_path / "site" / "massflow" / "kernels" / "__pycache__").touch()
    assert str(tmp_path) in python("-c", "import massflow; print(massflow.__file__)").stdout
    job = "-m", "massflow", "correct", ROOT / "data" / "simulated.imzML", "out.zarr", "--overwrite"
    assert "Compiling" in python(*job).stderr
    assert "Compiling" not in python(*job).stderr
    if sys.platform != "win32":  # where the user's cache folder does not follow HOME
        compiled = {file.name.partition(".")[0] for file in (tmp_path / "home").rglob("*.nbi")}
        assert compiled == {"asymmetric", "metrics", "pointwise"}
    assert len(open_slide(tmp_path / "out.zarr")) == 227
