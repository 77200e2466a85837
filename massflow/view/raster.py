"""A z plane as a picture of bounded size, with its physical scale."""

import base64
import math
from typing import Any, Protocol

import numpy as np

from ..core.block import Array
from ..core.grid import Plane
from ..core.units import count_of

_MICROMETRES = {"nanometer": 1e-3, "micrometer": 1.0, "millimeter": 1e3}
_LONGEST_SIDE = 2048
_STRIP = 0.25  # the least height of a single row, over its length


class Placed(Protocol):
    """A slide or a dataset, as far as a picture needs it."""

    @property
    def coordinates(self) -> Array: ...
    @property
    def metadata(self) -> dict[str, Any]: ...


class Raster:
    """Each cell covers ``stride`` positions each way, and shows one of the pixels in it."""

    def __init__(
        self, slide: Placed, z: int | None = None, most_pixels: float = math.inf, stride: int = 1
    ) -> None:
        places = slide.coordinates
        self.z = int(places[:, 2].min() if z is None else z)
        corner, sides = places.min(axis=0) * (1, 1, 0), np.ptp(places[:, :2], axis=0) + 1
        self.count = int((places[:, 2] == self.z).sum())
        self.stride = max(
            stride,
            math.ceil(sides.max() / _LONGEST_SIDE),
            math.ceil(math.sqrt(self.count / most_pixels)),
        )
        while True:
            self.plane = Plane((places - corner) // (self.stride, self.stride, 1), self.z)
            if len(self.plane.pixels) <= most_pixels:
                break
            self.stride += 1 + self.stride // 8
        (left, top), (rows, columns) = (corner[:2] - 0.5).tolist(), self.plane.shape
        self.extent = (left, left + columns * self.stride, top + rows * self.stride, top)
        self.aspect, self.micrometres = _pixel_shape(slide.metadata.get("pixel_size"))
        if sides[1] == 1:  # one row, as of a plate or a GC-MS run, would be a hairline
            self.aspect = max(self.aspect, _STRIP * columns)

    def scale_bar(self) -> tuple[float, str]:
        """A round length of up to a quarter of the width: in positions, and in words."""
        most = (self.extent[1] - self.extent[0]) / 4
        most = most * self.micrometres if self.micrometres else max(most, 1)
        decade = 10.0 ** math.floor(math.log10(most))
        length = decade * max(step for step in (1, 2, 5) if step == 1 or step * decade <= most)
        if not self.micrometres:
            return length, count_of(int(length), "pixel")
        return (
            length / self.micrometres,
            f"{length:g} µm" if length < 1e3 else f"{length / 1e3:g} mm",
        )


def _pixel_shape(size: Any) -> tuple[float, float | None]:
    """A pixel's height over its width; and its width in micrometres, if the unit is known."""
    try:
        width, height, unit = float(size["x"]), float(size["y"]), _MICROMETRES.get(size.get("unit"))
    except (LookupError, TypeError, ValueError):
        return 1.0, None
    if not (0 < width < math.inf and 0 < height < math.inf):
        return 1.0, None
    return height / width, width * unit if unit else None


def colour_limits(image: Array, percentile: float = 99) -> tuple[float, float]:
    """From the lowest value to a percentile, so that a few hot spots do not darken the rest."""
    if not 0 < percentile <= 100:
        raise ValueError(f"percentile must be above 0 and at most 100, not {percentile!r}.")
    values = image[np.isfinite(image)]
    if not len(values):
        return 0.0, 1.0
    low = float(values.min())
    # An ion in fewer pixels than the percentile leaves out would vanish.
    highs = float(np.percentile(values, percentile)), float(values.max())
    return low, next((high for high in highs if high > low), low + (abs(low) or 1.0))


def diverging(image: Array) -> dict[str, Any]:
    """Colours centred on zero, which is grey, so that it differs from a pixel that is absent."""
    reach = colour_limits(np.append(np.abs(image), 0))[1]
    return {"cmap": "coolwarm", "vmin": -reach, "vmax": reach}


def png_url(png: bytes) -> str:
    """A data URL, with which a page holds the picture itself."""
    return f"data:image/png;base64,{base64.b64encode(png).decode()}"
