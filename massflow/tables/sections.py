"""Which separate piece of tissue each pixel belongs to.

Within each measured area, the tissue is widened a little, so that close fragments meet. A watershed
of the distance from its edge cuts it at every neck. The parts are then joined again, widest neck
first, unless they look like cores that touch: alike in size, one of them round, and the neck
narrower than either. Where in doubt, sections stay apart, since a sheet can join them by name.
"""

import numpy as np

from ..core.block import Array
from .lattice import Lattice

_SPECK, _SPECK_SHARE = 9, 0.02  # a section has so many pixels, and this share of the largest one's
_GAP, _GAP_SHARE = 6, 0.2  # fragments lie within so many pixels, and this share of a part's width
_NECK = 0.7  # of the thinner part's width; a narrower neck may lie between two cores
_ROUND = 0.75  # the inertia of a disc over that of a part of the same area; half a disc has 0.78
_ALIKE = 0.25  # the least ratio of two cores' areas
_MOST_CELLS = 2**20  # of an image; a larger area is drawn at a coarser pitch


def find_sections(lattice: Lattice, tissue: Array, areas: Array | None = None) -> Array:
    """For each pixel its section, from 1 in reading order; 0 off the tissue and in specks.

    ``areas`` numbers the separately measured areas. Without it, they are those that do not touch.
    """
    if areas is None:
        areas = lattice.pieces(np.ones(len(lattice), bool))
    keys, parts = areas * (lattice.z.max() + 1) + lattice.z, np.zeros(len(lattice), np.int64)
    pixels = np.flatnonzero(tissue)[np.argsort(keys[tissue], kind="stable")]
    count = 0
    for own in _runs(pixels, keys[pixels]):
        found = _parts(lattice.x[own], lattice.y[own])
        parts[own], count = np.where(found, count + found, 0), count + found.max()
    sizes = np.bincount(parts)
    sizes[0] = 0
    parts[sizes[parts] < max(_SPECK, _SPECK_SHARE * sizes.max())] = 0
    return _in_reading_order(parts, lattice)


def _runs(pixels: Array, keys: Array) -> list[Array]:
    """The pixels of each key, where they are more than a speck. The keys are sorted."""
    _, firsts, counts = np.unique(keys, return_index=True, return_counts=True)
    large = counts >= _SPECK
    return [pixels[a : a + n] for a, n in zip(firsts[large], counts[large], strict=True)]


def _parts(x: Array, y: Array) -> Array:
    """A number for each pixel of one area's tissue; 0 for specks that lie near nothing larger."""
    width, height = np.ptp(x) + 1, np.ptp(y) + 1
    if len(x) == width * height:
        return np.ones(len(x), np.int64)
    from scipy import ndimage

    pitch = int(np.ceil(np.sqrt(width * height / _MOST_CELLS)))
    at = (y - y.min()) // pitch + _GAP, (x - x.min()) // pitch + _GAP
    image = np.zeros((at[0].max() + _GAP + 1, at[1].max() + _GAP + 1), bool)
    image[at] = True
    pieces = ndimage.label(image, np.ones((3, 3)))[0]
    image &= np.bincount(pieces[at], minlength=pieces.max() + 1)[pieces] >= _SPECK
    if not image.any():
        return np.zeros(len(x), np.int64)
    away = ndimage.distance_transform_edt(~image)

    def joined(reach: float) -> Array:
        widened = away <= reach
        depth = ndimage.distance_transform_edt(widened)
        return _joined(_basins(depth), depth, image, reach)

    # How far apart fragments may lie depends on the size of the parts, which a first look gives.
    largest = np.bincount((parts := joined(1))[image]).max()
    reach = min(_GAP / pitch, _GAP_SHARE * np.sqrt(largest)) / 2
    return (joined(reach) if reach > 1 else parts)[at]


def _basins(depth: Array) -> Array:
    """Each cell is numbered from 1 by the summit that it climbs to; 0 where the depth is."""
    flat, row = depth.ravel(), depth.shape[1]
    cells = np.flatnonzero(flat)
    steps = np.array([0, 1, -1, row, -row, row + 1, row - 1, 1 - row, -1 - row])
    slopes = (flat[cells + steps[:, None]] - flat[cells]) / np.sqrt([1] * 5 + [2] * 4)[:, None]
    summits = np.zeros(len(flat), np.int64)
    summits[cells] = cells + steps[slopes.argmax(axis=0)]
    while not np.array_equal(summits, higher := summits[summits]):
        summits = higher
    return np.cumsum(np.bincount(summits) > 0)[summits].reshape(depth.shape) - 1


def _necks(basins: Array, depth: Array) -> list[tuple[int, int, float]]:
    """Each two basins that touch, and the greatest depth at which they do; the deepest first."""
    flat, row, found = basins.ravel(), basins.shape[1], []
    for step in 1, row - 1, row, row + 1:
        cells = np.flatnonzero((flat[:-step] != flat[step:]) & (flat[:-step] * flat[step:] > 0))
        ends = np.array([cells, cells + step])
        found.append(np.vstack([np.sort(flat[ends], axis=0), depth.ravel()[ends].min(axis=0)]))
    necks = np.hstack(found)
    necks = necks[:, np.argsort(-necks[2], kind="stable")]
    firsts = np.sort(np.unique(necks[0] * len(flat) + necks[1], return_index=True)[1])
    return [(int(one), int(other), at) for one, other, at in necks[:, firsts].T.tolist()]


def _joined(basins: Array, depth: Array, tissue: Array, reach: float) -> Array:
    y, x = np.nonzero(tissue)
    count, powers = basins.max() + 1, (x**0, x, y, x * x, y * y, x * y)
    moments = np.column_stack([np.bincount(basins[tissue], each, count) for each in powers])
    roots = list(range(count))

    def root(basin: int) -> int:
        while roots[basin] != basin:
            roots[basin] = roots[roots[basin]]
            basin = roots[basin]
        return basin

    for one, other, at in _necks(basins, depth):
        one, other = root(one), root(other)
        if one != other and not _are_cores(moments[one], moments[other], at - reach - 0.5):
            roots[other] = one
            moments[one] += moments[other]
    return np.array([root(basin) for basin in range(count)])[basins]


def _are_cores(one: Array, other: Array, half_neck: float) -> bool:
    """Of two parts, by their moments."""
    if min(one[0], other[0]) < max(_SPECK, _ALIKE * max(one[0], other[0])):
        return False
    area, x, y, xx, yy, xy = np.array([one, other]).T
    across, down = xx / area - (x / area) ** 2, yy / area - (y / area) ** 2
    inertia = across + down + 1 / 6  # with that of each pixel itself
    half_widths = np.sqrt(2 * (inertia - np.hypot(across - down, 2 * (xy - x * y / area) / area)))
    is_round = area / (2 * np.pi * inertia) >= _ROUND
    return bool(is_round.any() and half_neck < _NECK * half_widths.min())


def _in_reading_order(parts: Array, lattice: Lattice) -> Array:
    """A row begins with the highest section, and takes those whose middle is level with it."""
    pixels = np.flatnonzero(parts)[np.argsort(parts[parts > 0], kind="stable")]
    sections = _runs(pixels, parts[pixels])
    sections.sort(key=lambda own: (lattice.z[own[0]], lattice.y[own].mean()))
    places, row = [], (-1, -1)  # the plane of a row, and its lower end
    for own in sections:
        if (lattice.z[own[0]], lattice.y[own].mean()) > row:
            row = lattice.z[own[0]], lattice.y[own].max()
        places.append((row, lattice.x[own].mean()))
    numbers = np.zeros(len(parts), np.int32)
    for number, k in enumerate(sorted(range(len(places)), key=places.__getitem__), 1):
        numbers[sections[k]] = number
    return numbers


def middles(coordinates: Array, sections: Array) -> Array:
    """The coordinates of the pixel of each section that is nearest to its centre."""
    pixels = np.argsort(sections, kind="stable")[np.count_nonzero(sections == 0) :]
    places = (coordinates[own] for own in _runs(pixels, sections[pixels]))
    nearest = [own[np.square(own - own.mean(axis=0)).sum(axis=1).argmin()] for own in places]
    return np.array(nearest, np.int64).reshape(-1, 3)
