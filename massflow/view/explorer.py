"""The notebook explorer. Python holds the state and computes; ``explorer.js`` draws."""

import functools
import json
from dataclasses import replace
from importlib.resources import files
from typing import Any

import anywidget
import numpy as np
import traitlets

from ..baseline.catalogue import METHODS
from ..baseline.method import Method
from ..core.parameters import shown
from ..core.source import run_steps
from ..quality.findings import CENTROIDS, NOTES, SIGNS
from ..quality.metrics import METRICS
from ..quality.symptoms import LIMITS, symptoms
from ..slide import Slide, unwrapped
from ..steps.correction import Correction
from ..steps.picking import PeakPicking
from .calls import command_line, python_call
from .controls import controls_for, parsed, parsed_number
from .description import place_text
from .drift import DriftMap
from .peaks import Peaks
from .preview import Measure, Preview, both_sums
from .scaling import baseline_limits
from .survey import curves_of
from .thinning import Curve, Range, checked_range, tallest

_COLUMNS, _MOST_MARKS = 900, 300


def _number_text(value: float) -> str:
    if not np.isfinite(value):
        return "-"
    return f"{value:,}" if isinstance(value, int) else f"{value:.4g}"


def _packed(curve: Curve) -> bytes:
    return np.column_stack(curve).astype("<f8").tobytes()


class Explorer(anywidget.AnyWidget):
    """The widget that ``explore`` makes. Its properties follow what it shows.

    Examples
    --------
    >>> slide = open_slide("data/simulated.imzML")
    >>> explorer = explore(slide, "tophat")
    >>> corrected, baseline = MSIPreprocessor.baseline_correction(slide, **explorer.settings)
    >>> corrected.history[-1]["method"]
    'tophat'
    """

    _esm = files(__package__).joinpath("explorer.js").read_text("utf-8")
    _css = files(__package__).joinpath("explorer.css").read_text("utf-8")

    _form = traitlets.Dict().tag(sync=True)
    _spectrum = traitlets.Dict().tag(sync=True)
    _images = traitlets.Dict().tag(sync=True)
    _drift = traitlets.Dict().tag(sync=True)

    def __init__(
        self, given: Slide, method: str | Method, z: int | None, parameters: dict[str, Any]
    ) -> None:
        self._slide, self._learned = (slide := given._data), dict[str, Correction]()
        self._work, self._title = given._work(), repr(given)
        step = Correction.of(method, **unwrapped(parameters))
        self._chosen = {step.method.name: step}  # each method keeps its last values
        self._step, self._ready = step, self._prepared(step)
        self._preview = Preview(slide, z, self._work)
        self._peaks, self._shifts = Peaks(slide, self._work), DriftMap(self._preview)
        self._peaks.learn(self._ready)
        self._mz_range: Range | None = None
        self._plane = np.flatnonzero(slide.coordinates[:, 2] == self._preview.coarse.z)
        self._centroids = slide.kind.centroids
        self._read(self._nearest(*slide.coordinates[self._plane, :2].mean(axis=0)))
        super().__init__()
        self._draw_form()
        self._draw_spectrum()
        self._draw_images()
        self._draw_drift()
        self.on_msg(lambda _, message, buffers: self._answer(message))

    def __repr__(self) -> str:
        return f"<Explorer of {self._title}: needs a running Jupyter kernel>"

    @property
    def settings(self) -> dict[str, Any]:
        """The method and its parameters, as keywords for ``baseline_correction``.

        Examples
        --------
        >>> explore(open_slide("data/simulated.imzML"), "tophat").settings
        {'method': 'tophat', 'm': 100, 'baseline_scale': 1.0}
        """
        values = self._step.record()["parameters"]
        given = {name: value for name, value in values.items() if value is not None}
        if self._step.clip:
            del given["clip"]
        return {"method": self._step.method.name, **given}

    @property
    def pixel(self) -> int:
        """The index of the pixel on show; at first, the one nearest to the middle.

        Examples
        --------
        >>> slide = open_slide("data/simulated.imzML")
        >>> slide[explore(slide, "tophat").pixel].coordinates
        [11, 8, 1]
        """
        return self._pixel

    @property
    def mz_range(self) -> Range | None:
        """The selected range, or None for the whole spectrum.

        Examples
        --------
        >>> print(explore(open_slide("data/simulated.imzML"), "tophat").mz_range)
        None
        """
        return self._mz_range

    def _answer(self, message: dict[str, Any]) -> None:
        """The browser sends its next request only after a reply, so one is always sent."""
        complaint = ""
        try:
            getattr(self, f"_on_{message['event']}")(*message["arguments"])
        except Exception as error:  # Jupyter would hide it in a log
            complaint = str(error) or type(error).__name__
        finally:
            self.send({"error": complaint})

    def _on_click(self, x: float, y: float) -> None:
        self._read(self._nearest(x, y))
        self._draw_spectrum()

    def _on_range(self, mz_range: Range | None) -> None:
        self._mz_range = checked_range(mz_range)
        self._draw_spectrum()
        self._draw_images()

    def _on_method(self, name: str) -> None:
        self._use(self._chosen.get(name) or Correction.of(name), rested=True)
        self._draw_form()
        self._draw_images()

    def _on_slide(self, name: str, typed: str | bool, rested: bool = False) -> None:
        """A control is moving. The images and the width of the peaks wait until it rests."""
        step = self._step
        change = {name: parsed(type(step.method), name, typed)}
        if name not in step.declared():
            change = {"method": replace(step.method, **change)}
        self._use(replace(step, **change), rested)

    def _on_rest(self, name: str, typed: str | bool) -> None:
        self._on_slide(name, typed, rested=True)
        self._draw_images()

    def _on_all_pixels(self) -> None:
        self._draw_images(whole=True)

    def _on_snr(self, typed: str) -> None:
        self._peaks.step = PeakPicking(parsed_number("snr", typed))
        self._draw_spectrum()

    def _on_drift(self) -> None:
        self._shifts.learn(self._ready)
        self._draw_drift()
        self._draw_spectrum()

    def _use(self, step: Correction, rested: bool) -> None:
        self._ready = self._prepared(step)
        self._step = self._chosen[step.method.name] = step
        if rested:
            self._peaks.learn(self._ready)
        self._draw_spectrum()

    def _prepared(self, step: Correction) -> Correction:
        """A method that learns from the slide does so once."""
        key = json.dumps([step.method.name, step.method.values()])
        if key not in self._learned:
            self._learned[key] = step.prepare(self._slide, self._work)
        return replace(self._learned[key], **step.values())

    def _nearest(self, x: float, y: float) -> int:
        """Of pixels at one place the last, as in the images."""
        pixels = self._plane[::-1]
        return int(pixels[np.hypot(*(self._slide.coordinates[pixels, :2] - (x, y)).T).argmin()])

    def _read(self, pixel: int) -> None:
        self._block, self._pixel = self._slide.source.read(pixel, pixel + 1), pixel
        self._place = f"{place_text(self._slide, pixel)} (pixel {pixel})"

    def _draw_form(self) -> None:
        self._form = {
            "methods": list(METHODS),
            "method": self._step.method.name,
            "about": str(self._step.method.__doc__).split("\n\n")[0].replace("``", ""),
            "controls": controls_for(self._step),
        }

    def _draw_spectrum(self) -> None:
        raw, after = self._block, run_steps([self._ready], self._block)
        assert after.baseline is not None
        seen = symptoms(raw.axis, raw.values, after.baseline, self._ready.baseline_scale)
        codes = [code for code, sign in seen.items() if sign.severity > LIMITS[code]]
        codes = [] if self._centroids else codes
        curves = curves_of(raw, after, self._ready.kind, self._mz_range, _COLUMNS)
        peaks = self._peaks.of(raw, after)
        numbers = {name: after.per_pixel[name][0] for name in METRICS}
        numbers |= {"peak_count": len(peaks[0]), **self._shifts.of(self._pixel, raw)}
        self._spectrum = {
            "curves": [_packed(curve) for curve in curves],
            "peaks": _packed(tallest(*peaks, self._mz_range, _MOST_MARKS)),
            "snr": None if self._peaks.given else shown(self._peaks.step.snr),
            "mz_range": self._mz_range,
            "baseline_limits": None if self._centroids else baseline_limits(curves),
            "place": self._place,
            "at": self._slide.coordinates[self._pixel, :2].tolist(),
            "metrics": [(name, _number_text(value)) for name, value in numbers.items()],
            "warnings": [CENTROIDS.message]
            if self._centroids
            else [SIGNS[code] for code in codes if code not in NOTES],
            "notes": [SIGNS[code] for code in codes if code in NOTES],
            "controls": {each["name"]: each["value"] for each in controls_for(self._step)},
            "python": python_call(self.settings),
            "command": command_line(self.settings, self._slide.source),
        }

    def _draw_images(self, whole: bool = False) -> None:
        measures: list[Measure] = [
            functools.partial(both_sums, step=self._ready, mz_range=self._mz_range)
        ]
        if whole and self._shifts.measure:
            measures.append(self._shifts.measure)
        sums, *shifts = self._preview.measured(measures, whole)
        self._images = self._preview.images(sums, self._mz_range, whole)
        if shifts:
            self._shifts.complete(*shifts)
            self._draw_drift()

    def _draw_drift(self) -> None:
        values, whole = self._shifts.values, self._shifts.measure is None
        picture = None if values is None else self._preview.picture(values[0], whole, signed=True)
        partial = not whole and self._preview.coarse.stride > 1
        self._drift = {"picture": picture, "about": " ".join(self._shifts.lines), "coarse": partial}
