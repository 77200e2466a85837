"""imzML as it is really written: each variation, generated with known values."""

import re

import numpy as np
import pytest
from imzml_maker import CENTROID, PLAIN, PROFILE, UUID, Pair, cv, profiles
from numpy.testing import assert_array_equal

from massflow import FormatError, MassflowWarning, MSIPreprocessor, open_slide


def sub(pattern, replacement, count=0):
    def edit(text):
        changed = re.sub(pattern, replacement, text, count=count, flags=re.DOTALL)
        assert changed != text
        return changed

    return edit


def encoded(encoding, declared):
    return lambda text: text.replace("UTF-8", declared).encode(encoding)


SAME = {
    "no xmlns": sub(' xmlns="[^"]*"', ""),
    "prefixed": lambda t: re.sub(r"<(/?)(\w)", r"<\1ms:\2", t).replace("xmlns=", "xmlns:ms="),
    "indexed": sub("(<mzML.*)", r'<indexedmzML>\1<offset idRef="a">5</offset></indexedmzML>'),
    "crlf": sub("\n", "\r\n"),
    "one line": sub("\n", ""),
    "attribute order": sub(r'(accession="[^"]*") (name="[^"]*") (value="[^"]*")', r"\3 \2 \1"),
    "single quotes": sub('"', "'"),
    "spaced": sub('="', ' = "'),
    "end tags": sub("(<cvParam[^>]*)/>", r"\1></cvParam >"),
    "misleading group ids": lambda t: t.replace("mzArray", "intensities").replace(
        "intensityArray", "mzArray"
    ),
    "terms after arrays": sub(r"(<scanList.*?</scanList>)(.*?</binaryDataArrayList>)", r"\2\1"),
    "no binary": sub("<binary/>", ""),
    "no settings": sub("<scanSettingsList.*</scanSettingsList>", ""),
    "wrong counts": sub(r'count="\d+"', 'count="99999999999"'),
    "commented spectrum": sub("(<spectrum .*?</spectrum>)", r"\1<!--\1-->"),
    "bare ampersand": sub("Model", "R&D \x01"),
    "latin-1": encoded("latin-1", "ISO-8859-1"),
    "utf-16": encoded("utf-16", "UTF-16"),
    "utf-16 unmarked": encoded("utf-16-be", "UTF-16"),
    "utf-16 declared only": encoded("utf-8", "UTF-16"),
    "byte-order mark": encoded("utf-8-sig", "UTF-8"),
    "windows-1252": encoded("cp1252", "UTF-8"),
    "empty names": sub(' name="[^"]*"', ' name=""'),
    "misspelt names": sub(' name="([^"]*)[^"]"', r' name="\1q"'),
    "no accessions": sub(' accession="[^"]*"', ""),
    "invented accessions": sub(r' accession="(\w+):1', r' accession="\1:7'),
    "no encoded length": sub("<[^>]*IMS:1000104[^>]*>", ""),
    "stale attribute": sub('encodedLength="0"', 'encodedLength="12345"'),
    "uuid braced": sub(str(UUID), f"{{{str(UUID).upper()}}}"),
    "uuid undashed": sub(str(UUID), UUID.hex),
    "uuid zeroed": sub(str(UUID), "0" * 32),
    "uuid malformed": sub(str(UUID), "n/a"),
    "uuid swapped": sub(str(UUID), UUID.bytes_le.hex()),
    "checksum empty": sub('(SHA-1" value=")[^"]*', r"\1"),
    "checksum wrong": sub('(SHA-1" value=")[^"]*', r"\1abc"),
    "checksum absent": sub("<[^>]*SHA-1[^>]*>", ""),
}


@pytest.mark.parametrize("variation", SAME)
@pytest.mark.parametrize("zipped", [False, True])
def test_the_way_the_xml_is_written_changes_nothing(variation, zipped, tmp_path):
    pair = Pair(profiles(own_axes=True), zipped=zipped, inline=variation == "one line")
    pair.check(open_slide(pair.write(tmp_path, SAME[variation])))


@pytest.mark.parametrize("variation", ["latin-1", "utf-16", "byte-order mark", "windows-1252"])
def test_a_micro_sign_survives_every_encoding(variation, tmp_path):
    assert open_slide(Pair().write(tmp_path, SAME[variation])).metadata["instrument"] == "Model µ"


@pytest.mark.parametrize("types", [("f4", "f8"), ("f8", "i4"), ("i4", "i8"), ("f4", "f4")])
@pytest.mark.parametrize("zipped", [False, True])
@pytest.mark.parametrize("inline", [False, True])
def test_number_types_and_zlib_inline_or_in_a_group(types, zipped, inline, tmp_path):
    pair = Pair(types=types, zipped=zipped, inline=inline)
    path = pair.write(tmp_path)
    with path.with_suffix(".ibd").open("ab") as ibd:
        ibd.write(b"unused")
    pair.check(open_slide(path))


@pytest.mark.parametrize("actual", ["f4", "f8"])
@pytest.mark.parametrize("zipped", [False, True])
@pytest.mark.parametrize("lengths", [True, False])
def test_a_contradictory_type_is_decided_by_size(actual, zipped, lengths, tmp_path):
    pair = Pair(types=(actual, "i4"), zipped=zipped)
    edit = sub('MS:100052[13]" name="..-bit float', 'MS:1000523" name="32-bit float')
    path = pair.write(tmp_path, edit if lengths else lambda t: SAME["no encoded length"](edit(t)))
    with pytest.warns(MassflowWarning, match=f"is {8 * int(actual[1])}-bit float") as caught:
        pair.check(open_slide(path))
    assert len(caught) == 1


def test_a_type_that_the_sizes_contradict_is_refused(tmp_path):
    edit = sub('MS:1000523" name="64', 'MS:1000521" name="32')
    with pytest.raises(FormatError, match="do not bear out"):
        open_slide(Pair().write(tmp_path, edit))


@pytest.mark.parametrize("where", ["content", "group", "each"])
@pytest.mark.parametrize("stated", ["", cv(*PROFILE), cv(*CENTROID)], ids=["none", "P", "C"])
def test_profile_or_centroid_is_judged_by_the_data(where, stated, tmp_path):
    rng = np.random.default_rng(0)
    peaks = [(np.sort(rng.uniform(100, 900, 40)), np.ones(40)) for _ in range(6)]
    for spectra, kind in ((profiles(), "profile"), (peaks, "centroid")):
        slide = open_slide(Pair(spectra, **{where: stated}).write(tmp_path))
        assert slide.metadata["spectrum_type"] == kind


@pytest.mark.parametrize(
    ("term", "name"),
    [(("MS:1002312", ""), "MS-Numpress"), (("IMS:1005002", "x"), "lz4"),
     (("MS:7", "brotli compression"), "brotli")],
)  # fmt: skip
def test_another_codec_is_refused_by_name(term, name, tmp_path):
    with pytest.raises(FormatError, match=name):
        open_slide(Pair().write(tmp_path, sub(re.escape(cv(*PLAIN)), cv(*term))))


@pytest.mark.parametrize("style", ["{:.9e}", "{}.0", " {} ", "+{}"])
def test_offsets_may_be_any_spelling_of_a_whole_number(style, tmp_path):
    pair = Pair(offset=style.format)
    pair.check(open_slide(pair.write(tmp_path)))


def test_offsets_that_were_rounded_are_refused(tmp_path):
    with pytest.raises(FormatError):
        open_slide(Pair(gap=10**5, offset="{:.3e}".format).write(tmp_path))


@pytest.mark.parametrize("share_axis", [False, True])
def test_offsets_past_2_and_4_gib_plain_or_wrapped(share_axis, tmp_path):
    pair = Pair(gap=900 * 2**20, share_axis=share_axis)
    pair.check(open_slide(pair.write(tmp_path)))
    pair.offset = lambda offset: (offset + 2**31) % 2**32 - 2**31
    with pytest.warns(MassflowWarning, match="unwrapped") as caught:
        pair.check(open_slide(path := pair.write(tmp_path)))
    assert len(caught) == 1
    with path.with_suffix(".ibd").open("r+b") as ibd:
        ibd.truncate(2**32)
    with pytest.raises(FormatError, match="incomplete"):
        open_slide(path)


def test_a_bad_offset_or_unequal_arrays_name_the_pixel(tmp_path):
    with pytest.raises(FormatError, match=r"pixel 4 .*'NA'"):
        open_slide(Pair(offset=lambda at: "NA" if at > 16 + 4 * 288 else at).write(tmp_path))
    spectra = profiles()
    spectra[3] = spectra[3][0], spectra[3][1][:-1]
    with pytest.raises(FormatError, match="pixel 3 has 24 m/z values but 23"):
        open_slide(Pair(spectra).write(tmp_path))


@pytest.mark.parametrize("zipped", [False, True])
def test_a_short_ibd_is_refused_with_both_sizes(zipped, tmp_path):
    ibd = Pair(zipped=zipped).write(tmp_path).with_suffix(".ibd")
    size = len(data := ibd.read_bytes())
    ibd.write_bytes(data[:500])
    with pytest.raises(FormatError, match=f"500 bytes.*{size:,} bytes"):
        open_slide(ibd)


@pytest.mark.parametrize("flag", ["continuous", "processed"])
def test_the_axis_is_shared_by_offsets_and_values_not_by_the_flag(flag, tmp_path):
    one_differs = profiles(40)
    one_differs[22] = one_differs[22][0] + 0.25, one_differs[22][1]
    for pair, shared in [
        (Pair(flag=flag, share_axis=True), True),
        (Pair(flag=flag), True),
        (Pair(one_differs, flag=flag), False),
    ]:
        pair.check(slide := open_slide(pair.write(tmp_path)))
        assert (slide.mz is not None) == shared


def test_a_third_array_is_named_and_left(tmp_path):
    pair = Pair(roles=("mobility", "intensity", "mz"))
    with pytest.warns(MassflowWarning, match="ion mobility.*not carried over") as caught:
        pair.check(open_slide(pair.write(tmp_path)))
    assert len(caught) == 1


def test_the_pair_is_found_from_either_file_in_any_case(tmp_path):
    pair = Pair()
    path = pair.write(tmp_path, name="Gehirn ü 1.2 脳")
    ibd = path.with_suffix(".ibd").rename(path.with_suffix(".IBD"))
    xml = path.rename(path.with_suffix(".imzml"))
    pair.check(open_slide(xml))
    pair.check(open_slide(ibd))
    ibd.unlink()
    with pytest.raises(FileNotFoundError, match=r"脳\.ibd is missing"):
        open_slide(xml)


def test_another_uuid_warns(tmp_path):
    with pytest.warns(MassflowWarning, match="different UUIDs"):
        open_slide(Pair().write(tmp_path, sub("554a27fa", "12345678")))


@pytest.mark.parametrize(
    "places",
    [
        [(0, 0, 0), (1, 0, 0), (0, 1, 0)],
        [(5003, 9001), (5000, 9000), (5001, 9004)],
        [(-2, 7, 1), (4, 1, 1), (1, 1, 1)],
    ],
)
def test_coordinates_are_kept_and_images_cover_them(places, tmp_path):
    pair = Pair(profiles(3), places)
    pair.check(slide := open_slide(pair.write(tmp_path)))
    x, y = (np.array(places)[:, :2] - np.min(places, axis=0)[:2]).T
    expected = np.full((y.max() + 1, x.max() + 1), np.nan)
    expected[y, x] = [values.sum() for _, values in pair.spectra]
    assert_array_equal(slide.tic_image(), expected)


def test_duplicates_and_planes_keep_every_spectrum(tmp_path):
    pair = Pair(profiles(4), [(1, 1, 1), (1, 1, 2), (1, 1, 1), (1, 1, 1)])
    with pytest.warns(MassflowWarning, match="2 spectra at duplicate") as caught:
        pair.check(slide := open_slide(pair.write(tmp_path)))
    assert len(caught) == 1
    assert slide.tic_image(z=2) == pair.spectra[1][1].sum()


@pytest.mark.parametrize(
    ("value", "unit", "expected"),
    [
        (20, "", {"x": 20, "y": 20, "unit": None}),
        (800, ' unitAccession="UO:0000018"', {"x": 800, "y": 800, "unit": "nanometer"}),
        ("wide", "", None),
        (None, "", None),
    ],
)
def test_pixel_size_is_optional_and_keeps_its_unit(value, unit, expected, tmp_path):
    settings = cv("IMS:1000046", "pixel size x", value, unit) if value else ""
    slide = open_slide(Pair(settings=settings).write(tmp_path))
    assert slide.metadata.get("pixel_size") == expected


@pytest.mark.parametrize("zipped", [False, True])
@pytest.mark.parametrize("empty", [0, 2, 5])
def test_empty_zero_and_negative_spectra_pass_through(empty, zipped, tmp_path):
    spectra = profiles()
    spectra[1], spectra[3] = (spectra[1][0], np.zeros(24)), (spectra[3][0], -spectra[3][1])
    spectra[empty] = [], []
    pair = Pair(spectra, zipped=zipped)
    pair.check(open_slide(pair.write(tmp_path)))


def test_no_spectra_is_said(tmp_path):
    with pytest.raises(FormatError, match="holds no spectra"):
        open_slide(Pair([]).write(tmp_path))


def test_unsorted_axes_are_estimated_in_order_and_returned_as_given(tmp_path):
    ordered = profiles(2, points=200)
    orders = np.arange(200)[::-1], np.random.default_rng(0).permutation(200)
    pair = Pair([(mz[o], y[o]) for (mz, y), o in zip(ordered, orders, strict=True)])
    pair.check(slide := open_slide(pair.write(tmp_path)))
    corrected = MSIPreprocessor.baseline_correction(slide, "snip", m=9)[0]
    for pixel, (mz, y), order in zip(corrected, ordered, orders, strict=True):
        expected = MSIPreprocessor.baseline_correction(y.astype("f4"), "snip", m=9, mz=mz)[0]
        assert_array_equal(pixel.intensity, expected[order])


def test_an_earlier_baseline_reduction_warns_before_another(tmp_path):
    pair = Pair(profiles(points=200), processing=cv("MS:1000593", "baseline reduction"))
    slide = open_slide(pair.write(tmp_path))
    assert slide.metadata["earlier_processing"] == ["baseline"]
    with pytest.warns(MassflowWarning, match="already"):
        MSIPreprocessor.baseline_correction(slide)
