"""Damaged and absurd imzML, and the agreement of the fast path with the parser."""

import random
import re
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from imzml_maker import Pair, cv, profiles

from massflow import FormatError, open_slide
from massflow.core import limits
from massflow.io.imzml.parser import Parser
from massflow.io.imzml.scan import scan

pytestmark = pytest.mark.filterwarnings("ignore::massflow.MassflowWarning")
VALUES = ["", "-1", "0", "007", "1e3", "2.5", "NA", " 3", "9" * 15, "9" * 17, "9" * 30, "&#49;",
          "1e999999", "٣", "a>b", "a<b", "'", "&#0;", "\x01", "-9999999999", "1_0"]  # fmt: skip
PIECES = [
    "<!--", "-->", "<!-- </spectrum> -->", "<![CDATA[", "]]>", "<?x </spectrum>?>", "<x>", "</x>",
    "</spectrum>", '<spectrum id="">', "<spectrum/>", "&", " ", cv("IMS:1000050", "", 77),
    cv("MS:1000574", ""), '<userParam name="massflow record" value="5"/>',
    '<referenceableParamGroup id="mzArray"/>', f'<fileContent>{cv("MS:1000129", "")}</fileContent>',
    f'<referenceableParamGroup id="common">{cv("IMS:1000052", "", 4)}</referenceableParamGroup>',
]  # fmt: skip


def mutate(text, rng):
    kind = rng.randrange(6)
    if kind < 2:
        found = rng.choice(list(re.finditer(r'(?<=value=")[^"]*', text)) or [re.search("", text)])
        return text[: found.start()] + rng.choice(VALUES) + text[found.end() :]
    lines = text.splitlines(keepends=True)
    at = rng.randrange(len(lines))
    if kind == 2:
        lines.insert(at, rng.choice(PIECES))
    elif kind == 3:  # in every spectrum
        return text.replace(lines[at], rng.choice(["", rng.choice(PIECES) + lines[at]]))
    elif kind == 4:
        lines[at] = rng.choice(["", lines[at] * 2, rng.choice(lines)])
    else:
        at = rng.randrange(len(text))
        return text[:at] + chr(rng.randrange(256)) + text[at + rng.choice([1, 1, 40, 10**6]) :]
    return "".join(lines)


def outcome(path, fast):
    try:
        parser, rows = scan(path, fast=fast)
    except FormatError:
        return None
    return (
        rows.tolist(),
        list(parser.codings),
        parser.extra_arrays,
        parser.own_record,
        parser.header,
    )


@settings(max_examples=200)
@given(seed=st.integers(0, 2**32), changes=st.integers(0, 3), piece=st.sampled_from([700, 2**20]))
def test_the_fast_path_agrees_with_the_parser(seed, changes, piece, tmp_path):
    rng = random.Random(seed)
    pair = Pair(profiles(12, rng.random() < 0.5), inline=rng.random() < 0.5)
    text = pair.write(tmp_path).read_text("utf-8")
    for _ in range(changes):
        text = mutate(text, rng)
    (path := tmp_path / "slide.imzML").write_bytes(text.encode())
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("massflow.io.imzml.scan._PIECE", piece)
        assert outcome(path, True) == outcome(path, False)


def test_a_group_that_is_redefined_between_spectra_counts_from_there(tmp_path):
    pair, mark = Pair(profiles(12), [(i, 1) for i in range(12)]), '<spectrum id="scan=8"'
    path = pair.write(tmp_path, lambda text: text.replace(mark, PIECES[-1] + mark))
    assert open_slide(path).coordinates[:, 2].tolist() == [1] * 8 + [4] * 4


def test_the_fast_path_is_taken(tmp_path, monkeypatch):
    fed, feed = [], Parser.feed
    monkeypatch.setattr(Parser, "feed", lambda *a, **k: fed.append(len(a[1])) or feed(*a, **k))
    path = Pair(profiles(300, points=2)).write(tmp_path)
    assert len(scan(path)[1]) == 300
    assert sum(fed) < path.stat().st_size / 20


def test_mutated_files_give_a_result_or_our_error(tmp_path):
    results = []
    for seed in range(400):
        rng = random.Random(seed)
        pair = Pair(profiles(5, seed % 2), zipped=seed % 3 == 0, inline=seed % 5 == 0)
        path = pair.write(tmp_path, lambda text, rng=rng: mutate(mutate(text, rng), rng))
        if seed % 4 == 0:
            data = bytearray(pair.write(tmp_path).with_suffix(".ibd").read_bytes())
            data[rng.randrange(len(data))] = rng.randrange(256)
            path.with_suffix(".ibd").write_bytes(data[: rng.choice([None, None, -9, 3])])
        try:
            results.append(len(list(open_slide(path))))
        except FormatError as error:
            assert "slide." in str(error)
    assert 50 < len(results) < 360


LAUGHS = "".join(f'<!ENTITY e{i + 1} "{f"&e{i};" * 10}">' for i in range(9))
ABSURD = {
    "points": ('length" value="24"', 'length" value="4000000000000"', "limit is 50,000,000"),
    "points within the limit": ('length" value="24"', 'length" value="49000000"', "bear out"),
    "offset": ('offset" value="16"', 'offset" value="1e17"', "needs"),
    "coordinate": ('x" value="3"', 'x" value="3000000000"', "past the limit"),
    "nesting": ("<run", "<a>" * 100_000 + "<run", "64 nested"),
    "entities": ("<mzML", f'<!DOCTYPE mzML [<!ENTITY e0 "ha">{LAUGHS}]><mzML', "entities"),
    "outside entity": ("<mzML", '<!DOCTYPE a [<!ENTITY e SYSTEM "slide.ibd">]><mzML', "entities"),
}


@pytest.mark.parametrize("case", ABSURD)
def test_absurd_files_are_refused_without_a_large_allocation(case, tmp_path):
    old, new, message = ABSURD[case]
    path = Pair().write(tmp_path, lambda text: text.replace(old, new))
    tracemalloc.start()
    try:
        with pytest.raises(FormatError, match=message):
            open_slide(path)
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


def test_inflation_is_limited(tmp_path):
    pair = Pair([(np.arange(50_000), np.zeros(50_000))], zipped=True)
    pair.check(open_slide(pair.write(tmp_path)))
    for declared, message in (("40000000", "inflate past"), ("10", "does not inflate to")):
        path = pair.write(tmp_path, lambda text, n=declared: text.replace('"50000"', f'"{n}"'))
        with pytest.raises(FormatError, match=message):
            list(open_slide(path))


@pytest.mark.parametrize(
    ("limit", "value", "text"),
    [("PIXELS", 5, ""), ("XML_TOKEN_BYTES", 2**20, "x" * 2**22), ("XML_TERMS", 50, None)],
    ids=["pixels", "token", "terms"],
)
def test_counts_past_a_limit_are_refused(limit, value, text, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, limit, value)
    content = cv("MS:1", "a") * 99 if text is None else cv("MS:1", text)
    with pytest.raises(FormatError, match=f"limit.* {value:,}"):
        open_slide(Pair(content=content).write(tmp_path))


def test_two_pixels_far_apart_convert_but_make_no_image(tmp_path):
    pair = Pair(profiles(2), [(1, 1, 1), (2_000_000_000, 2_000_000_000, 1)])
    open_slide(pair.write(tmp_path)).save(tmp_path / "out.h5")
    pair.check(slide := open_slide(tmp_path / "out.h5"))
    for image in (slide.tic_image, slide.cube):
        with pytest.raises(ValueError, match="limit for an image"):
            image()
