import json
import time
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import HealthCheck, settings

from massflow.cli import main
from massflow.simulation import Scene, Simulation

ROOT = Path(__file__).parent.parent
STORED = ROOT / "tests" / "stored"
REFERENCE = ROOT.parent / "shared" / "reference"
needs_reference = pytest.mark.skipif(
    not REFERENCE.is_dir(), reason="the reference data in ../shared/reference is absent"
)

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# They start browsers, servers, clusters or compilers, or run whole studies many times. Elsewhere, a
# test that takes more than a few seconds has the mark itself.
SLOW = (
    "test_browser", "test_ion_browser", "test_docs", "test_notebooks", "test_install", "test_s3",
    "test_https", "test_cluster", "test_interruption", "test_cache", "test_bookkeeping",
    "test_judgement", "test_report_files", "test_report_groups", "test_store",
)  # fmt: skip


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if item.path.stem in SLOW or "real" in item.fixturenames or "cluster" in item.name:
            item.add_marker(pytest.mark.slow)


def spectra(pixels, points, seed=0, dtype=np.float64):
    """Noisy peaks on a falling baseline."""
    rng, x = np.random.default_rng(seed), np.linspace(0, 1, points)
    peaks = sum(np.exp(-(((x - centre) / 0.008) ** 2)) for centre in (0.2, 0.5, 0.55, 0.8))
    clean = 100 * np.exp(-3 * x) + 20 + rng.uniform(50, 400, (pixels, 1)) * peaks
    return (clean + rng.normal(0, 3, (pixels, points))).astype(dtype)


@pytest.fixture(scope="session")
def serum():
    if not REFERENCE.is_dir():
        pytest.skip(needs_reference.kwargs["reason"])
    with np.load(REFERENCE / "serum_spectra.npz") as file:
        return file["mz"], file["intensity"]


@pytest.fixture(scope="session")
def real():
    """The folder of the real slides, which are fetched once."""
    pytest.importorskip("imzy")
    from benchmarks import real_slides

    return real_slides.folder()


@pytest.fixture(scope="session")
def public():
    """The module that reads the ten small real slides."""
    from benchmarks import public_slides

    if not public_slides.FOLDER.is_dir():
        pytest.skip("the real slides in ../shared/slides are absent")
    return public_slides


@pytest.fixture
def slide():
    return Simulation(Scene(width=9, height=7, points=600, peaks=8)).slide()


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Runs the command in ``tmp_path``. Any exception but its own exit fails the test."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0, input=None):
        result = CliRunner().invoke(main, list(map(str, arguments)), input, catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    return run


def store_bytes(folder):
    """Every file's content. The order of the keys in the group's own metadata is free."""
    files = {p.relative_to(folder): p.read_bytes() for p in Path(folder).rglob("*") if p.is_file()}
    return {
        name: json.loads(data) if name.suffix == ".json" else data for name, data in files.items()
    }


def wait_until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.002)
