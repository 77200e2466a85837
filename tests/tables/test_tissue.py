import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage
from sections import DISC, X, Y, counts, section, study_of, table_of

from benchmarks.tissue_scenes import Scene, sections
from massflow import MassflowWarning, Slide, open_slide
from massflow.simulation.study import StudyScene
from massflow.tables.lattice import Lattice
from massflow.tables.table import FeatureTable

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
RADIUS = np.hypot(X - 12, Y - 10)
LIPIDS = np.random.default_rng(0).lognormal(5, 1, 80)


@pytest.mark.parametrize(
    "on",
    [DISC, DISC & (np.hypot(X - 12, Y - 10) > 2), abs(X - 11.5) > 4, X < 23, (X < 3) & (Y < 4)],
    ids=["disc", "hole", "two at the border", "thin margin", "small piece"],
)
def test_the_tissue_and_its_background_are_found(on):
    table = table_of(section(on))
    assert_array_equal(table.pixels.tissue, on)
    assert_array_equal(table.on_tissue().areas, table.areas[on])
    assert table.without_background().names == table.names[:80]
    with np.errstate(divide="ignore"):
        ratios = table.areas[on].mean(axis=0) / table.areas[~on].mean(axis=0)
    assert_allclose(table.ions.tissue_ratio, ratios, rtol=1e-4)


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("case", ["own ions", "levels", "dim", "giant", "fewer", "fibrous"])
def test_unlike_regions_of_tissue_are_no_margin(case, seed):
    rng = np.random.default_rng(seed)
    levels = np.tile(rng.lognormal(4, 1, 120), (2, 1))
    if case == "own ions":
        levels *= rng.random(levels.shape) < 0.6
    elif case == "levels":
        levels *= rng.lognormal(0, 1.5, levels.shape)
    elif case == "fewer":
        levels[1, rng.random(120) < 0.3] = 0
        levels /= levels.sum(axis=1, keepdims=True) / 1e4
    elif case == "giant":
        levels[0, 0] = 1e6
    elif case == "fibrous":
        levels[0] *= np.where(rng.permutation(120) < 84, 1 / 8, 1.5)
    else:
        levels[0] /= 4
    table = table_of(counts(levels[DISC.astype(int)], seed))
    with pytest.warns(MassflowWarning, match="No margin"):
        assert_array_equal(table.on_tissue().areas, table.areas)
    with pytest.warns(MassflowWarning, match="no ion is known to be background"):
        assert table.without_background().names == table.names


def test_a_margin_into_which_lipids_have_run_is_found():
    areas = section(DISC) + 0.2 * section(np.ones(480, bool), 0) * (np.arange(100) < 80)
    assert_array_equal(table_of(np.tile(areas, 2)).pixels.tissue, DISC)


@pytest.mark.parametrize("times", [15, 100])
def test_a_margin_that_is_only_dim_is_found(times):
    areas = counts(np.where(DISC, 1, 1 / times)[:, None] * LIPIDS)
    assert_array_equal(table_of(areas).pixels.tissue, DISC)


def test_a_matrix_with_more_ions_than_the_tissue_is_still_the_outside():
    matrix = counts(np.where(DISC, 3, 100)[:, None] * np.ones(120))
    table = table_of(np.hstack([section(DISC)[:, :30], matrix]))
    assert_array_equal(table.pixels.tissue, DISC)
    assert table.without_background().names == table.names[:30]


@pytest.mark.parametrize("own_ions", [12, 80])
def test_a_ring_of_embedding_medium_is_outside_as_the_glass_is(own_ions):
    ring = counts(((RADIUS < 9.5) & ~DISC)[:, None] * np.full(own_ions, 400))
    table = table_of(np.hstack([section(DISC), ring]))
    assert_array_equal(table.pixels.tissue, DISC)
    assert table.without_background().names == table.names[:80]


def cores(seed, glass):
    """Sixteen, of which eight are fibrous. Without glass, nothing is measured between them."""
    rng, (y, x) = np.random.default_rng(seed), np.indices((40, 40))
    core, inside = 4 * (y // 10) + x // 10, np.hypot(y % 10 - 4.5, x % 10 - 4.5) < 4
    fibrous = np.where(rng.random(80) < 0.7, 1 / 8, 1.5)
    levels = np.where(rng.permutation(16)[:, None] < 8, fibrous, 1) * LIPIDS
    levels = (levels * rng.lognormal(0, 0.2, levels.shape))[core] * inside[..., None]
    if glass:
        levels = np.dstack([levels, np.where(inside, 60, 300)[..., None] * np.ones(20)])
    cube = counts(levels, seed).astype("f4")
    cube[~(inside | glass)] = np.nan
    return Scene(cube, inside)


@pytest.mark.parametrize("glass", [False, True])
@pytest.mark.parametrize("seed", range(10))
def test_the_fibrous_cores_of_a_microarray_stay(seed, glass):
    scene = cores(seed, glass)
    assert_array_equal(scene.found(), scene.tissue)


def test_a_faint_section_beside_a_bright_one_stays():
    bright, faint = (np.hypot(X - x, Y - 10) < 4.5 for x in (6, 18))
    areas = counts((bright + faint / 20)[:, None] * LIPIDS)
    assert_array_equal(table_of(areas).pixels.tissue, bright | faint)


@pytest.mark.parametrize("on", [DISC, X >= 0], ids=["margin", "all tissue"])
def test_pixels_that_misfired_are_not_tissue(on):
    rng, areas = np.random.default_rng(0), section(on)
    misfired = np.isin(np.arange(480), rng.choice(480, 14, replace=False))
    areas[misfired] = rng.poisson(0.3, (14, 100))
    assert (misfired & DISC).any()
    assert_array_equal(table_of(areas).pixels.tissue, on & ~misfired)


@pytest.mark.parametrize("seed", range(5))
def test_many_scattered_dim_pixels_are_no_margin(seed):
    bright = np.random.default_rng(seed).random(480) < 0.7
    table = table_of(counts(np.where(bright, 1, 0.01)[:, None] * LIPIDS, seed))
    with pytest.warns(MassflowWarning, match="No margin.*column mask"):
        table.on_tissue()
    assert table.pixels.tissue[bright].all()


@given(st.sampled_from([2, 5, 20, 100]), st.integers(0, 99))
def test_sparse_counts_show_no_margin_by_chance(per_pixel, seed):
    rng = np.random.default_rng(seed)
    areas = rng.poisson(per_pixel * rng.dirichlet(np.ones(400)), (480, 400))
    assert table_of(areas).pixels.tissue[areas.any(axis=1)].all()


def test_a_few_listed_ions_of_one_region_do_not_outvote_the_rest_of_the_spectrum():
    listed = table_of(counts(DISC[:, None] * np.array([300, 200, 90])))
    tic = listed.areas.sum(axis=1) + 1e5
    listed = FeatureTable(
        listed.areas, listed.coordinates, listed.compounds, listed.status, {}, tic
    )
    assert listed.pixels.tissue.all()


@given(st.integers(1, 7), st.integers(-(10**6), 10**6), st.integers(0, 99))
@settings(max_examples=10)
def test_neither_the_pitch_nor_the_origin_nor_the_order_of_the_pixels_matters(pitch, shift, seed):
    plain, order = table_of(section(DISC)), np.random.default_rng(seed).permutation(480)
    places = plain.coordinates[order] * (pitch, -pitch, 1) + (shift, 0, 0)
    table = FeatureTable(plain.areas[order], places, plain.compounds, plain.status, {})
    assert_array_equal(table.pixels.tissue, DISC[order])


@pytest.mark.parametrize("shape", [(1, 1), (1, 2), (3, 1), (1, 60), (2, 2)])
def test_a_slide_too_small_to_tell_stays_whole(shape):
    scene = Scene(counts(np.tile(LIPIDS, (*shape, 1))).astype("f4"), np.ones(shape, bool))
    assert scene.found().all()


def test_a_large_slide_is_learned_from_a_thumbnail_and_decided_pixel_by_pixel():
    y, x = np.indices((150, 210))
    on = np.hypot(y - 70, x - 100) < 55
    scene = Scene(section(on.ravel()).reshape(150, 210, -1).astype("f4"), on)
    assert_array_equal(scene.found(), on)


@given(st.lists(st.tuples(*[st.integers(0, 4)] * 3), min_size=1, unique=True))
def test_neighbours_are_the_pixels_one_step_away_in_their_plane(places):
    x, y, z = np.array(places).T
    apart = np.maximum(abs(x[:, None] - x), abs(y[:, None] - y))
    for own, found in zip(
        (apart == 1) & (z[:, None] == z), Lattice(x, y, z).neighbours.T, strict=True
    ):
        assert sorted(found[found >= 0]) == list(np.flatnonzero(own))


@given(st.integers(0, 999), st.floats(0.1, 0.9))
def test_pieces_are_those_that_scipy_labels(seed, share):
    flags = np.random.default_rng(seed).random(480) < share
    ours = Lattice(X, Y, 0 * X).pieces(flags)[flags]
    theirs = ndimage.label(flags.reshape(20, 24), np.ones((3, 3)))[0].ravel()[flags]
    assert_array_equal(ours[:, None] == ours, theirs[:, None] == theirs)


def test_an_ion_that_is_enriched_in_any_slide_is_not_background():
    slides = [section(DISC, seed) for seed in range(4)]
    slides[2][DISC, 85] += 2 * slides[2][~DISC, 85].mean().astype(int)  # a drug at its m/z
    table = study_of(*slides)
    assert table.without_background().names == [*table.names[:80], table.names[85]]


def test_a_slide_that_lacks_an_ion_or_a_margin_has_no_say_on_it():
    slides = [section(DISC, 0), section(DISC, 1), section(X >= 0, 2)]
    slides[1][:, 85] = np.arange(480) % 97 == 0
    table = study_of(*slides)
    assert table.without_background().names == table.names[:80]


@pytest.mark.slow
@pytest.mark.parametrize("centroids", [True, False])
def test_a_slide_knows_its_tissue_and_the_commands_keep_it(cli, centroids):
    truth = StudyScene(3, 16, 12, centroids).section(0)
    Slide._of(truth.slide).save("in.zarr")
    assert_array_equal(open_slide("in.zarr").tissue_mask(), truth.regions >= 0)
    cli("convert", "in.zarr", "out.zarr", "--tissue")
    assert_array_equal(
        open_slide("out.zarr").coordinates, truth.slide.coordinates[truth.regions >= 0]
    )


def test_without_a_margin_the_mask_keeps_every_pixel_with_signal(slide):
    values = np.asarray(slide.intensity).copy()
    values[5] = 0
    with pytest.warns(MassflowWarning, match="No margin"):
        mask = Slide(values, slide.mz, slide.coordinates).tissue_mask()
    assert_array_equal(mask, np.arange(len(slide)) != 5)


def test_the_scattered_poor_pixels_of_the_real_faint_slide_are_no_margin(real):
    with pytest.warns(MassflowWarning, match="No margin"):
        open_slide(real / "faint_centroids.imzML").tissue_mask()


@pytest.fixture(scope="module")
def scenes(public):
    names = "bladder", "lung", "tumour", "barley"
    return {name: Scene.real(name) for name in names} | {"sections": sections(0)}


@pytest.mark.parametrize("name", ["bladder", "lung", "sections"])
def test_a_real_margin_is_found_in_the_slide_and_in_each_half(scenes, name):
    for scene in scenes[name], *scenes[name].halves():
        assert scene.agreement(scene.found()) >= 0.9


def test_each_of_seven_sections_is_found_alone_and_the_stripe_is_not_kept(scenes):
    whole = scenes["sections"]
    assert not whole.found()[92:].any()
    for scene in (whole[:, x : x + 60] for x in range(0, 420, 60)):
        found = scene.found()
        assert scene.agreement(found) >= 0.9 and found[scene.tissue].mean() >= 0.9


def test_sections_that_are_faint_beside_the_others_stay(scenes):
    whole = scenes["sections"]
    faint = whole.tissue & (np.arange(420) // 60 % 2 == 1)
    level = whole.cube[faint].mean() / whole.cube[:90][~whole.tissue[:90]].mean()
    scene = Scene(whole.cube * np.where(faint, 5 / level, 1)[..., None], whole.tissue)
    found = scene.found()
    assert found[faint].mean() >= 0.8 and scene.agreement(found) >= 0.9


def on_real_matrix(scenes, tissue):
    """The bladder's tissue within this outline, on its margin."""
    bladder, (y, x) = scenes["bladder"].cube, np.indices(tissue.shape)
    return np.where(tissue[..., None], bladder[40 + y % 60, 70 + x % 120], bladder[y % 40, x % 30])


def test_a_small_biopsy_on_real_matrix_is_found(scenes):
    y, x = np.indices((100, 150))
    scene = Scene(on_real_matrix(scenes, on := np.hypot(y - 50, x - 75) < 9), on)
    assert scene.agreement(found := scene.found()) >= 0.99 and found[on].mean() >= 0.9


@pytest.mark.parametrize("middle", [115, 130, 145])
def test_a_second_organ_with_ions_of_its_own_stays_though_the_border_cuts_it(scenes, middle):
    y, x = np.indices((100, 150))
    one, other = np.hypot(y - 50, x - 45) < 36, np.hypot(y - 50, x - middle) < 27
    own = scenes["barley"].cube[14 + y % 24, 35 + x % 50, ::3] * np.where(other, 1, 0.02)[..., None]
    cube = on_real_matrix(scenes, one) * np.where(other, 0.3, 1)[..., None]
    scene = Scene(np.dstack([cube, own]), one | other)
    assert scene.agreement(found := scene.found()) >= 0.9 and found[other].mean() >= 0.9


def test_the_bladder_keeps_its_lipids_and_loses_its_matrix(scenes):
    scene = scenes["bladder"]
    on, off = (scene.cube[side].mean(axis=0) for side in (scene.tissue, ~scene.tissue))
    kept = np.isin((table := scene.table()).names, table.without_background().names)
    assert kept[on > 2 * off].all() and not kept[off > 2 * on].any()


def test_real_slides_that_are_all_tissue_stay(scenes):
    for scene in scenes["tumour"], scenes["barley"], scenes["bladder"][40:100, 70:190]:
        assert scene.found()[scene.measured].mean() >= 0.97


NAMES = st.sampled_from(["bladder", "lung", "tumour", "barley", "sections"])


@given(NAMES, st.integers(0, 999))
@settings(max_examples=12)
def test_scaling_each_ion_changes_no_pixel(scenes, name, seed):
    assert_array_equal(scenes[name].scaled(seed).found(), scenes[name].found())


@given(NAMES, st.sampled_from([1, -1]), st.sampled_from([1, -1]), st.booleans())
@settings(max_examples=12)
def test_a_mask_survives_mirroring_and_binning(scenes, name, down, right, binned):
    before = Scene(scenes[name].cube, scenes[name].found())[::down, ::right]
    before = before.binned() if binned else before
    assert before.agreement(before.found()) >= (0.95 if binned else 0.98)


@given(NAMES, st.lists(st.floats(0, 0.25), min_size=4, max_size=4))
@settings(max_examples=20)
def test_a_mask_survives_cropping(scenes, name, cuts):
    """A crop that leaves little of the lung's margin but its halo is unclear, and keeps all."""
    (tall, wide), (top, bottom, left, right) = scenes[name].tissue.shape, cuts
    rows = slice(int(top * tall), int((1 - bottom) * tall))
    columns = slice(int(left * wide), int((1 - right) * wide))
    before = Scene(scenes[name].cube, scenes[name].found())[rows, columns]
    found, halo_only = before.found(), name == "lung" and max(left, right) > 0.1
    assert found[before.tissue].mean() >= 0.95
    assert before.agreement(found) >= 0.9 or (halo_only and found.mean() > 0.99)
