"""Finding the intensities, the axis and the coordinates among other people's arrays."""

import posixpath
import re
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from ..core import limits
from ..core.array_source import ArraySource
from ..core.block import Array
from ..core.dataset import Dataset
from ..core.grid import checked_coordinates, cube_coordinates
from ..core.naming import AXIS, plain_name
from ..core.remote import Location
from ..core.units import listing
from ..errors import FormatError, warn
from .hints import Hints, fitting_axis, index_axis
from .stored_array import StoredArray

_INTENSITY = r"intensit(y|ies)(array|values|matrix)?|spectra|spectrum"
_TABLE = r"(pixel)?(coord(inate)?s?|xyz?|pos(itions?)?)"
_SIDE = "{0}s?|{0}(coord(inate)?s?|pos(itions?)?|locations?)|(coord|pos|pixel){0}"
_LISTED = 12


def _is_called(pattern: str, name: str) -> bool:
    return bool(re.fullmatch(pattern, plain_name(posixpath.basename(name))))


def _named(pattern: str, arrays: Iterable[StoredArray]) -> list[StoredArray]:
    return [array for array in arrays if _is_called(pattern, array.name)]


def _nearest(arrays: list[StoredArray], to: StoredArray) -> list[StoredArray]:
    """The arrays that are in the same group as ``to``, or all of them if there are none."""
    group = posixpath.dirname(to.name)
    return [array for array in arrays if posixpath.dirname(array.name) == group] or arrays


def _is_table(array: StoredArray) -> bool:
    sides = len(array.shape) == 2 and not {2, 3}.isdisjoint(array.shape)
    return sides and _is_called(_TABLE, array.name)


class _Contents:
    def __init__(self, path: Location, arrays: Mapping[str, StoredArray]) -> None:
        self.name = path.name
        self.arrays = {n: a for n, a in arrays.items() if a.dtype.kind in "biuf" and a.shape}

    def ask(self, cause: str, remedy: str) -> FormatError:
        largest = sorted(self.arrays.values(), key=lambda array: -array.size)
        listed = listing([f"{array.name} {array.shape}" for array in largest], _LISTED)
        holds = f"It holds: {listed or 'no array of real numbers'}."
        return FormatError(f"{self.name} {cause}. {remedy}.\n{holds}")

    def find(self, name: str) -> StoredArray | None:
        return self.arrays.get(name.strip("/"))

    def intensities(self, dataset: str | None, axis: StoredArray | Array | None) -> StoredArray:
        if dataset is not None:
            if (found := self.find(dataset)) is None:
                raise self.ask(f"has no numeric array {dataset!r}", "Name one with --dataset")
            return found
        if len(self.arrays) == 1:
            return next(iter(self.arrays.values()))
        axes = _named(AXIS, self.arrays.values())
        others = [
            array
            for array in self.arrays.values()
            if array is not axis and array not in axes and array.size > 1 and not _is_table(array)
        ]
        sizes = {array.size for array in (axes if axis is None else [axis])}
        matrices = [array for array in others if not array.is_vector]
        fitting = [array for array in matrices or others if not sizes.isdisjoint(array.shape)]
        candidates = fitting or matrices or others
        called = _named(_INTENSITY, others)
        if len(called) == 1 and (called[0] in candidates or not fitting):
            return called[0]
        if len(candidates) != 1:
            raise self.ask(
                "does not show which array holds the intensities",
                "Name it with --dataset, and the axis with --mz",
            )
        return candidates[0]

    def axis(self, spectra: StoredArray, mz_dim: int | None) -> StoredArray | None:
        others = [array for array in self.arrays.values() if array is not spectra]
        named = _nearest(_named(AXIS, others), spectra)
        named = [a for a in named if a.is_vector and a.size in spectra.shape] or named
        if len(named) == 1:
            return named[0]
        unnamed = [
            array
            for array in others
            if array.is_vector
            and array.size > 1
            and array.size in spectra.shape
            and not any(_is_called(_SIDE.format(side), array.name) for side in "xyz")
        ]
        if named or (unnamed and mz_dim is None):
            raise self.ask(
                f"does not show which array is the m/z axis of {spectra.name!r}",
                "Name it with --mz; if there is none, give the m/z dimension with --mz-dim",
            )
        return None

    def positions(self, spectra: StoredArray, pixels: int) -> Array | None:
        """Coordinates for a list of spectra: x, y and z arrays, or one table of them."""
        others = [array for array in self.arrays.values() if array is not spectra]
        vectors = [array for array in others if array.is_vector and array.size == pixels]
        x, y, z = (_nearest(_named(_SIDE.format(side), vectors), spectra) for side in "xyz")
        tables = _nearest([a for a in others if _is_table(a) and pixels in a.shape], spectra)
        if len(x) == len(y) == 1:
            return np.column_stack([array.whole().reshape(-1) for array in x + y + z[:1]])
        if len(tables) == 1:
            table = tables[0].whole()
            return table if table.shape in ((pixels, 2), (pixels, 3)) else table.T
        return None


def _dimension(
    name: str, spectra: StoredArray, axis: StoredArray | Array | None, mz_dim: int | None
) -> int | None:
    """Which dimension is m/z, or None where nothing shows it."""
    shape = spectra.shape
    if mz_dim is not None:
        if not -len(shape) <= mz_dim < len(shape):
            raise FormatError(
                f"{name} has shape {shape}, so --mz-dim must be from 0 to {len(shape) - 1}."
            )
        return mz_dim % len(shape)
    own = axis.dims if isinstance(axis, StoredArray) and len(axis.shape) == 1 else ()
    labelled = [i for i, d in enumerate(spectra.dims) if d and (d in own or _is_called(AXIS, d))]
    if len(labelled) == 1:
        return labelled[0]
    if axis is None or len(shape) == 1:
        return shape.index(spectra.size) if spectra.is_vector else None
    fitting = [i for i, size in enumerate(shape) if size == axis.size]
    if not fitting:
        raise FormatError(
            f"The m/z axis has {axis.size:,} values, but no dimension of the intensities in "
            f"{name} has: their shape is {shape}. Give the right axis with --mz."
        )
    if len(fitting) > 1 and spectra.size > 1:
        raise FormatError(
            f"{name} has shape {shape}, so any of dimensions {fitting} could be m/z. "
            f"Say which with --mz-dim; {len(shape) - 1} is the last."
        )
    return fitting[0]


def _grid_coordinates(grid: tuple[int, ...], dims: list[str], column_major: bool) -> Array:
    """The pixels of a cube. Its dimensions are (z,) y, x, unless they are named or MATLAB's."""
    coordinates = cube_coordinates(grid)
    if len(grid) > 1 and sorted(dims) == list("xyz"[: len(grid)]):
        order = [dims[::-1].index(side) for side in sorted(dims)]
        return coordinates[:, order]
    return coordinates[:, [1, 0, 2]] if column_major and len(grid) > 1 else coordinates


def read_foreign(
    path: Location, arrays: Mapping[str, StoredArray], hints: Hints, column_major: bool = False
) -> Dataset:
    """A slide from arrays. With ``column_major``, each shape is reversed, as MATLAB's are."""
    contents, name = _Contents(path, arrays), path.name
    axis: StoredArray | Array | None = contents.find(hints.mz_name or "")
    files: tuple[Path, ...] = ()
    if axis is None and hints.mz is not None:
        if (outside := hints.outside_axis()) is None:
            raise contents.ask(
                f"has no array {hints.mz_name!r}, and no file has that name", "Check --mz"
            )
        axis, files = outside
    spectra = contents.intensities(hints.dataset, axis)
    if len(spectra.shape) > 4:
        raise contents.ask(
            f"has {len(spectra.shape)} dimensions in {spectra.name!r}", "Save at most z, y, x, m/z"
        )
    if axis is None:
        axis = contents.axis(spectra, hints.mz_dim)
    values = axis.vector() if isinstance(axis, StoredArray) else axis
    along = _dimension(name, spectra, axis, hints.mz_dim)
    guessed = along is None
    if along is None:
        along = 0 if column_major else len(spectra.shape) - 1
    points, grid = spectra.shape[along], spectra.shape[:along] + spectra.shape[along + 1 :]
    pixels = int(np.prod(grid, dtype=object))
    limits.require_size(name, pixels, points)
    limits.require_stored(path, pixels * (24 + points * spectra.dtype.itemsize) + 8 * points)
    spectra.require_readable()
    if values is None:
        assumed = f", along dimension {along} of {spectra.shape} (--mz-dim changes that)"
        mz = index_axis(name, points, assumed if guessed else "")
    else:
        label = axis.name if isinstance(axis, StoredArray) else hints.mz_name or "given"
        mz = fitting_axis(values, points, name, label)
    source = ArraySource(spectra, mz, along)
    source.files, source.selection = (path, *files), hints.selection(spectra.name, along)

    coordinates = None
    if len(grid) == 1 and (found := contents.positions(spectra, pixels)) is not None:
        try:
            coordinates = checked_coordinates(found, pixels)
        except ValueError:
            warn(
                f"The positions in {name} are not whole pixel numbers, so its pixels form one row."
            )
    if coordinates is None:
        dims = [dim.lower() for i, dim in enumerate(spectra.dims) if i != along]
        coordinates = _grid_coordinates(grid, dims, column_major)
    return Dataset.of(source, coordinates, {})
