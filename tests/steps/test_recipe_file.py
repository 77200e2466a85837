import random

import pytest
from mutation import mutated

from massflow import FormatError, Recipe

STEP = '[[steps]]\nstep = "smooth"\n'
EVERY_STEP = b"""steps = [
    {step = "resample", mz_step = 0.1, mz_range = [100, 200.5]},
    {step = "blank", mask = "masks/{stem}.npy", clip = false},
    {step = "baseline", method = "snip", m = 40, baseline_scale = 1.0},
    {step = "smooth", method = "savgol", window = 7, order = 2},
    {step = "normalize", method = "reference", reference = 150.5, tolerance = "10ppm"},
    {step = "pick_peaks", snr = 3},
]"""
ABSURD = {
    "dotted key": ("a." * 40_000 + "a = 1", "line 1.*16 dotted parts"),
    "quoted parts": (STEP + "\"a\" . 'b'." * 40_000 + "a = 1", "line 3.*16 dotted parts"),
    "dotted table": ("[" + "a." * 40_000 + "a]", "16 dotted parts"),
    "nested lists": ("a = " + "[" * 40_000, "not valid TOML"),
    "long number": (STEP + "window = " + "9" * 40_000, "not valid TOML"),
    "many steps": (STEP * 1001, "limit is 1,000"),
}


@pytest.mark.parametrize("case", ABSURD)
def test_an_absurd_recipe_is_refused(tmp_path, case):
    text, message = ABSURD[case]
    (tmp_path / "r.toml").write_text(text)
    with pytest.raises(FormatError, match=message):
        Recipe.read(tmp_path / "r.toml")


def test_dots_in_comments_and_paths_are_no_keys(tmp_path):
    dots = "a." * 50
    (tmp_path / "r.toml").write_text(f'# {dots}\n[[steps]]\nstep = "blank"\nmask = "{dots}npy"')
    assert repr(Recipe.read(tmp_path / "r.toml")) == "<Recipe: blank>"


def test_a_mutated_recipe_gives_steps_or_our_error(tmp_path, recwarn):
    results = 0
    for rng in map(random.Random, range(2000)):
        (tmp_path / "r.toml").write_bytes(mutated(EVERY_STEP, rng))
        try:
            results += repr(Recipe.read(tmp_path / "r.toml")).startswith("<Recipe: ")
        except FormatError as error:
            assert str(error).startswith("r.toml")
    assert 20 < results < 1000
