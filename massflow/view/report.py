"""One self-contained HTML page about a correction."""

import base64
import io
import os
from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from matplotlib import style
from matplotlib.figure import Figure

from ..block import METRICS, Array
from ..jobs.staging import Staging, require_apart
from ..parameters import shown
from ..quality import Finding
from ..quality.diagnosis import check, require_correction
from ..slide import Slide
from ..version import __version__
from . import survey
from .description import place_text, size_text, slide_rows
from .images import plot_image
from .prose import methods_paragraph
from .raster import Raster
from .spectra import draw_curves
from .target import report_path

_MOST_PLANES = 3
_MEANINGS = {
    "tic_ratio": "Share of the total ion current that is left",
    "corr_all": "Correlation of the raw and the corrected spectrum",
    "negative_fraction": "Share of the points below the baseline",
    "baseline_rmse": "Size of the baseline (RMS)",
    "baseline_range": "Its highest minus its lowest value",
    "baseline_smoothness": "Its roughness (RMS of the second difference)",
    "residual_rmse": "Size of the raw spectrum minus the baseline (RMS)",
    "negative_ratio": "Share of the result below zero",
}
_MAPPED = list(_MEANINGS)[:6]


def write_report(
    slide: Slide,
    path: str | os.PathLike[str],
    *,
    overwrite: bool = False,
    metrics: Array | None = None,
    findings: Sequence[Finding] | None = None,
    progress: bool = False,
) -> None:
    """``metrics`` and ``findings`` are computed unless a job already has them."""
    source, step = require_correction(slide)
    output = report_path(path, overwrite)
    require_apart([output], source.files)
    with Staging([output], overwrite) as staging:
        if metrics is None:
            metrics = survey.all_metrics(source, step, slide._workers, progress)
        # The page looks the same whatever the user's Matplotlib settings are.
        with style.context(["default", {"font.size": 9}]):
            content = _content(slide, metrics, check(slide) if findings is None else findings)
        template = files(__package__).joinpath("report.html").read_text("utf-8")
        page = jinja2.Template(template, autoescape=True, undefined=jinja2.StrictUndefined)
        (staging.folder / output.name).write_text(page.render(content), "utf-8", "replace")
        staging.commit(staging.folder)


def _content(slide: Slide, metrics: Array, findings: Sequence[Finding]) -> dict[str, Any]:
    source, step = require_correction(slide)
    means, averaged = survey.mean_curves(source, step, slide._workers)
    examples = survey.examples(metrics, findings)
    curves = survey.example_curves(source, step, examples)
    columns = dict(zip(METRICS, metrics.T, strict=True))
    planes = np.unique(slide.coordinates[:, 2])
    drawn = np.unique(planes[np.linspace(0, len(planes) - 1, _MOST_PLANES).round().astype(int)])
    helps = {**step.method.declared(), **step.declared()}
    return {
        "name": Path(source.files[0]).name if source.files else "a slide in memory",
        "size": size_text(slide),
        "version": __version__,
        "method": step.method.name,
        "findings": findings,
        "mean": _spectrum(means, (10.0, 3.2)),
        "averaged": averaged,
        "pixels": len(slide),
        "maps": [(z, _maps(slide, columns, z)) for z in drawn.tolist()],
        "planes": len(planes),
        "metrics": [(name, text, _spread(columns[name])) for name, text in _MEANINGS.items()],
        "examples": [
            (example.title, place_text(slide, example.pixel), example.pixel, _spectrum(lines))
            for example, lines in zip(examples, curves, strict=True)
        ],
        "parameters": [
            (
                name,
                "in the output's history" if isinstance(v, dict) else shown(v),
                helps[name][0].help,
            )
            for name, v in step.record()["parameters"].items()
        ],
        "rows": slide_rows(slide),
        "paragraph": methods_paragraph(len(slide), slide.history),
    }


def _spread(values: Array) -> list[str]:
    values = values[np.isfinite(values)]
    if not len(values):
        return ["-"] * 3
    return [f"{value:.4g}" for value in np.quantile(values, [0, 0.5, 1])]


def _embedded(figure: Figure) -> str:
    figure.savefig(png := io.BytesIO(), format="png", dpi=140, metadata={"Software": None})
    return f"data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}"


def _spectrum(curves: survey.Curves, size: tuple[float, float] = (5.0, 2.6)) -> str:
    (width, height), figure = size, Figure(size)
    # Margins in inches: a layout engine would take longer than the drawing.
    figure.subplots_adjust(0.8 / width, 0.45 / height, 1 - 0.2 / width, 1 - 0.28 / height)
    ax = draw_curves(figure.add_subplot(), curves)
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False, borderaxespad=0)
    return _embedded(figure)


def _maps(slide: Slide, columns: dict[str, Array], z: int) -> str:
    raster = Raster(slide, z)
    tallness = np.clip(raster.aspect * raster.plane.shape[0] / raster.plane.shape[1], 0.3, 1.4)
    tall = 2.1 * tallness  # inches, of one map
    figure = Figure((10.0, height := 2 * tall + 1.3))
    figure.subplots_adjust(0.045, 0.3 / height, 0.92, 1 - 0.3 / height, 0.58, 0.7 / tall)
    for ax, name in zip(figure.subplots(2, 3).flat, _MAPPED, strict=True):
        plot_image(slide, columns[name], ax, z=z, scale_bar=name == _MAPPED[0])
        ax.set(xlabel="", ylabel="")
        ax.set_title(name, loc="left", y=1)
    return _embedded(figure)
