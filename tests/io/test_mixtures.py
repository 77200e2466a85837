"""Files that mix polarities or MS levels."""

import warnings

import numpy as np
import pytest
from imzml_maker import Pair, cv, profiles
from numpy.testing import assert_array_equal

from massflow import FormatError, MassflowWarning, MSIPreprocessor, open_slide

SIGNS = {"positive": "MS:1000130", "negative": "MS:1000129"}
KINDS = [("positive", 1), ("negative", 1), ("negative", 2)] * 8


def mixed(folder, own_axes=False):
    pair = Pair(profiles(24, own_axes, 60), [(i // 3 + 1, 1) for i in range(24)])

    def edit(xml):
        first, *rest = xml.split('<scanList count="1">')
        said = [cv(SIGNS[s], f"{s} scan") + cv("MS:1000511", "ms level", n) for s, n in KINDS]
        return first + "".join(f"{a}<scanList>{b}" for a, b in zip(said, rest, strict=True))

    return pair, pair.write(folder, edit)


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
