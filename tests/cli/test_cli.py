import json

import pytest
from conftest import ROOT
from numpy.testing import assert_array_equal

from massflow import MSIPreprocessor, open_slide

SAMPLE = ROOT / "data" / "simulated.imzML"


def test_correct_equals_the_python_call_and_says_what_it_subtracted(cli):
    result = cli("correct", SAMPLE, "out.zarr", "--lam", "1e5")
    expected, _ = MSIPreprocessor.baseline_correction(open_slide(SAMPLE), lam=1e5)
    assert_array_equal(open_slide("out.zarr").intensity, expected.intensity)
    assert "Subtracted 60% of the estimated baseline; 40% stays in" in result.stdout
    assert "227/227 pixels" in result.stderr
    assert "lam=100000" in cli("info", "out.zarr").stdout


def test_the_sample_slide_is_what_its_command_makes(cli):
    cli("simulate", "made.imzML", "--width", 20, "--height", 15)
    cli("convert", "made.imzML", "made.zarr")
    ours, sample = (
        json.loads(cli("info", name, "--json").stdout) for name in ("made.zarr", SAMPLE)
    )
    assert ours == sample
    assert "simulated" in sample["metadata"]["instrument"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent.imzML", "out.zarr"], "absent.imzML does not exist"),
        ([SAMPLE, "out.xyz"], "no known extension"),
        ([SAMPLE, "out.zarr", "--method", "asl"], "Did you mean 'asls'"),
        (["absent.imzML", "out.zarr", "--p", 2], "p must be"),
        ([SAMPLE, "out.zarr", "--lamb", 2], "--lam"),
    ],
)
def test_a_mistake_gets_a_short_message_and_leaves_nothing(cli, tmp_path, arguments, message):
    result = cli("correct", *arguments, status=2 if "--lamb" in arguments else 1)
    assert message in result.stderr
    assert len(result.stderr.splitlines()) <= 2
    assert not list(tmp_path.iterdir())


def test_another_methods_option_gets_one_line_that_names_its_method(cli):
    said = cli("correct", "in.imzML", "out.zarr", "--learned", "a.zarr", status=2).stderr
    assert said.splitlines() == ["Error: --learned is for --method auto, not asls. See --help."]


def test_a_simulated_study_shows_one_bar(cli):
    result = cli("simulate", "raw", "--study", "--centroids", "--width", 6, "--height", 5)
    assert result.output.count("100%") == 1 and "180/180 pixels" in result.output
