import os
import subprocess
import sys

from conftest import ROOT

from massflow import open_slide


def test_a_built_wheel_runs_the_job_outside_the_checkout(tmp_path):
    def python(*arguments):
        environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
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
    python("-m", "pip", "install", "--no-deps", "--target", "site", *tmp_path.glob("dist/*.whl"))
    assert str(tmp_path) in python("-c", "import massflow; print(massflow.__file__)").stdout
    job = "-m", "massflow", "correct", ROOT / "data" / "simulated.imzML", "out.zarr", "--overwrite"
    assert "Compiling" in python(*job).stderr
    assert "Compiling" not in python(*job).stderr
    assert len(open_slide(tmp_path / "out.zarr")) == 227
