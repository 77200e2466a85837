"""The notebook explorer. Python holds the state and computes; ``explorer.js`` draws."""

import atexit
import functools
import json
import tempfile
import threading
from collections.abc import Mapping
from dataclasses import replace
from importlib.resources import files
from typing import Any

import anywidget
import numpy as np
import traitlets

from ..baseline.catalogue import METHODS
from ..baseline.method import Method
from ..core.block import Block
from ..core.dataset import Dataset
from ..core.means import kind_of_mean
from ..core.parameters import shown
from ..core.selection import Range
from ..core.source import run_steps
from ..quality.findings import CENTROIDS, NOTES, SIGNS
from ..quality.metrics import METRICS
from ..quality.symptoms import LIMITS, symptoms
from ..slide import Slide, unwrapped
from ..steps.correction import Correction
from ..steps.picking import PeakPicking
from .background import JobThread, StoppableWork
from .calls import command_line, name_of, python_call
from .controls import controls_for, parsed, parsed_number
from .description import place_text
from .drift import DriftMap
from .peaks import Peaks, peak_window
from .preview import Preview, picture
from .raster import Raster
from .scaling import baseline_limits
from .survey import curves_of
from .thinning import Curve, checked_range, outline, tallest

_COLUMNS, _MOST_MARKS = 900, 300
_STAGES = "raw", "corrected"
_JOBS = "spectrum", "images", "peaks", "drift", *_STAGES, "raw grids", "corrected grids"
_EXIT_SECONDS = 2  # that Python waits for a job to remove its half-written store


def _text_of(*names: str) -> str:
    return "\n".join(files(__package__).joinpath(name).read_text("utf-8") for name in names)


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

    _esm = _text_of("browser/text.js", "browser/canvas.js", "explorer_plots.js", "explorer.js")
    _css = _text_of("explorer.css")

    # A request only changes the state and the form. All else is drawn by the jobs that it starts.
    _form = traitlets.Dict().tag(sync=True)
    _spectrum = traitlets.Dict().tag(sync=True)
    _images = traitlets.Dict().tag(sync=True)
    _drift = traitlets.Dict().tag(sync=True)
    _status = traitlets.Dict().tag(sync=True)

    def __init__(
        self,
        given: Slide,
        method: str | Method,
        z: int | None,
        parameters: dict[str, Any],
        variables: Mapping[str, object],
    ) -> None:
        self._given, self._slide, self._variables = given, (slide := given._data), variables
        self._step = self._rested = Correction.of(method, **unwrapped(parameters))
        self._chosen = {self._step.method.name: self._step}  # each method keeps its last values
        self._learned, self._learning = dict[str, Correction](), threading.Lock()
        raster = Raster(slide, z)
        self._pixels = np.flatnonzero(slide.coordinates[:, 2] == raster.z)
        self._plane = slide if len(self._pixels) == len(slide) else slide.of_pixels(self._pixels)
        self._pixel = self._nearest(*self._plane.coordinates[:, :2].mean(axis=0))
        self._corrected: tuple[int, Correction, Block, Block] | None = None
        self._mz_range: Range | None = None  # of the images
        self._zoom: Range | None = None  # of the plots
        self._snr, self._peaks = PeakPicking().snr, Peaks(slide)
        self._shifts = DriftMap(slide, self._plane, self._show_drift)
        self._turn, self._started, self._asked = threading.Condition(), False, False
        self._jobs = {
            name: JobThread(given._workers, self._draw_status, self._turn) for name in _JOBS
        }
        self._previews = [
            Preview(self._jobs[f"{name} grids"], self._jobs[name], self._redraw) for name in _STAGES
        ]
        outline_only = picture(Raster(self._plane), np.zeros(len(self._plane)))
        super().__init__(_images={"outline": outline_only, "pictures": [None, None], "means": []})
        self._draw_form()
        self.on_msg(lambda _, message, buffers: self._answer(message))

    def __repr__(self) -> str:
        return f"<Explorer of {self._given!r}: needs a running Jupyter kernel>"

    def _repr_mimebundle_(self, **options: Any) -> Any:
        self._on_shown()
        return super()._repr_mimebundle_(**options)

    def close(self) -> None:
        """Stop the work in the background, remove the temporary stores and the display.

        Examples
        --------
        >>> explorer = explore(open_slide("data/simulated.imzML"), "tophat")
        >>> explorer.close()
        >>> explorer.settings["method"]
        'tophat'
        """
        if hasattr(self, "_previews"):  # else ``explore`` was refused
            self._stop()
        super().close()

    @property
    def slide(self) -> Slide:
        """The slide that ``explore`` was given.

        Examples
        --------
        >>> explore(open_slide("data/simulated.imzML")).slide
        <Slide: 227 pixels, 4,000 points, float32>
        """
        return self._given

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
        """The range of the images, or None for the whole spectrum.

        Examples
        --------
        >>> print(explore(open_slide("data/simulated.imzML"), "tophat").mz_range)
        None
        """
        return self._mz_range

    def _wait(self, seconds: float | None = None) -> None:
        """Until every job has ended, with those that it starts."""
        with self._turn:
            self._turn.wait_for(lambda: not any(job.busy for job in self._jobs.values()), seconds)

    def _stop(self) -> None:
        atexit.unregister(self._stop)
        self._on_hidden()
        self._wait(_EXIT_SECONDS)

    def _answer(self, message: dict[str, Any]) -> None:
        """The form carries the reply, so that the browser gets both at once."""
        complaint = ""
        try:
            getattr(self, f"_on_{message['event']}")(*message["arguments"])
        except Exception as error:  # Jupyter would hide it in a log
            complaint = str(error) or type(error).__name__
        self._draw_form(message["id"], complaint)

    def _on_shown(self) -> None:
        if not self._started and self.comm:
            self._started = True
            atexit.register(self._stop)
            self._redraw_spectrum()
            self._previews[0].start(lambda work: self._plane, self._asked)
            self._correct()
            self._jobs["drift"].run(self._shifts.recall)

    def _on_hidden(self) -> None:
        """The page's last view has gone, as when its cell runs again."""
        with self._turn:
            self._started = False
            for preview in self._previews:
                preview.stop()
            for job in self._jobs.values():
                job.run(None)

    def _on_copy(self) -> None:
        """The reply has the code, with the names that the variables have now."""

    def _on_click(self, x: float, y: float) -> None:
        self._pixel = self._nearest(x, y)
        self._redraw_spectrum()

    def _on_range(self, mz_range: Range | None) -> None:
        self._mz_range = self._zoom = checked_range(mz_range)
        self._redraw_spectrum()
        self._redraw()

    def _on_peak(self, low: float, high: float) -> None:
        """The plots keep their range, so that the next peak is one click away."""
        layers = [preview.layer for preview in self._previews[: 2 - self._slide.kind.centroids]]
        if means := [layer.mean for layer in layers if layer and layer.mean]:
            alone = self._slide.kind.centroids and not self._slide.layout.own_axes
            self._mz_range = peak_window(means[-1], (low, high), alone)
            self._redraw()

    def _on_method(self, name: str) -> None:
        self._use(self._chosen.get(name) or Correction.of(name), rested=True)

    def _on_slide(self, name: str, typed: str | bool, rested: bool = False) -> None:
        """A control is moving. The images and the width of the peaks wait until it rests."""
        step = self._step
        change = {name: parsed(type(step.method), name, typed)}
        if name not in step.declared():
            change = {"method": replace(step.method, **change)}
        self._use(replace(step, **change), rested)

    def _on_rest(self, name: str, typed: str | bool) -> None:
        self._on_slide(name, typed, rested=True)

    def _on_all_pixels(self) -> None:
        """The user accepts stores of any size."""
        self._asked = True
        if self._started and self._previews[0].withheld:
            self._previews[0].start(lambda work: self._plane, self._asked)
        if self._started and self._previews[1].withheld:
            self._correct()
        self._on_shown()

    def _on_snr(self, typed: str) -> None:
        self._snr = PeakPicking(parsed_number("snr", typed)).snr
        self._redraw_spectrum()

    def _on_drift(self) -> None:
        step = self._rested
        self._jobs["drift"].run(lambda work: self._shifts.learn(self._ready(step, work), work))

    def _use(self, step: Correction, rested: bool) -> None:
        self._step = self._chosen[step.method.name] = step
        self._redraw_spectrum()
        if rested and step.record() != self._rested.record():
            self._rested = step
            if self._started:
                self._correct()

    def _correct(self) -> None:
        step = self._rested

        def corrected(work: StoppableWork) -> Dataset:
            return self._ready(step, work).after(self._plane)

        def learn_peaks(work: StoppableWork) -> None:
            self._peaks.learn(self._ready(step, work), work)
            work.check()
            self._redraw_spectrum()

        self._previews[1].start(corrected, self._asked)
        self._jobs["peaks"].run(learn_peaks)
        self._redraw()

    def _ready(self, step: Correction, work: StoppableWork) -> Correction:
        """A method that learns from the slide does so once."""
        key = json.dumps([step.method.name, step.method.values()])
        with self._learning:
            if key not in self._learned:
                work.check()
                # Another job may wait for this, so it goes on even if this one becomes stale.
                unstoppable = replace(work, stale=threading.Event())
                self._learned[key] = step.prepare(self._slide, unstoppable)
        return replace(self._learned[key], **step.values())

    def _nearest(self, x: float, y: float) -> int:
        """Of pixels at one place the last, as in the images."""
        pixels = self._pixels[::-1]
        return int(pixels[np.hypot(*(self._slide.coordinates[pixels, :2] - (x, y)).T).argmin()])

    def _draw_form(self, answered: str = "", error: str = "") -> None:
        explorer = name_of(self, self._variables) or "explorer"
        call = self.settings, self._slide, name_of(self._given, self._variables), explorer
        self._form = {
            "answered": answered,
            "error": error,
            "methods": list(METHODS),
            "method": self._step.method.name,
            "about": str(self._step.method.__doc__).split("\n\n")[0].replace("``", ""),
            "controls": controls_for(self._step),
            "snr": None if self._peaks.given else shown(self._snr),
            "mz_range": self._mz_range,
            "at": self._slide.coordinates[self._pixel, :2].tolist(),
            "python": python_call(*call),
            "command": command_line(*call),
        }

    def _draw_status(self) -> None:
        jobs, previews = self._jobs, self._previews
        told = {name: jobs[name].progress for name in ("spectrum", *_STAGES, "drift")}
        stores = zip(_STAGES, previews, strict=True)
        self._status = {
            "busy": [name for name, job in jobs.items() if job.busy],
            "progress": [(name, each[1]) for name, each in told.items() if each],
            "stores": [(name, each.store, each.withheld) for name, each in stores if each.store],
            "folder": tempfile.gettempdir(),
            "stopped": not self._started,
            "messages": list({text: 0 for job in jobs.values() for text in job.messages}),
        }

    def _show_drift(self, drift: dict[str, object]) -> None:
        self._drift = drift
        self._redraw_spectrum()

    def _redraw_spectrum(self) -> None:
        self._jobs["spectrum"].run(functools.partial(self._draw_spectrum, self._pixel, self._step))

    def _draw_spectrum(self, pixel: int, step: Correction, work: StoppableWork) -> None:
        zoom, centroids = self._zoom, self._slide.kind.centroids
        place = f"{place_text(self._slide, pixel)} (pixel {pixel})"
        drawn: dict[str, Any] = {"zoom": zoom, "place": place}
        last = self._corrected
        raw = last[2] if last and last[0] == pixel else self._slide.source.read(pixel, pixel + 1)
        if not last:  # on a first run, the kernels take seconds to compile
            curve = outline(raw.axis, raw.values, self._slide.kind, zoom, _COLUMNS)
            self._spectrum = drawn | {"curves": [_packed(curve), b"", b""]}
        ready = self._ready(step, work)
        if last and last[0] == pixel and last[1] is step:
            after = last[3]
        else:
            after = self._stored(pixel, ready) or run_steps([ready], raw)
        self._corrected = pixel, step, raw, after
        assert after.baseline is not None
        seen = symptoms(raw.axis, raw.values, after.baseline, ready.baseline_scale)
        codes = [code for code, sign in seen.items() if sign.severity > LIMITS[code]]
        codes = [] if centroids else codes
        curves = curves_of(raw, after, ready.kind, zoom, _COLUMNS)
        numbers = {name: after.per_pixel[name][0] for name in METRICS}
        if peaks := self._peaks.of(raw, after, self._snr):
            numbers["peak_count"] = len(peaks[0])
            drawn["peaks"] = _packed(tallest(*peaks, zoom, _MOST_MARKS))
        numbers |= self._shifts.of(pixel, raw)
        self._spectrum = drawn | {
            "curves": [_packed(curve) for curve in curves],
            "baseline_limits": None if centroids else baseline_limits(curves),
            "metrics": [(name, _number_text(value)) for name, value in numbers.items()],
            "warnings": [CENTROIDS.message]
            if centroids
            else [SIGNS[code] for code in codes if code not in NOTES],
            "notes": [SIGNS[code] for code in codes if code in NOTES],
        }

    def _stored(self, pixel: int, step: Correction) -> Block | None:
        """The pixel as the background has corrected it, if that was by this step."""
        layer = self._previews[1].layer
        if layer and step.record().items() <= layer.data.history[-1].items():
            return layer.spectrum(int(self._pixels.searchsorted(pixel)))
        return None

    def _redraw(self) -> None:
        self._jobs["images"].run(self._draw_images)

    def _draw_images(self, work: StoppableWork) -> None:
        """From the layers as they are, which corrects nothing."""
        mz_range, zoom, kind = self._mz_range, self._zoom, kind_of_mean(self._slide)
        pictures, means = list[Any](), list[bytes]()
        for layer in [preview.layer for preview in self._previews]:
            work.check()
            shown = layer and {"shown": len(layer.pixels), "pixels": len(self._plane)}
            pictures.append(layer and shown and picture(layer.raster, layer.sums(mz_range)) | shown)
            mean = layer and layer.mean and outline(*layer.mean, kind, zoom, _COLUMNS)
            means.append(_packed(mean) if mean else b"")
        self._images = {
            "outline": None if any(pictures) else self._images["outline"],
            "pictures": pictures,
            "means": means[: 2 - kind.centroids],
            "zoom": zoom,
            "title": "m/z {:.7g} to {:.7g}".format(*mz_range) if mz_range else "total ion current",
        }
