"""A blank spectrum, and the form that a slide's history keeps it in."""

import hashlib
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from .. import kernels
from ..core import limits
from ..core.array_source import checked_axis, is_instance, real_array
from ..core.block import Array, Block, kernel_type, read_only
from ..core.compressed_text import as_compressed_text, from_compressed_text
from ..core.dataset import Dataset
from ..core.labelled import mz_coordinate
from ..core.layout import Layout
from ..core.means import mean_intensity
from ..core.work import Work

RESAMPLE = "Resample both with the same step and m/z range first."
DAMAGED = "The recorded blank spectrum is damaged. Give the blank itself."


def _described(mz: Array | None) -> dict[str, Any] | None:
    """The ends and a digest of an axis. The digest is of 32-bit values, as many files store."""
    if mz is None or not len(mz):
        return None
    digest = hashlib.sha256(mz.astype("<f4").tobytes()).hexdigest()[:32]
    return {"first": float(mz[0]), "last": float(mz[-1]), "digest": digest}


def _axis_text(points: int, axis: dict[str, Any] | None) -> str:
    span = f" from m/z {axis['first']:.8g} to {axis['last']:.8g}" if axis else ""
    return f"{points:,} points{span}"


@dataclass(frozen=True, eq=False)
class Blank:
    """Finite intensities, with what is known of their axis."""

    origin: str  # "spectrum", "slide" or "mask"
    pixels: int  # that it is the mean of
    values: Array
    axis: dict[str, Any] | None

    @classmethod
    def of(cls, given: Any, chosen: Array | None, work: Work) -> Self:
        """From a slide or its ``chosen`` pixels, a spectrum, a 1-D array or a history's record."""
        if isinstance(given, dict):
            return cls._from_json(given)
        if not isinstance(given, Dataset):
            values, mz = spectrum_of(given)
        elif given.layout.own_axes:
            raise ValueError(f"The blank's pixels each have their own m/z axis. {RESAMPLE}")
        else:
            values, mz = mean_intensity(given.source, chosen, work), given.layout.mz
        return cls(*origin_of(given, chosen), _bridged(values, mz), _described(mz))

    def fitted_to(self, layout: Layout) -> Self:
        """The blank in the precision of the data. It is refused if the two axes differ."""
        theirs = _described(layout.mz)
        if len(self.values) != layout.points or (
            self.axis and theirs and self.axis["digest"] != theirs["digest"]
        ):
            raise ValueError(
                f"The m/z axes differ: the blank has {_axis_text(len(self.values), self.axis)}, "
                f"and the data {_axis_text(layout.points, theirs)}. {RESAMPLE}"
            )
        dtype = kernel_type(layout.dtype)
        return replace(self, values=read_only(self.values.astype(dtype)), axis=theirs or self.axis)

    def subtracted_from(self, block: Block, clip: bool) -> Array:
        out = np.empty_like(block.values)
        kernels.subtract_blank(read_only(block.values), read_only(self.values), clip, out)
        return out

    def as_json(self) -> dict[str, Any]:
        known = {"origin": self.origin, "pixels": self.pixels, "axis": self.axis}
        return known | packed(self.values)

    @classmethod
    def _from_json(cls, given: dict[str, Any]) -> Self:
        if "ions" in given:
            raise ValueError("The recorded blank is for centroids. Give the blank itself.")
        try:
            if (axis := given["axis"]) is not None:
                ends = {end: float(axis[end]) for end in ("first", "last")}
                axis = {**ends, "digest": str(axis["digest"])}
            return cls(str(given["origin"]), int(given["pixels"]), unpacked(given), axis)
        except (LookupError, TypeError, ValueError):
            raise ValueError(DAMAGED) from None


def origin_of(given: Any, chosen: Array | None) -> tuple[str, int]:
    """Where a blank comes from, and how many pixels it is the mean of."""
    if chosen is not None:
        return "mask", int(chosen.sum())
    return ("slide", len(given)) if isinstance(given, Dataset) else ("spectrum", 1)


def spectrum_of(given: Any) -> tuple[Array, Array | None]:
    """The intensities of a spectrum or a 1-D array, and its m/z values if it has any."""
    mz = getattr(given, "mz_list", None)
    if is_instance(given, "xarray", "DataArray") and given.ndim == 1:
        mz = mz_coordinate(given, 0)
    values = real_array(np.asanyarray(given), "blank")
    if values.ndim != 1:
        raise ValueError(
            f"blank must be one spectrum or a Slide, not of shape {values.shape}. "
            "Average its spectra first, or give off-tissue pixels as mask."
        )
    if values.dtype.kind == "b":
        raise TypeError("blank holds True and False. Give off-tissue pixels as mask.")
    mz = None if mz is None else checked_axis(mz, len(values), "The blank's axis")
    return values, mz


def packed(values: Array) -> dict[str, str]:
    stored = values.astype(values.dtype.newbyteorder("<"))
    return {"dtype": stored.dtype.str, "zlib_base64": as_compressed_text(stored.tobytes())}


def unpacked(given: dict[str, Any]) -> Array:
    data = from_compressed_text(given["zlib_base64"], 8 * limits.POINTS)
    if given["dtype"] in ("<f4", "<f8"):
        values = np.frombuffer(data, given["dtype"])
        if np.isfinite(values).all():
            return values
    raise ValueError(DAMAGED)


def _bridged(values: Array, mz: Array | None) -> Array:
    """A copy with lines across the gaps."""
    block, finite = Block.dense(values.astype(float)[None], mz), np.isfinite(values)
    if finite.all():
        return block.values
    if not finite.any():
        raise ValueError("The blank has no finite intensity.")
    return block.in_rising_mz(lambda rising: kernels.bridge_gaps(*rising.spectra))
