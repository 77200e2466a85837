"""Files that mix polarities or MS levels."""

import re
import warnings

import numpy as np
import pytest
from imzml_maker import Pair, cv, profiles
from numpy.testing import assert_allclose, assert_array_equal

from massflow import (
    FormatError,
    MassflowWarning,
    MSIPreprocessor,
    feature_table,
    find_features,
    open_slide,
)
from massflow.core.mixtures import mixtures_in
from massflow.view.survey import commonest_kind

SIGNS = {"positive": "MS:1000130", "negative": "MS:1000129"}
KINDS = [("positive", 1), ("negative", 1), ("negative", 2)] * 8


def with_kinds(xml):
    first, *rest = xml.split('<scanList count="1">')
    said = [cv(SIGNS[s], f"{s} scan") + cv("MS:1000511", "ms level", n) for s, n in KINDS]
    return first + "".join(f"{a}<scanList>{b}" for a, b in zip(said, rest, strict=True))


def mixed(folder, own_axes=False):
    pair = Pair(profiles(24, own_axes, 60), [(i // 3 + 1, 1) for i in range(24)])
    return pair, pair.write(folder, with_kinds)


def opened_with_warnings(path, **wishes):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return open_slide(path, **wishes), " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize("own_axes", [False, True])
@pytest.mark.parametrize("trip", ["", "zarr", "zarr imzML", "h5", "npz", "npy"])
def test_a_mixture_warns_and_can_be_selected_from(trip, own_axes, tmp_path):
    pair, path = mixed(tmp_path, own_axes)
    for suffix in trip.split():
        opened_with_warnings(path)[0].save(path := tmp_path / f"copy.{suffix}")
    whole, said = opened_with_warnings(path)
    assert "16 of negative polarity" in said and "8 of MS level 2" in said
    assert "polarity" not in whole.metadata
    assert "polarity" not in opened_with_warnings(path, polarity="negative")[1]
    for first, (polarity, level) in enumerate(KINDS[:3]):
        part = open_slide(path, polarity=polarity, ms_level=level)
        Pair(pair.spectra[first::3], pair.coordinates[first::3]).check(part)
        assert (part.metadata["polarity"], part.metadata.get("ms_level", 1)) == (polarity, level)


@pytest.mark.filterwarnings("ignore:.*mixes spectra")
def test_a_processed_mixture_keeps_each_pixels_kind_and_baseline(tmp_path, cli):
    _, path = mixed(tmp_path)
    flags = "--method", "snip", "--keep-baseline"
    cli("correct", path, "all.zarr", *flags)
    cli("convert", "all.zarr", "late.npz", "--ms-level", 2, "--keep-baseline")
    cli("correct", path, "early.npz", "--ms-level", 2, *flags)
    with np.load("late.npz") as late, np.load("early.npz") as early:
        for name in ("intensity", "baseline", "x", "baseline_rmse"):
            assert_array_equal(late[name], early[name])
    for number, step in enumerate([MSIPreprocessor.pick_peaks, lambda slide: slide.resample(1)]):
        step(open_slide(path)).save(f"{number}.zarr")
        assert len(open_slide(f"{number}.zarr", polarity="positive")) == 8


CALLS = {
    "table": lambda slide: feature_table(slide, [("ion", 500, 50)]),
    "features": find_features,
    "mean": lambda slide: slide.mean_spectrum(),
    "image": lambda slide: slide.tic_image(),
    "cube": lambda slide: slide.cube(),
    "tissue": lambda slide: slide.tissue_mask(),
    "align": MSIPreprocessor.align,
    "blank": lambda slide: MSIPreprocessor.subtract_blank(slide, mask=np.arange(24) < 6),
    "after a step": lambda slide: MSIPreprocessor.normalize(slide).mean_spectrum(),
}


@pytest.mark.filterwarnings("ignore:.*mixes spectra")
@pytest.mark.parametrize("call", CALLS)
def test_what_would_pool_a_mixture_is_refused(tmp_path, call):
    with pytest.raises(FormatError, match=r"16 of negative polarity.*--polarity.*--ms-level"):
        CALLS[call](open_slide(mixed(tmp_path)[1]))


@pytest.mark.filterwarnings("ignore:.*mixes spectra")
def test_one_kind_of_a_mixture_has_its_own_mean(tmp_path):
    pair, path = mixed(tmp_path)
    expected = np.mean([y for _, y in pair.spectra[::3]], axis=0, dtype=float)
    for part in open_slide(path, polarity="positive"), open_slide(path).select(np.r_[:24:3]):
        assert_allclose(part.mean_spectrum().intensity, expected)


@pytest.mark.filterwarnings("ignore:.* mixes ")
def test_process_and_features_name_the_option_that_settles_a_mixture(tmp_path, cli):
    rng, mz = np.random.default_rng(0), np.array([300.1, 450.2, 600.3])
    heights = rng.uniform(500, 1000, (24, 3)).astype("f4")
    pair = Pair([(mz, y) for y in heights], [(i // 3 + 1, 1) for i in range(24)])
    path, sticks = pair.write(tmp_path, with_kinds), ("--spectrum-type", "centroid")
    (tmp_path / "list.csv").write_text("name,mz,tolerance\nion,450.2,0.1\n")
    features = "features", path, "areas.csv", "--compounds", "list.csv", *sticks
    for command in features, ("process", path, "--out-dir", "study", *sticks):
        said = cli(*command, "--polarity", "negative", status=1).stderr
        assert re.search("Error: .*8 of MS level 2.*Choose with --ms-level", said)
        assert not list(tmp_path.glob("study/*.csv")) and not (tmp_path / "areas.csv").exists()
    cli(*features, "--polarity", "negative", "--ms-level", 1)
    areas = np.loadtxt("areas.csv", delimiter=",", skiprows=1, encoding="utf-8-sig")
    assert_allclose(areas[:, -1], heights[1::3, 1], rtol=1e-6)


@pytest.mark.filterwarnings("ignore:.* mixes ")
def test_a_mixture_is_corrected_with_a_report(tmp_path, cli):
    cli("correct", mixed(tmp_path)[1], "out.zarr", "--method", "snip", "--report", "report.html")
    assert "so these are only those of " in (tmp_path / "report.html").read_text("utf-8")
    data = open_slide(tmp_path / mixed(tmp_path)[1])._data
    alike, kind = commonest_kind(data)
    assert 0 < len(alike) < len(data) and not mixtures_in(alike.source.per_pixel, []), kind


def test_unlike_scan_windows_in_imzml_are_not_averaged(tmp_path):
    def edit(xml):
        first, *rest = xml.split("</scan>")
        said = [cv("MS:1000501", "", 100) + cv("MS:1000500", "", high) for high in (500, 900) * 3]
        return first + "".join(f"{a}</scan>{b}" for a, b in zip(said, rest, strict=True))

    with pytest.warns(MassflowWarning), pytest.raises(FormatError, match="100 to 500, 100 to 900"):
        open_slide(Pair(profiles(6)).write(tmp_path, edit)).mean_spectrum()


def test_a_wish_that_nothing_meets_says_what_there_is(tmp_path):
    _, path = mixed(tmp_path)
    with pytest.raises(FormatError, match="8 of MS level 1"):
        open_slide(path, polarity="positive", ms_level=2)
    with pytest.raises(ValueError, match="Did you mean 'negative'"):
        open_slide(path, polarity="negativ")
    with pytest.warns(MassflowWarning, match="polarity"):
        assert len(open_slide(path, ms_level=1)) == 16


def test_a_precursors_level_is_not_the_spectrums(tmp_path):
    level = cv("MS:1000511", "ms level", 1)
    precursor = f"<precursorList><precursor>{level}</precursor></precursorList>"
    _, path = mixed(tmp_path)
    path.write_text(path.read_text().replace("<scanList>", f"{precursor}<scanList>"))
    assert len(open_slide(path, ms_level=2)) == 8
