"""Other people's HDF5, MATLAB, Zarr, npy and npz files."""

import itertools
import mmap
import zipfile

import h5py
import numpy as np
import pytest
import xarray as xr
import zarr
from numpy.testing import assert_allclose, assert_array_equal

from massflow import FormatError, MassflowWarning, Slide, open_slide
from massflow.io.numpy_files import mapped

CUBE = np.random.default_rng(0).random((3, 4, 10))
Y, MZ = CUBE.reshape(12, 10), np.linspace(100, 200, 10)


@pytest.fixture(params=["h5", "zarr2", "zarr3", "npz", "packed"])
def store(request, tmp_path):
    numbers = itertools.count()

    def write(**arrays):
        kind, stem = request.param, tmp_path / f"lab{next(numbers)}"
        if kind == "h5":
            with h5py.File(path := stem.with_suffix(".h5"), "w") as file:
                for name, values in arrays.items():
                    file.create_dataset(name, data=values, compression="gzip")
        elif kind.startswith("zarr"):
            group = zarr.create_group(path := stem.with_suffix(".zarr"), zarr_format=int(kind[-1]))
            for name, values in arrays.items():
                group.create_array(name, data=np.asarray(values))
        else:
            save = np.savez if kind == "npz" else np.savez_compressed
            save(path := stem.with_suffix(".npz"), **arrays)
        return path

    return write


def assert_spectra(slide, values=Y):
    assert_array_equal(slide.intensity, values)
    assert_array_equal(slide.mz, MZ)


def test_intensities_and_axis_are_found_in_any_orientation(store):
    slide = open_slide(store(**{"run/counts": Y.T, "run/mzs": MZ, "tic": Y.sum(1)}))
    assert_spectra(slide)
    assert_array_equal(slide.coordinates, [(x, 1, 1) for x in range(1, 13)])
    slide = open_slide(store(data=np.moveaxis(CUBE, 2, 0), mass=MZ, mask=np.ones((3, 4))))
    assert_array_equal(slide.cube(), CUBE)
    assert_allclose(slide.ion_image(100, 1), CUBE[..., 0])
    assert_spectra(open_slide(store(y=Y[0].astype(">f8"), mz=MZ)), Y[:1])


def test_coordinates_are_found(store):
    x, y = np.arange(12) % 5, np.arange(12) // 5 + 7.0
    for places in ({"x": x, "Y": y}, {"coords": np.stack([x, y])}):
        slide = open_slide(store(spectra=Y, mz=MZ, **places))
        assert_array_equal(slide.coordinates[:, :2], np.column_stack([x, y]))
    with pytest.warns(MassflowWarning, match="not whole"):
        open_slide(store(spectra=Y, mz=MZ, x=x / 3, y=y))


def test_doubt_lists_the_arrays_and_asks(store):
    path = store(raw=Y, smooth=Y + 1, a=MZ, b=np.arange(12))
    with pytest.raises(FormatError, match=r"(?s)--dataset.*raw \(12, 10\), smooth \(12, 10\)"):
        open_slide(path)
    with pytest.raises(FormatError, match=r"(?s)--mz.*a \(10,\)"):
        open_slide(path, dataset="raw")
    for wrong in ({"dataset": "rw"}, {"dataset": "raw", "mz": "c"}):
        with pytest.raises(FormatError, match="It holds"):
            open_slide(path, **wrong)
    raw, smooth = (open_slide(path, dataset=name, mz="a") for name in ("raw", "/smooth"))
    assert_spectra(smooth, Y + 1)
    assert raw._source.selection != smooth._source.selection


def test_the_mz_dimension_is_never_guessed_silently(store):
    path = store(data=Y[:10], mz=MZ)
    with pytest.raises(FormatError, match="--mz-dim"):
        open_slide(path)
    assert_spectra(open_slide(path, mz_dim=0), Y[:10].T)
    with pytest.raises(FormatError, match=r"9 values.*\(12, 10\)"):
        open_slide(store(data=Y, mz=MZ[:9]))
    with pytest.raises(FormatError, match=r"10 values.*12 points"):
        open_slide(store(data=Y, mz=MZ), mz_dim=0)
    with pytest.raises(FormatError, match="all pixels share"):
        open_slide(store(intensity=Y, mz=Y + 1))
    with pytest.warns(MassflowWarning, match=r"sample index.*dimension 1 of \(12, 10\)"):
        assert_array_equal(open_slide(store(data=Y)).mz, np.arange(10))


def test_matlab_keeps_its_own_rows_and_columns(tmp_path):
    with h5py.File(path := tmp_path / "lab.mat", "w", userblock_size=512) as file:
        file["img"], file["mz"] = CUBE.T, MZ[:, None]  # MATLAB stores every shape in reverse
        file["names"] = np.full((10, 2), 65, "u2")
        for name, kind in (("img", b"double"), ("mz", b"double"), ("names", b"char")):
            file[name].attrs["MATLAB_class"] = np.bytes_(kind)
    with path.open("r+b") as raw:
        raw.write(b"MATLAB 7.3 MAT-file")
    assert_array_equal(open_slide(path).cube(), CUBE)
    path.write_bytes(b"MATLAB 5.0 MAT-file")
    with pytest.raises(FormatError, match=r"-v7\.3"):
        open_slide(path)


@pytest.mark.parametrize("version", [2, 3])
def test_named_dimensions_and_packing_of_xarray_are_followed(version, tmp_path):
    cube = np.random.default_rng(0).integers(0, 99, (10, 4, 10)) / 2
    cube[0, 1, 2] = np.nan
    data = xr.DataArray(cube, {"mz": MZ}, ["y", "x", "mz"], "counts").transpose("mz", "x", "y")
    packing = {"counts": {"dtype": "i2", "scale_factor": 0.5, "_FillValue": -1}}
    data.to_zarr(tmp_path / "a.zarr", zarr_format=version, consolidated=False, encoding=packing)
    assert_array_equal(open_slide(tmp_path / "a.zarr").cube(), cube)


@pytest.mark.parametrize("suffix", [".h5", ".npz"])
def test_damage_to_our_own_output_is_an_error(suffix, tmp_path):
    values = np.random.default_rng(0).random((40, 300))
    Slide(values, np.arange(300)).save(path := tmp_path / f"out{suffix}")
    data = bytearray(path.read_bytes())
    data[data.index(values[30, 200].tobytes())] ^= 1
    path.write_bytes(data)
    with pytest.raises(FormatError, match=f"out{suffix}"):
        open_slide(path).intensity.compute()
    path.write_bytes(data[: len(data) // 2])
    with pytest.raises(FormatError, match=f"out{suffix}"):
        open_slide(path)


@pytest.mark.parametrize("shape", [(10**9, 10), (10, 10**9), (40_000_000, 1), (10**6, 10**6)])
def test_absurd_declared_shapes_are_refused(shape, tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("data", shape, "f4", chunks=(1, 1))
    zarr.create_array(tmp_path / "a.zarr", shape=shape, dtype="f4", chunks=(1, 1))
    with (tmp_path / "a.npy").open("wb") as file:
        mapped.write_header(file, shape, np.dtype("f4"))
    with zipfile.ZipFile(tmp_path / "a.npz", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write(tmp_path / "a.npy", "data.npy")
    for path in tmp_path.iterdir():
        with pytest.raises(FormatError, match=r"limit|header needs"):
            open_slide(path)


@pytest.mark.parametrize("values", [Y[0], Y, Y.T.copy(), CUBE, np.asfortranarray(CUBE)])
def test_npy_with_an_axis_keeps_its_shape(values, tmp_path, cli):
    np.save("in.npy", values)
    np.save("axis.npy", MZ)
    cli("convert", "in.npy", "out.npy", "--mz", "axis.npy")
    assert_array_equal(np.load("out.npy"), Y if values.ndim == 2 else values)
    assert_array_equal(np.load("out.mz.npy"), MZ)
    assert_array_equal(open_slide("out.npy").cube(), open_slide("in.npy", mz=MZ).cube())


def test_npy_is_mapped_a_little_at_a_time(tmp_path, monkeypatch):
    sizes, real = [], mmap.mmap
    monkeypatch.setattr(mapped, "_MAPPED_BYTES", 10_000)
    monkeypatch.setattr(mmap, "mmap", lambda f, n, **k: sizes.append(n) or real(f, n, **k))
    cube = np.random.default_rng(0).random((5, 40, 300))
    for values in (cube, np.asfortranarray(cube)):
        np.save(tmp_path / "a.npy", values)
        assert_array_equal(open_slide(tmp_path / "a.npy", mz=np.arange(300)).cube(), cube)
    assert max(sizes) <= 10_000 + mmap.ALLOCATIONGRANULARITY


def test_npy_mistakes_are_named(tmp_path, cli):
    np.save("in.npy", Y[0])
    np.savetxt("axis.txt", MZ[:7])
    assert "7 values, but the spectra in in.npy have 10" in (
        cli("info", "in.npy", "--mz", "axis.txt", status=1).stderr
    )
    assert "none.npy" in cli("info", "in.npy", "--mz", "none.npy", status=1).stderr
    assert "does not apply" in cli("info", "in.npy", "--decimal", ",", status=1).stderr
    Slide(Y, MZ).save("out.npy")
    np.save("out.npy", Y[:5])
    assert "Delete it" in cli("info", "out.npy", status=1).stderr


class Trap:
    def __reduce__(self):
        return pytest.fail, ("unpickled",)


def test_nothing_is_unpickled(tmp_path):
    objects = np.array([Trap()])
    np.save(tmp_path / "a.npy", objects)
    np.savez(tmp_path / "a.npz", data=objects)
    for name in ("a.npy", "a.npz"):
        with pytest.raises(FormatError, match="never loaded"):
            open_slide(tmp_path / name)
    np.savez(tmp_path / "b.npz", data=Y, mz=MZ, attributes=objects)
    assert_spectra(open_slide(tmp_path / "b.npz"))
