"""Which of the explorer's jobs run when. Each kind has a thread, and sends its result itself."""

import atexit
import json
import tempfile
import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from ...core.block import Array, Block
from ...core.dataset import Dataset
from ...core.selection import Range
from ...core.source import run_steps
from ...steps.correction import Correction
from ...steps.picking import PeakPicking
from ..description import place_text
from . import drawing
from .background import JobThread, StoppableWork
from .drift import DriftMap
from .peaks import Peaks
from .preview import Preview

_STAGES = "raw", "corrected"
_JOBS = "spectrum", "images", "peaks", "drift", *_STAGES, "raw grids", "corrected grids"
_EXIT_SECONDS = 2  # how long Python waits at exit for a job to remove its half-written store


@dataclass
class Choices:
    """What the user has chosen. The widget changes it, and a job reads it when it begins."""

    pixel: int
    step: Correction  # for the spectrum, which follows a slider as it moves
    rested_step: Correction  # for the images and the peak width, which wait until it rests
    snr: float = PeakPicking().snr
    mz_range: Range | None = None  # of the images
    zoom: Range | None = None  # of the plots


class Scheduler:
    """``pixels`` are those of the plane on show. ``send(trait, value)`` updates the page."""

    def __init__(
        self,
        slide: Dataset,
        pixels: Array,
        choices: Choices,
        workers: int | None,
        send: Callable[[str, dict[str, Any]], None],
    ) -> None:
        self._slide, self._pixels, self._choices, self._send = slide, pixels, choices, send
        self.plane = slide if len(pixels) == len(slide) else slide.of_pixels(pixels)
        self.started, self._any_size = False, False
        self._lock = threading.Condition()
        self._jobs = {name: JobThread(workers, self._send_status, self._lock) for name in _JOBS}
        self.previews = [
            Preview(self._jobs[f"{name} grids"], self._jobs[name], self.redraw_images)
            for name in _STAGES
        ]
        self.peaks, self._drift = Peaks(slide), DriftMap(slide, self.plane, self._send_drift)
        self._learned, self._learning = dict[str, Correction](), threading.Lock()
        self._last_spectrum: tuple[int, Correction, Block, Block] | None = None

    def start(self) -> None:
        if not self.started:
            self.started = True
            atexit.register(self.close)
            self.redraw_spectrum()
            self.previews[0].start(lambda work: self.plane, self._any_size)
            self.correct_plane()
            self._jobs["drift"].run(self._drift.recall)

    def stop(self) -> None:
        with self._lock:
            self.started = False
            for preview in self.previews:
                preview.stop()
            for job in self._jobs.values():
                job.run(None)

    def close(self) -> None:
        atexit.unregister(self.close)
        self.stop()
        self.wait(_EXIT_SECONDS)

    def wait(self, seconds: float | None = None) -> None:
        """Wait until every job has ended, including the jobs that those start."""
        with self._lock:
            self._lock.wait_for(lambda: not any(job.busy for job in self._jobs.values()), seconds)

    def allow_large_stores(self) -> None:
        self._any_size = True
        if self.previews[0].withheld:
            self.previews[0].start(lambda work: self.plane, self._any_size)
        if self.previews[1].withheld:
            self.correct_plane()

    def correct_plane(self) -> None:
        """Start again on all that depends on the parameters: the corrected image and peak width."""
        step = self._choices.rested_step

        def corrected(work: StoppableWork) -> Dataset:
            return self._prepared(step, work).after(self.plane)

        def learn_peaks(work: StoppableWork) -> None:
            self.peaks.learn(self._prepared(step, work), work)
            work.check()
            self.redraw_spectrum()

        self.previews[1].start(corrected, self._any_size)
        self._jobs["peaks"].run(learn_peaks)
        self.redraw_images()

    def measure_drift(self) -> None:
        step = self._choices.rested_step
        self._jobs["drift"].run(lambda work: self._drift.learn(self._prepared(step, work), work))

    def redraw_spectrum(self) -> None:
        self._jobs["spectrum"].run(self._send_spectrum)

    def redraw_images(self) -> None:
        self._jobs["images"].run(self._send_images)

    def _prepared(self, step: Correction, work: StoppableWork) -> Correction:
        """The step, ready to run. A method that learns from the slide does so only once."""
        key = json.dumps([step.method.name, step.method.values()])
        with self._learning:
            if key not in self._learned:
                work.check()
                # Another job may wait for this, so it goes on even if this one becomes stale.
                unstoppable = replace(work, stale=threading.Event())
                self._learned[key] = step.prepare(self._slide, unstoppable)
        return replace(self._learned[key], **step.values())

    def _send_spectrum(self, work: StoppableWork) -> None:
        """Reads and corrects the pixel, unless the last such job or the preview has done so."""
        slide, last = self._slide, self._last_spectrum
        pixel, step, zoom = self._choices.pixel, self._choices.step, self._choices.zoom
        raw = last[2] if last and last[0] == pixel else slide.source.read(pixel, pixel + 1)
        heading = {"zoom": zoom, "place": f"{place_text(slide, pixel)} (pixel {pixel})"}
        if not last:  # on a first run, the correction's kernels take seconds to compile
            self._send("_spectrum", heading | drawing.raw_spectrum(raw, slide.kind, zoom))
        ready = self._prepared(step, work)
        if last and last[0] == pixel and last[1] is step:
            after = last[3]
        else:
            stored = self.previews[1].corrected_pixel(int(self._pixels.searchsorted(pixel)), ready)
            after = stored or run_steps([ready], raw)
        self._last_spectrum = pixel, step, raw, after
        peaks, drift = self.peaks.of(raw, after, self._choices.snr), self._drift.of(pixel, raw)
        self._send("_spectrum", heading | drawing.spectrum(raw, after, ready, zoom, peaks, drift))

    def _send_images(self, work: StoppableWork) -> None:
        layers, chosen = [preview.layer for preview in self.previews], self._choices
        self._send(
            "_images", drawing.images(self._slide, layers, chosen.mz_range, chosen.zoom, work)
        )

    def _send_drift(self, drift: dict[str, Any]) -> None:
        self._send("_drift", drift)
        self.redraw_spectrum()

    def _send_status(self) -> None:
        jobs = self._jobs
        passes = {name: jobs[name].progress for name in ("spectrum", *_STAGES, "drift")}
        stores = zip(_STAGES, self.previews, strict=True)
        status = {
            "busy": [name for name, job in jobs.items() if job.busy],
            "progress": [(name, done) for name, done in passes.items() if done is not None],
            "stores": [(name, each.store, each.withheld) for name, each in stores if each.store],
            "folder": tempfile.gettempdir(),
            "stopped": not self.started,
            "messages": list(dict.fromkeys(text for job in jobs.values() for text in job.messages)),
        }
        self._send("_status", status)
