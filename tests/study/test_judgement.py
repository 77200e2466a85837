"""Which slide is named as odd, and what the methods paragraph claims."""

import re
import warnings
from dataclasses import replace

import numpy as np
import pytest
from conftest import ROOT
from ragged import Ragged
from sticks import random_ions, stick_slide

from benchmarks.ion_scenes import Instrument, ion_scene
from massflow import JobError, MSIPreprocessor, Recipe, Slide, open_slide, process
from massflow.io.bruker.source import PER_ACCUMULATION
from massflow.study.methods import earlier_steps, methods_paragraph
from massflow.study.opening import study_in
from massflow.study.summary import choice_lines, slide_remarks

IONS = random_ions(80)


def sound(seed, ions=IONS, change=lambda pixel, y: y, **keys):
    spectra = list(stick_slide(ions, np.full(40, 3.0 * seed), seed=seed, **keys))
    rows = [change(pixel, (1 + seed % 3) * each.intensity) for pixel, each in enumerate(spectra)]
    return Ragged([each.mz_list for each in spectra], rows).slide(spectrum_type="centroid")


def run(slides, **keys):
    with warnings.catch_warnings(record=True, action="always") as said:
        table = process(slides, **keys)
    return table, [str(each.message) for each in said if "Outside" not in str(each.message)]


ODD = {
    "Many pixels are empty": lambda: sound(0, change=lambda pixel, y: y * (pixel % 2)),
    "far fewer counts": lambda: sound(0, change=lambda pixel, y: y / 20),
    "stray counts": lambda: sound(0, change=lambda pixel, y: y if pixel % 2 else y / 500),
    "far more counts": lambda: sound(0, change=lambda pixel, y: y * 100),
    "same top": lambda: sound(0, change=lambda p, y: y.clip(0, 4000 + 57 * np.sin(p))),
    "saturated": lambda: sound(0, change=lambda pixel, y: y.clip(0, 4000)),
    "scatter more": lambda: sound(0, scatter=2),
    "m/z scale: +3.00%": lambda: sound(0, np.append(IONS, random_ions(9, 4)) * 1.03),
    "m/z scale: +49": lambda: sound(0, np.append(IONS, random_ions(9, 4)) * 1.0005),
    "shares few ions": lambda: sound(0, np.append(IONS[::4], random_ions(70, 3))),
}


@pytest.mark.parametrize("reason", ODD)
def test_the_odd_slide_alone_is_named_in_any_order(reason):
    odd, others, tables = ODD[reason](), [sound(seed) for seed in (1, 2, 3)], []
    for slides, name in ([odd, *others], "slide_1"), ([*others, odd], "slide_4"):
        table, said = run(slides)
        assert any(reason in line for line in said), said
        assert all(line.startswith(name) for line in said), said
        assert np.abs(table.ions.mz.to_numpy()[:, None] / IONS - 1).min(axis=0).max() < 1e-5
        assert "%" not in reason or (len(table.names), len(table.coordinates)) == (len(IONS), 120)
        tables.append(table.names)
    assert tables[0] == tables[1]


def test_a_recipe_that_normalises_does_not_hide_a_faint_slide(tmp_path):
    (recipe := tmp_path / "r.toml").write_text('[[steps]]\nstep = "normalize"\n')
    _, said = run([ODD["far fewer counts"](), *map(sound, (1, 2, 3))], recipe=recipe)
    assert [line[:7] for line in said if "far fewer counts" in line] == ["slide_1"]


def test_wider_peaks_are_named():
    sharp = Instrument(2000, 40, (700, 1300), 40, True)
    kinds = sharp, sharp, replace(sharp, resolving_power=1000)
    _, said = run([ion_scene(kind, 1, side=6).slide for kind in kinds])
    assert [line[:7] for line in said if "peaks are wider" in line] == ["slide_3"]


def test_a_sound_study_stays_quiet():
    assert run([sound(seed) for seed in range(5)])[1] == []


def test_the_methods_paragraph_claims_only_what_happened():
    def paragraph(slides, **keys):
        return methods_paragraph(run(slides, **keys)[0].record)

    with pytest.raises(JobError, match="No calibrant matches"):
        paragraph(sound(1), calibrants=[50.0, 60.0])
    one = paragraph(sound(1))
    assert "calibrated" not in one and "slides" not in one and "were not normalised" in one
    assert "calibrated on 5 known values" in paragraph(sound(1), calibrants=IONS[::16])
    mixed = paragraph([sound(1), MSIPreprocessor.align(sound(2))])
    assert "In slide_2, " in mixed
    scaled = paragraph([MSIPreprocessor.normalize(sound(seed)) for seed in (1, 2)])
    assert "Each spectrum was divided by its total" in scaled and "not norm" not in scaled
    verbs = paragraph([sound(1), sound(2)], tissue=True, normalize="pqn")
    assert "quotient" in verbs and "tissue" not in verbs and "not norm" not in verbs
    assert "Dieterle" in verbs and "stable between slides" in verbs and "by chance" in verbs


def test_the_methods_paragraph_claims_no_filter_that_was_skipped():
    rng = np.random.default_rng(0)
    tables = [
        Ragged([IONS[::8]] * 40, list(rng.lognormal(5, 1, (40, 10)))).slide(
            spectrum_type="centroid"
        )
        for _ in range(2)
    ]
    text = methods_paragraph(run(tables, normalize="pqn")[0].record)
    assert "quotient" in text and "stable" not in text and "chance" not in text


def test_the_methods_name_what_reading_a_bruker_run_did():
    known = {"recalibration": {"number": 2}, "raw_intensity_unit": PER_ACCUMULATION}
    summed, recalibrated = (entry["sentence"] for entry in earlier_steps(known, []))
    assert "summed over ion mobility" in summed and "recalibration" in recalibrated
    assert not earlier_steps({}, [])


def scale_lines(out):
    """What the report says of the study's m/z scale, and of each slide's."""
    study = study_in(out)
    each = [slide_remarks(slide, study.record.choices) for slide in study.record.done.values()]
    return dict(choice_lines(study))["m/z scale"], ["\n".join(lines) for lines in each]


def test_every_slide_reports_the_errors_of_the_calibrants_themselves(tmp_path):
    run([sound(seed) for seed in (1, 2, 3)], calibrants=IONS[::14], out_dir=tmp_path)
    whole, slides = scale_lines(tmp_path)
    assert "calibrated on 6 of 6 values, whose RMS error" in whole
    for seed, text in enumerate(slides, 1):
        ((before, after),) = re.findall(r"6 of 6 reference .* from (\S+) to (\S+) ppm", text)
        assert float(before) == pytest.approx(3 * seed, abs=0.3) and 1e-3 < float(after) < 0.3
        assert text.count("reference values") == 1


def test_without_calibrants_it_says_how_well_the_slides_agree(tmp_path):
    run([sound(seed) for seed in (1, 2, 3)], out_dir=tmp_path)
    whole, slides = scale_lines(tmp_path)
    after, before = map(float, re.search(r"agree to (\S+) ppm, and did to (\S+)", whole).groups())
    assert "not calibrated" in whole and not any("reference values" in text for text in slides)
    assert before == pytest.approx(np.std([3, 6, 9], ddof=1), abs=0.1) and 1e-3 < after < 0.3


def test_two_slides_cannot_show_which_scale_is_right():
    slides = [sound(0), sound(1, IONS * 1.0001)]
    said = run(slides)[1]
    assert len(said) == 2 and all("--calibrants" in s and "corrected" not in s for s in said)
    (line,) = run(slides, calibrants=IONS[::14])[1]
    assert line.startswith("slide_2") and "The calibrants corrected" in line


@pytest.mark.parametrize("others", [0, 3])
def test_slides_that_were_processed_together_are_not_told_to_be(others):
    said = run([sound(0, scatter=20), *map(sound, range(1, 1 + others))])[1]
    assert "together" not in " ".join(said)


def test_a_study_of_a_peak_table_says_that_it_took_the_columns_and_how_many(tmp_path):
    counts = np.random.default_rng(0).poisson(100, (20, 20, len(IONS))).astype(np.float32)
    counts[..., :5] = 0
    counts[0, 0, 0] = counts.sum() / 99  # too rare for a feature, but 1% of the signal
    table, _ = run(
        Slide(counts, np.sort(IONS), metadata={"spectrum_type": "centroid"}), out_dir=tmp_path
    )
    paragraph = methods_paragraph(table.record)
    assert "peak table were taken as 75 features" in paragraph and "grouped" not in paragraph
    (slide,) = study_in(tmp_path).record.slides.values()
    assert "75 of its 80 columns are features, and hold 99.00% of" in slide.remarks[-1]


def test_profiles_whose_pixels_cannot_be_moved_are_not_called_a_peak_table():
    slide = open_slide(ROOT / "data" / "simulated.imzML")
    corrected, _ = MSIPreprocessor.baseline_correction(slide, "auto", clip=False)
    table, _ = run(
        MSIPreprocessor.apply(corrected, lambda mz, y: np.cbrt(y)),
        recipe=Recipe([{"step": "align"}]),
    )
    assert "peak table" not in methods_paragraph(table.record)
