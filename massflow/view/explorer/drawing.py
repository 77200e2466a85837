"""The explorer's spectra and images, in the form that ``widget.js`` draws."""

import io
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.image import imsave

from ...core.block import Array, Block
from ...core.dataset import Dataset
from ...core.kind import Kind
from ...core.means import kind_of_mean
from ...core.selection import Range
from ...quality.findings import CENTROIDS, NOTES, SIGNS
from ...quality.metrics import METRICS
from ...quality.symptoms import LIMITS, symptoms
from ...steps.correction import Correction
from ..raster import Raster, colour_limits, diverging, png_url
from ..thinning import Curve, baseline_limits, correction_outlines, outline, tallest
from .background import StoppableWork
from .preview import Layer

_COLUMNS, _MOST_MARKS = 900, 300


def raw_spectrum(raw: Block, kind: Kind, zoom: Range | None) -> dict[str, Any]:
    """A pixel whose correction is not ready yet."""
    return {"curves": [_packed(outline(raw.axis, raw.values, kind, zoom, _COLUMNS)), b"", b""]}


def spectrum(
    raw: Block,
    after: Block,
    step: Correction,
    zoom: Range | None,
    peaks: Curve | None,
    drift: dict[str, float],
) -> dict[str, Any]:
    """A pixel before and after ``step``, with its peaks, metrics and warnings."""
    assert after.baseline is not None
    curves = correction_outlines(raw, after, step.kind, zoom, _COLUMNS)
    numbers = {name: after.per_pixel[name][0] for name in METRICS}
    drawn: dict[str, Any] = {"curves": [_packed(curve) for curve in curves]}
    if peaks:
        numbers["peak_count"] = len(peaks[0])
        drawn["peaks"] = _packed(tallest(*peaks, zoom, _MOST_MARKS))
    drawn["metrics"] = [(name, _number_text(value)) for name, value in (numbers | drift).items()]
    if step.kind.centroids:
        return drawn | {"baseline_limits": None, "warnings": [CENTROIDS.message], "notes": []}
    found = symptoms(raw.axis, raw.values, after.baseline, step.baseline_scale)
    codes = [code for code, symptom in found.items() if symptom.severity > LIMITS[code]]
    return drawn | {
        "baseline_limits": baseline_limits(curves),
        "warnings": [SIGNS[code] for code in codes if code not in NOTES],
        "notes": [SIGNS[code] for code in codes if code in NOTES],
    }


def images(
    slide: Dataset,
    layers: Sequence[Layer | None],
    mz_range: Range | None,
    zoom: Range | None,
    work: StoppableWork,
) -> dict[str, Any]:
    """The ion image and the mean spectrum of the raw and of the corrected layer."""
    kind, pictures, means = kind_of_mean(slide), list[Any](), list[bytes]()
    for layer in layers:
        work.check()
        counts = {"shown": len(layer.pixels), "pixels": layer.raster.count} if layer else {}
        pictures.append(layer and picture(layer.raster, layer.sums(mz_range)) | counts)
        mean = layer and layer.mean and outline(*layer.mean, kind, zoom, _COLUMNS)
        means.append(_packed(mean) if mean else b"")
    return {
        "pictures": pictures,
        "means": means[:1] if kind.centroids else means,
        "zoom": zoom,
        "title": "m/z {:.7g} to {:.7g}".format(*mz_range) if mz_range else "total ion current",
    }


def picture(raster: Raster, values: Array, signed: bool = False) -> dict[str, Any]:
    """An image of one value for each pixel of the plane, with its colour scale and scale bar."""
    image = raster.plane.image(values)
    low, high = colour_limits(image)
    look = diverging(image) if signed else {"cmap": "viridis", "vmin": low, "vmax": high}
    return {
        "png": _png(image, **look),
        "low": look["vmin"],
        "high": look["vmax"],
        "colours": _png(np.linspace(0, 1, 128)[None], cmap=look["cmap"]),
        "extent": raster.extent,
        "aspect": raster.aspect,
        "scale_bar": raster.scale_bar(),
    }


def _png(image: Array, **look: Any) -> str:
    quickly = {"compress_level": 1}
    imsave(png := io.BytesIO(), image, format="png", origin="upper", pil_kwargs=quickly, **look)
    return png_url(png.getvalue())


def _packed(curve: Curve) -> bytes:
    return np.column_stack(curve).astype("<f8").tobytes()


def _number_text(value: float) -> str:
    if not np.isfinite(value):
        return "-"
    return f"{value:,}" if isinstance(value, int) else f"{value:.4g}"
