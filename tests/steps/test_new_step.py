"""A step that the rest of the package has never heard of gets all that a step can do."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from massflow import JobError, MassflowWarning, Recipe, Slide, feature_table, open_slide
from massflow.core.block import Block, offsets_of
from massflow.core.kind import CENTROIDS, DROPPED
from massflow.core.layout import Layout
from massflow.core.step import STEPS, Step
from massflow.jobs import Options
from massflow.study.planning import unlike_histories
from massflow.study.record import Progress


@dataclass(frozen=True)
class KeepTall(Step):
    """Keeps the points above the slide's median, and moves them up by one."""

    step, rank, moves_axis = "keep_tall", 35, True
    order_warnings: ClassVar = {"normalize": "the median has changed"}
    term = "MS:1001486", "data filtering"
    emits: ClassVar = {"tallest": "The tallest point"}

    limit: float | None = None

    @classmethod
    def from_keys(cls, **keys):
        return cls(**keys)

    def prepare(self, data, work):
        sample = data.source, data.source.sample(512)
        median = work.learn(lambda block: np.median(block.values), [sample], "Looking", 2)
        return replace(self, limit=float(median))

    def layout(self, before):
        most = np.full(before.pixels, before.points)
        return Layout(before.pixels, before.points, before.dtype, None, most, "f8", counted=False)

    def kind_after(self, before):
        return CENTROIDS

    def metadata_after(self, before):
        return before | {"spectrum_type": "centroid"}

    def record(self):
        return {"step": self.step, "parameters": {"limit": self.limit}}

    @classmethod
    def sentence(cls, entry):
        return "Only tall points were kept."

    def apply(self, block):
        kept, mz = block.values > self.limit, np.tile(block.axis, len(block)) + 1
        after = Block(block.values[kept], offsets_of(block.counts(kept)), mz[kept], True)
        return after.emitting(**block.per_pixel, tallest=block.matrix(block.values).max(axis=1))


@dataclass(frozen=True)
class Double(Step):
    """Notes how many points it is given, and the kind that it is told."""

    step = "double"
    seen: ClassVar[list] = []

    holes: str | None = None

    @classmethod
    def from_keys(cls, **keys):
        return cls(**keys)

    def record(self):
        return {"step": self.step, "parameters": {}}

    def for_kind(self, kind):
        return replace(self, holes=kind.holes)

    def apply(self, block):
        self.seen.append((len(block.values), self.holes))
        return replace(block, values=2 * block.values)


@pytest.fixture(autouse=True)
def listed(monkeypatch):
    monkeypatch.setitem(STEPS, KeepTall.step, KeepTall)
    monkeypatch.setattr("massflow.core.layout.Layout.block_rows", lambda *_: 8)


@pytest.mark.parametrize("suffix", ["zarr", "imzML", "h5", "npz", "npy"])
def test_every_format_stores_its_spectra_and_its_values(slide, tmp_path, suffix):
    Recipe([{"step": "keep_tall"}]).apply(slide).save(path := tmp_path / f"out.{suffix}")
    raw, stored = slide.intensity.compute(), open_slide(path)
    for y, spectrum in zip(raw, stored, strict=True):
        assert_array_equal(spectrum.intensity, y[y > np.median(raw)])
        assert_array_equal(spectrum.mz_list, slide.mz[y > np.median(raw)] + 1)
    assert stored.metadata["spectrum_type"] == "centroid"
    assert_array_equal(stored._source.per_pixel["tallest"], raw.max(axis=1))


def test_later_steps_see_where_it_moved_the_points(slide):
    after = Recipe([{"step": "keep_tall"}, {"step": "resample", "mz_step": 1}]).apply(slide)
    assert after.mz[0] == 501
    raw = slide.intensity.compute()
    assert_allclose(after.intensity.sum(axis=1), (raw * (raw > np.median(raw))).sum(axis=1))


@pytest.mark.parametrize("declared", [False, True])
def test_it_gets_the_sparse_path_by_declaring_it(monkeypatch, declared):
    monkeypatch.setitem(STEPS, Double.step, Double)
    monkeypatch.setattr(Double, "seen", [])
    if declared:
        monkeypatch.setattr(Double, "spares_zeros", True)
    mz, centres = np.linspace(400, 500, 20_000), np.linspace(405, 495, 12)
    peaks = np.exp(-0.5 * ((mz - centres[:, None]) / 0.01) ** 2)
    y = np.random.default_rng(0).uniform(50, 100, (4, 5, 12)) @ (peaks * (peaks > 0.01))
    doubled = Recipe([{"step": "double"}]).apply(Slide(y, mz))
    table = feature_table(doubled, [(f"{at:g}", at, 0.1, False) for at in centres])
    windows = np.abs(mz - centres[:, None]) <= 0.1
    assert_allclose(table.areas, 2 * y.reshape(20, -1) @ windows.T * (mz[1] - mz[0]), rtol=1e-5)
    points, holes = zip(*Double.seen, strict=True)
    assert sum(points) == (np.count_nonzero(y) if declared else y.size)
    assert set(holes) == {DROPPED if declared else None}


def test_a_study_refuses_the_one_slide_that_has_been_through_it():
    histories = {"a": [], "b": [{"step": "select"}], "c": [{"step": "keep_tall"}]}
    found = unlike_histories({name: Progress(name, earlier=its) for name, its in histories.items()})
    assert list(found) == ["c"] and "keep_tall, unlike the others" in found["c"]


def test_its_order_term_sentence_and_map_come_from_its_class(cli, slide, tmp_path):
    with pytest.warns(MassflowWarning, match="median has changed.*smooth, .*keep_tall, .*norm"):
        Recipe([{"step": "normalize"}, {"step": "keep_tall"}])
    slide.save("in.zarr")
    (tmp_path / "r.toml").write_text('[[steps]]\nstep = "keep_tall"\n')
    result = cli("run", "r.toml", "in.zarr", "out.imzML", "--report")
    assert "Looking" in result.stderr and "tallest" in result.stdout
    assert "MS:1001486" in (tmp_path / "out.imzML").read_text()
    page = (tmp_path / "out.html").read_text()
    assert "Only tall points were kept." in page and "The tallest point" in page


def test_learning_is_refused_where_its_sample_passes_the_budget(slide):
    sample = slide._source, np.arange(len(slide))
    assert Options(memory="500MB").learn(len, [sample], "", copies=1) == len(slide)
    with pytest.raises(JobError, match="too small"):
        Options(memory="500MB").learn(len, [sample], "", copies=1000)
