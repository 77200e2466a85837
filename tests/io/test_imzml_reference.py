"""Real imzML files, against pyimzML."""

import shutil
from concurrent.futures import ThreadPoolExecutor

import pytest
from conftest import REFERENCE, ROOT
from numpy.testing import assert_array_equal
from pyimzml.ImzMLParser import ImzMLParser

from massflow import FormatError, MSIPreprocessor, open_slide

SAMPLE = ROOT / "data" / "simulated.imzML"
FILES = [SAMPLE, *sorted(REFERENCE.glob("imzml/*.imz[Mm][Ll]"))]
pytestmark = pytest.mark.filterwarnings("ignore:.*centroid:massflow.MassflowWarning")


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_values_equal_pyimzml_and_each_pixel_is_corrected_on_its_axis(path, tmp_path):
    slide = open_slide(path)
    MSIPreprocessor.baseline_correction(slide)[0].save(tmp_path / "out.zarr")
    stored = open_slide(tmp_path / "out.zarr")
    with ImzMLParser(path) as peer:
        assert_array_equal(slide.coordinates, peer.coordinates)
        assert_array_equal(stored.coordinates, peer.coordinates)
        for index, (raw, corrected) in enumerate(zip(slide, stored, strict=True)):
            mz, y = peer.getspectrum(index)
            assert_array_equal(raw.mz_list, mz, strict=True)
            assert_array_equal(raw.intensity, y, strict=True)
            assert_array_equal(corrected.mz_list, mz)
            assert_array_equal(
                corrected.intensity, MSIPreprocessor.baseline_correction(y, mz=mz)[0]
            )


def test_threads_read_without_disturbing_each_other():
    slide = open_slide(SAMPLE)
    expected = slide.intensity.compute()
    with ThreadPoolExecutor(16) as pool:
        for _ in range(5):
            assert_array_equal(
                list(pool.map(lambda i: slide[i].intensity, range(len(slide)))), expected
            )


def test_a_missing_or_truncated_ibd_is_refused_on_opening(tmp_path):
    xml = shutil.copy(SAMPLE, tmp_path)
    with pytest.raises(FileNotFoundError, match=r"simulated\.ibd is missing"):
        open_slide(xml)
    whole = SAMPLE.with_suffix(".ibd").read_bytes()
    (tmp_path / "simulated.ibd").write_bytes(whole[:-1])
    with pytest.raises(FormatError, match=f"{len(whole) - 1:,} bytes.*needs.*{len(whole):,} bytes"):
        open_slide(xml)
