"""The explorer's state, and the requests from the page that change it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import anywidget
import numpy as np
import traitlets

from ...baseline.catalogue import METHODS
from ...baseline.method import Method
from ...core.parameters import shown
from ...core.selection import Range
from ...slide import Slide, unwrapped
from ...steps.correction import Correction
from ...steps.picking import PeakPicking
from ..raster import Raster
from ..templating import source_of
from ..thinning import checked_range
from .calls import code_for, name_of
from .controls import controls_for, parsed, parsed_number
from .drawing import picture
from .peaks import peak_window
from .scheduler import Choices, Scheduler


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

    _esm = source_of(
        "browser/text.js", "browser/canvas.js", "explorer/plots.js", "explorer/widget.js"
    )
    _css = source_of("explorer/widget.css")

    # What the page draws. A request updates the form at once, and the scheduler's jobs the rest.
    _form = traitlets.Dict().tag(sync=True)
    _spectrum = traitlets.Dict().tag(sync=True)
    _outline = traitlets.Dict().tag(sync=True)  # the shape of the plane, until there are images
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
        step = Correction.of(method, **unwrapped(parameters))
        self._last_steps = {step.method.name: step}  # each method keeps its last values
        self._pixels = np.flatnonzero(slide.coordinates[:, 2] == Raster(slide, z).z)
        middle = self._nearest(*slide.coordinates[self._pixels, :2].mean(axis=0))
        self._choices = Choices(middle, step, step)
        self._jobs = Scheduler(slide, self._pixels, self._choices, given._workers, self.set_trait)
        super().__init__(
            _outline=picture(Raster(self._jobs.plane), np.zeros(len(self._pixels))),
            _images={"pictures": [None, None], "means": []},
        )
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
        if hasattr(self, "_jobs"):  # else ``explore`` was refused
            self._jobs.close()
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
        step = self._choices.step
        values = step.record()["parameters"]
        given = {name: value for name, value in values.items() if value is not None}
        if step.clip:
            del given["clip"]
        return {"method": step.method.name, **given}

    @property
    def pixel(self) -> int:
        """The index of the pixel on show; at first, the one nearest to the middle.

        Examples
        --------
        >>> slide = open_slide("data/simulated.imzML")
        >>> slide[explore(slide, "tophat").pixel].coordinates
        [11, 8, 1]
        """
        return self._choices.pixel

    @property
    def mz_range(self) -> Range | None:
        """The range of the images, or None for the whole spectrum.

        Examples
        --------
        >>> print(explore(open_slide("data/simulated.imzML"), "tophat").mz_range)
        None
        """
        return self._choices.mz_range

    def _wait(self) -> None:
        self._jobs.wait()

    def _answer(self, message: dict[str, Any]) -> None:
        """Calls the request's ``_on_`` method. The new form is the reply, and carries any error."""
        complaint = ""
        try:
            getattr(self, f"_on_{message['event']}")(*message["arguments"])
        except Exception as error:  # Jupyter would hide it in a log
            complaint = str(error) or type(error).__name__
        self._draw_form(message["id"], complaint)

    def _on_shown(self) -> None:
        if self.comm:  # a closed widget has none
            self._jobs.start()

    def _on_hidden(self) -> None:
        """The page's last view has gone, as when its cell runs again."""
        self._jobs.stop()

    def _on_copy(self) -> None:
        """Only asks for a new form, whose code has the names that the variables have now."""

    def _on_click(self, x: float, y: float) -> None:
        self._choices.pixel = self._nearest(x, y)
        self._jobs.redraw_spectrum()

    def _on_range(self, mz_range: Range | None) -> None:
        self._choices.mz_range = self._choices.zoom = checked_range(mz_range)
        self._jobs.redraw_spectrum()
        self._jobs.redraw_images()

    def _on_peak(self, low: float, high: float) -> None:
        """A click in the mean spectrum. The zoom stays, so that the next peak is one click away."""
        centroids, previews = self._slide.kind.centroids, self._jobs.previews
        layers = [preview.layer for preview in (previews[:1] if centroids else previews)]
        if means := [layer.mean for layer in layers if layer and layer.mean]:
            sticks = centroids and not self._slide.layout.own_axes
            self._choices.mz_range = peak_window(means[-1], (low, high), sticks)
            self._jobs.redraw_images()

    def _on_method(self, name: str) -> None:
        self._use(self._last_steps.get(name) or Correction.of(name), rested=True)

    def _on_slide(self, name: str, typed: str | bool, rested: bool = False) -> None:
        """A slider is moving."""
        step = self._choices.step
        change = {name: parsed(type(step.method), name, typed)}
        if name not in step.declared():
            change = {"method": replace(step.method, **change)}
        self._use(replace(step, **change), rested)

    def _on_rest(self, name: str, typed: str | bool) -> None:
        self._on_slide(name, typed, rested=True)

    def _on_all_pixels(self) -> None:
        self._jobs.allow_large_stores()
        self._on_shown()

    def _on_snr(self, typed: str) -> None:
        self._choices.snr = PeakPicking(parsed_number("snr", typed)).snr
        self._jobs.redraw_spectrum()

    def _on_drift(self) -> None:
        self._jobs.measure_drift()

    def _use(self, step: Correction, rested: bool) -> None:
        self._choices.step = self._last_steps[step.method.name] = step
        self._jobs.redraw_spectrum()
        if rested and step.record() != self._choices.rested_step.record():
            self._choices.rested_step = step
            if self._jobs.started:
                self._jobs.correct_plane()

    def _nearest(self, x: float, y: float) -> int:
        """If several pixels share a place, this is the last one, which the images show too."""
        pixels = self._pixels[::-1]
        return int(pixels[np.hypot(*(self._slide.coordinates[pixels, :2] - (x, y)).T).argmin()])

    def _draw_form(self, answered: str = "", error: str = "") -> None:
        step, explorer = self._choices.step, name_of(self, self._variables) or "explorer"
        self._form = {
            "answered": answered,
            "error": error,
            "methods": list(METHODS),
            "method": step.method.name,
            "about": str(step.method.__doc__).split("\n\n")[0].replace("``", ""),
            "controls": controls_for(step),
            "snr": None if self._jobs.peaks.given else shown(self._choices.snr),
            "mz_range": self.mz_range,
            "at": self._slide.coordinates[self.pixel, :2].tolist(),
            **code_for(self.settings, self._slide, name_of(self._given, self._variables), explorer),
        }
