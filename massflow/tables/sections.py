"""Which separate piece of tissue each pixel belongs to.

Within each measured area, holes are filled and the tissue is widened a little, so that close
fragments meet. A watershed of the distance from its edge cuts it into bodies at each narrow neck.
A round body is a core. Bodies that meet are joined again, unless one is a core and the other is
like it in size. Among tightly packed cores, filling and widening would hide the necks, so the
tissue is also looked at as it is.
"""

from collections.abc import Callable

import numpy as np

from ..core.block import Array
from .lattice import Lattice

Neck = tuple[int, int, float]

_SPECK, _SPECK_SHARE = 9, 0.02  # a section has so many pixels, and this share of the largest one's
_GAP, _GAP_SHARE = 6, 0.2  # fragments lie within so many pixels, and this share of a part's width
_NECK = 0.7  # of a body's width; a neck is narrower
_ROUND = 0.94  # the least roundness of a core; a disc has 1, a square 0.95 and half a disc 0.78
_SEAM = 0.5  # of a core's outline, at most, lies against other tissue
_ARRAY = 3  # so many cores make a microarray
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
    count, border = 0, lattice.border
    for own in _runs(pixels, keys[pixels]):
        found = _parts(lattice.x[own], lattice.y[own], border[own])
        parts[own], count = np.where(found, count + found, 0), count + found.max()
    sizes = np.bincount(parts)
    sizes[0] = 0
    parts[sizes[parts] < max(_SPECK, _SPECK_SHARE * sizes.max())] = 0
    return _in_reading_order(parts, lattice)


def _runs(pixels: Array, keys: Array) -> list[Array]:
    """The pixels of each key, leaving out specks. The keys must be sorted."""
    _, firsts, counts = np.unique(keys, return_index=True, return_counts=True)
    large = counts >= _SPECK
    return [pixels[a : a + n] for a, n in zip(firsts[large], counts[large], strict=True)]


def _parts(x: Array, y: Array, border: Array) -> Array:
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
    cut = at[0][border], at[1][border]
    # A close look leaves the spaces between cores open. They have cusps, so they are not round.
    holes, count = ndimage.label(~image, np.ones((3, 3)))
    holes[holes == holes[0, 0]] = 0
    image |= _roundness(_moments(holes, holes > 0, count + 1))[holes] >= _ROUND
    close, cores = (each[at] for each in _split(image, cut, 1))
    gap = min(_GAP / pitch, _GAP_SHARE * np.sqrt(np.bincount(close).max()))
    wide = _split(image | (holes > 0), cut, max(gap / 2, 1))[0][at]
    # The wide look holds, but for a part that is a microarray of cores that touch.
    firsts = np.unique(close * cores, return_index=True)[1]
    several = np.bincount(wide[firsts], cores[firsts], wide.max() + 1) >= _ARRAY
    packed = several & (np.bincount(wide, cores) > np.bincount(wide) / 2)
    return np.where(packed[wide], (wide.max() + close) * (close > 0), wide)


def _moments(numbers: Array, where: Array, count: int) -> Array:
    """For each number in an image, the sums of 1, x, y and the squared distance from 0."""
    y, x = np.nonzero(where)
    powers = x**0, x, y, x * x + y * y
    return np.column_stack([np.bincount(numbers[where], each, count) for each in powers])


def _roundness(moments: Array) -> Array:
    """The moment of inertia of a disc of the same area, over the part's own.

    It is 0 for a speck.
    """
    area, x, y, squares = moments.T
    inertia = squares - (x * x + y * y) / area.clip(1) + area / 6  # with each pixel's own
    return (area >= _SPECK) * area**2 / (2 * np.pi * inertia.clip(1))


def _split(tissue: Array, cut: tuple[Array, Array], reach: float) -> tuple[Array, Array]:
    """Images that number the parts and flag the cores, when the tissue is widened by ``reach``."""
    from scipy.ndimage import distance_transform_edt as distance

    basins = _basins(depth := distance(distance(~tissue) <= reach))
    depth -= reach + 0.5  # from the tissue's own edge
    parts, necks = _Parts(basins, depth, tissue), _necks(basins, depth)
    parts.join(necks, parts.are_one_body)
    parts.find_cores(parts.of_basins()[basins] * tissue)
    parts.join(necks, parts.are_one_piece)
    parts.add_cut_cores(basins[cut])
    parts.join(necks, parts.are_no_cores)
    parts.join(necks, parts.belong_together)
    numbers = parts.of_basins()[basins]
    return numbers, parts.cores[numbers] > 0


def _basins(depth: Array) -> Array:
    """The watershed: each cell gets the number of the summit that it climbs to, or 0 at depth 0."""
    flat, row = depth.ravel(), depth.shape[1]
    cells = np.flatnonzero(flat)
    steps = np.array([0, 1, -1, row, -row, row + 1, row - 1, 1 - row, -1 - row])
    slopes = (flat[cells + steps[:, None]] - flat[cells]) / np.sqrt([1] * 5 + [2] * 4)[:, None]
    summits = np.zeros(len(flat), np.int64)
    summits[cells] = cells + steps[slopes.argmax(axis=0)]
    while not np.array_equal(summits, higher := summits[summits]):
        summits = higher
    return np.cumsum(np.bincount(summits) > 0)[summits].reshape(depth.shape) - 1


def _necks(basins: Array, depth: Array) -> list[Neck]:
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


class _Parts:
    """Basins that are being joined. The values of a part are at the index of one of its basins."""

    def __init__(self, basins: Array, depth: Array, tissue: Array) -> None:
        self.moments = _moments(basins, tissue, count := basins.max() + 1)
        self.depths, self.cores = np.zeros(count), np.zeros(count)  # the area of its largest core
        np.maximum.at(self.depths, basins[tissue], depth[tissue])
        self._roots = list(range(count))

    def _root(self, basin: int) -> int:
        while (above := self._roots[basin]) != basin:
            self._roots[basin] = self._roots[above]
            basin = above
        return basin

    def of_basins(self) -> Array:
        return np.array(list(map(self._root, range(len(self._roots)))))

    def join(self, necks: list[Neck], rule: Callable[[int, int, float], bool]) -> None:
        for one, other, depth in necks:
            if (one := self._root(one)) != (other := self._root(other)) and rule(one, other, depth):
                self._roots[other] = one
                self.moments[one] += self.moments[other]
                for largest in self.depths, self.cores:
                    largest[one] = max(largest[one], largest[other])
                self.cores[one] *= self.cores[one] >= _ALIKE * self.moments[one, 0]

    def find_cores(self, bodies: Array) -> None:
        """Find the cores in an image of the parts. A core is round, and mostly has a free edge."""
        areas, around = np.bincount(bodies.ravel(), minlength=len(self.cores)), bodies[1:-1, 1:-1]
        sides = bodies[:-2, 1:-1], bodies[2:, 1:-1], bodies[1:-1, :-2], bodies[1:-1, 2:]
        seams = np.any([(side > 0) & (side != around) for side in sides], axis=0)
        free = np.bincount(around[seams], minlength=len(areas)) < _SEAM * np.sqrt(4 * np.pi * areas)
        self.cores = areas * (free & (_roundness(self.moments) >= _ROUND))

    def add_cut_cores(self, cut: Array) -> None:
        """In a microarray, count the parts at the edge of the measured area as cores that were cut.

        ``cut`` lists their basins.
        """
        areas, cut = self.moments[:, 0], self.of_basins()[cut]
        if np.count_nonzero(usual := self.cores >= _ALIKE * areas.max()) >= _ARRAY:
            cut = cut[areas[cut] >= _SPECK]
            for each in self.cores, self.depths:
                each[cut] = np.maximum(each[cut], np.median(each[usual]))

    def are_one_body(self, one: int, other: int, neck: float) -> bool:
        return bool(neck >= _NECK * max(self.depths[one], self.depths[other]))

    def are_no_cores(self, one: int, other: int, neck: float) -> bool:
        return not (self.cores[one] or self.cores[other])

    def are_one_piece(self, one: int, other: int, neck: float) -> bool:
        """Whether two parts are summits or lobes of one piece that is no core."""
        depths = self.depths[[one, other]]
        return self.are_no_cores(one, other, neck) and bool(neck >= _NECK * depths.min())

    def belong_together(self, one: int, other: int, neck: float) -> bool:
        pair = [one, other]
        sizes = np.where(self.cores[pair], self.cores[pair], self.moments[pair, 0])
        unlike = sizes.min() < _ALIKE * sizes.max()
        return self.are_no_cores(one, other, neck) or bool(
            unlike or neck >= _NECK * self.depths[pair].min()
        )


def _in_reading_order(parts: Array, lattice: Lattice) -> Array:
    """Number the sections row by row.

    A row begins with the highest section, and takes in those whose middle is level with it.
    """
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
