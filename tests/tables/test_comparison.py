import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sections import DISC, section, study_of

from massflow import Compound, FeatureTable, MassflowWarning, open_study
from massflow.core.grid import cube_coordinates

_LIMMA = """
suppressMessages(library(limma))
logs <- t(as.matrix(read.csv("logs.csv", header = FALSE)))
samples <- read.csv("samples.csv", colClasses = "factor")
samples$group <- relevel(samples$group, "control")
fit <- eBayes(lmFit(logs, model.matrix(%s, samples)))
tops <- lapply(c("groupa", "groupb"), function(k) topTable(fit, k, Inf, sort.by = "none"))
write.csv(do.call(rbind, tops), "limma.csv")
"""


def table_of(means, **columns):
    """Two pixels for each sample, around its means."""
    areas = np.repeat(means, 2, axis=0) * np.tile([0.5, 1.5], len(means))[:, None]
    ions = [Compound.of((f"ion {k}", 100 + k, 0.1)) for k in range(means.shape[1])]
    table = FeatureTable(areas, cube_coordinates((len(means), 2)), ions, ["ok"] * len(ions), {})
    for name, values in ({"sample": [f"s{k}" for k in range(len(means))]} | columns).items():
        table.pixels[name] = np.repeat(np.array(values, object), 2)
    return table


def random_means(samples, ions=200, spread=0.7):
    rng = np.random.default_rng(0)
    deviations = 0.2 * rng.lognormal(0, spread, ions)
    return 2 ** (rng.normal(10, 2, ions) + rng.normal(0, deviations, (samples, ions)))


@pytest.fixture(scope="module")
def limma():
    probe = ["Rscript", "-e", "quit(status = system.file(package = 'limma') == '')"]
    if not shutil.which("Rscript") or subprocess.run(probe).returncode:
        pytest.skip("needs R with limma (Debian: r-bioc-limma)")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("batch", "spread", "gaps"), [(None, 0.7, False), ("day", 0.7, True), ("day", 0, False)]
)
def test_it_equals_limma(limma, cli, batch, spread, gaps):
    design = {"group": ["a"] * 4 + ["control"] * 4 + ["b"] * 3, "day": [1, 2, 3] * 3 + [1, 2]}
    means = random_means(11, spread=spread) * np.array(design["day"])[:, None] ** bool(batch)
    means[:4, :20] *= 2
    if gaps:
        means[2, 5:60], means[[0, 9], 50:70] = np.nan, np.nan
    np.savetxt("logs.csv", np.log2(means), delimiter=",")
    pd.DataFrame(design).to_csv("samples.csv")
    subprocess.run(
        ["Rscript", "-e", _LIMMA % ("~ group + day" if batch else "~ group")], check=True
    )
    ours, theirs = (
        table_of(means, **design).compare("group", "control", batch=batch),
        pd.read_csv("limma.csv"),
    )
    assert list(ours) == ["group", "log2_fold", "p", "q", "n", "n_reference"]
    for own, other in ("log2_fold", "logFC"), ("p", "P.Value"), ("q", "adj.P.Val"):
        assert_allclose(ours[own], theirs[other], rtol=1e-6)
    assert ours.loc["ion 55"].n.tolist() == ([2, 2] if gaps else [4, 3])


def test_one_ion_gets_students_test_and_groups_within_samples_a_paired_one():
    means = random_means(6, 1)
    a, b = np.log2(means).reshape(2, 3)
    table = table_of(means, group=[0, 0, 0, 1, 1, 1])
    assert table.compare("group", "0").p.item() == pytest.approx(stats.ttest_ind(b, a).pvalue)
    table = table_of(means, sample=list("xyzxyz"), region=list("aaabbb"))
    assert table.compare("region", "a").p.item() == pytest.approx(stats.ttest_rel(b, a).pvalue)


def test_zero_and_missing_means():
    means = random_means(6, 20)
    means[:, 0], means[:3, 1], means[:3, 2], means[3:, 2] = 0, np.nan, 0, 80
    found = table_of(means, group=list("aaabbb")).compare("group", "a")
    assert found[["log2_fold", "p", "q"]][:2].isna().all(axis=None)
    assert found.log2_fold.iloc[2] == pytest.approx(1) and found.n_reference.iloc[1] == 0


@pytest.mark.parametrize(
    ("columns", "call", "cause"),
    [
        ({"g": "aabb", "d": "1122"}, ("g", "a", "d"), "b is confounded with the d"),
        ({"g": "ab"}, ("g", "a", None), "no replicates"),
        ({"g": "aabb", "sample": "xxyy"}, ("g", "a", None), "no replicates"),
        ({"g": "aabb"}, ("g", "c", None), "No sample has the g 'c'"),
        ({"g": "aaaa"}, ("g", "a", None), "Every sample"),
        ({"g": "aabb"}, ("group", "a", None), "no column 'group'"),
        ({"g": "aabb", "sample": "xxyz", "d": "1212"}, ("g", "a", "d"), "x has more than one d"),
    ],
)
def test_a_design_that_cannot_be_tested_is_refused_with_the_cause(columns, call, cause):
    table = table_of(random_means(len(columns["g"])), **{k: list(v) for k, v in columns.items()})
    with pytest.raises(ValueError, match=cause):
        table.compare(call[0], call[1], batch=call[2])


def test_a_group_of_one_sample_is_warned_of():
    with pytest.warns(MassflowWarning, match="The g b has only one sample"):
        table_of(random_means(3), g=list("aab")).compare("g", "a")


def test_groups_that_are_whole_slides_of_several_samples_are_warned_of():
    table = study_of(section(DISC), section(DISC, 1))
    table.pixels["sample"] = table.pixels.slide + np.where(table.pixels.x < 12, "a", "b")
    with pytest.warns(MassflowWarning, match="differences between the slides"):
        table.compare("slide", "slide_0")


def test_a_sample_without_a_group_is_named_and_left_out():
    means = random_means(5)
    with pytest.warns(MassflowWarning, match="s4: these samples have no g"):
        found = table_of(means, g=[*"aabb", None]).compare("g", "a")
    pd.testing.assert_frame_equal(found, table_of(means[:4], g=list("aabb")).compare("g", "a"))


def test_the_command_compares_the_tissue_and_each_region(cli):
    cli("simulate", "raw", "--study", "--centroids", "--width", 16, "--height", 12)
    call = "process", "--samples", "raw/samples.csv", "--out-dir", "out"
    assert "No sample has" in cli(*call, "--ready", "--compare", "group", "ctrl", status=1).output
    assert (
        "at q < 0.05" in cli(*call, "--ready", "--resume", "--compare", "group", "control").output
    )
    written, table = pd.read_csv("out/combined/comparison.csv"), open_study("out")
    cortex = table.select(table.pixels.region == "cortex")
    for rows, part in (written.region.isna(), table), (written.region == "cortex", cortex):
        assert_allclose(written.q[rows], part.compare("group", "control").q)
    assert 9 <= (written.q[written.region == "cortex"] < 0.05).sum() <= 12
    whole, raw = written[written.region.isna()], open_study("out", raw=True)
    taken = 1 - raw.deisotope().mean()[whole.name].sum() / raw.mean()[whole.name].sum()
    assert taken.max() > 0.2
    assert_allclose(whole.subtracted, taken, atol=0.05)
    assert (
        f"subtracted from {(whole.subtracted > 0).sum()} kept ions"
        in Path("out/report.html").read_text()
    )
    assert "Smyth" in Path("out/report.html").read_text()


def test_a_sample_without_a_partner_is_named_and_not_counted():
    means, groups = random_means(9), ["control", "a"] * 4 + ["a"]
    patients = np.arange(9) // 2
    pairs = table_of(means[:8], group=groups[:8], patient=patients[:8])
    with pytest.warns(MassflowWarning, match="s8: with no partner in the same patient"):
        found = table_of(means, group=groups, patient=patients).compare(
            "group", "control", batch="patient"
        )
    pd.testing.assert_frame_equal(found, pairs.compare("group", "control", batch="patient"))
