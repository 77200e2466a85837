"""The verbs of a table. Each knows its effect, its record and its sentence in the methods."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ..core.block import Array
from ..core.dataset import Entry
from ..core.units import count_of
from ..errors import suggestion, warn
from ..tracing.isotopologues import is_traced
from . import normalizing
from .compound import index_of
from .tissue import GIVE_A_MASK, no_margin
from .view import View

VERBS: dict[str, type["Verb"]] = {}


class Verb(ABC):
    name: ClassVar[str]  # in a table's record, and of its method
    label: ClassVar[str] = ""  # in the summary of a study

    def __init_subclass__(cls) -> None:
        VERBS[cls.name] = cls

    @abstractmethod
    def effect(self, view: View) -> tuple[View, Entry]:
        """The table after it, and what its record holds besides the sizes."""

    @classmethod
    @abstractmethod
    def sentence(cls, entry: Entry, slides: int) -> str:
        """For a methods paragraph; empty if it changed nothing."""

    @classmethod
    def summary(cls, entry: Entry) -> str:
        """What follows its label in the summary of a study."""
        sizes = {kind: entry[kind] for kind in ("pixels", "ions")}
        lost = [f"{a - b:,} of {a:,} {kind}" for kind, (a, b) in sizes.items() if b < a]
        return f"{' and '.join(lost) or 'nothing'} dropped"

    def on(self, view: View) -> View:
        after, details = self.effect(view)
        if 0 in after.shape:
            raise ValueError(f"{self.name} would leave no {'ion' if after.shape[0] else 'pixel'}.")
        dropped = (view.measured[k].parent for k in np.setdiff1d(view.ions, after.ions).tolist())
        if split := {each.parent for each in after.compounds} & set(dropped) - {""}:
            raise ValueError(
                f"The isotopologues of {min(split)} belong together. Keep all or none."
            )
        pixels, ions = map(list, zip(view.shape, after.shape, strict=True))
        entry = {"verb": self.name, **details, "pixels": pixels, "ions": ions}
        record = view.record | {"verbs": [*view.record.get("verbs", ()), entry]}
        return replace(after, record=record, described=True)


def _removed(entry: Entry) -> str:
    count = entry["ions"][0] - entry["ions"][1]
    return f"{count_of(count, 'ion')} {'was' if count == 1 else 'were'} removed" if count else ""


@dataclass(frozen=True)
class Select(Verb):
    name = "select"
    pixels: Array | slice  # flags
    ions: Array | slice

    def effect(self, view: View) -> tuple[View, Entry]:
        return view.take(self.pixels, self.ions), {}

    @classmethod
    def sentence(cls, entry: Entry, slides: int) -> str:
        before, after = zip(entry["pixels"], entry["ions"], strict=True)
        return "{:,} pixels and {:,} ions were selected.".format(*after) * (before != after)


class OnTissue(Verb):
    name, label = "on_tissue", "tissue"

    def effect(self, view: View) -> tuple[View, Entry]:
        flags, ways = view.scores.of_pixels["tissue"][view.pixels], view.scores.of_slides
        edited = np.zeros(len(flags), bool)
        if view.pixel_frame is not None and "tissue" in view.pixel_frame:
            if not (given := view.pixel_frame["tissue"]).isin([0, 1]).all():
                raise ValueError("pixels.tissue must be True or False in every pixel.")
            edited, flags = given.to_numpy(bool) != flags, given.to_numpy(bool)
        drawn, whole = list[str](), list[str]()
        for k in np.unique(owners := view.owners).tolist():
            if ways["drawn"][k] or edited[owners == k].any():
                drawn.append(view.slides[k].sample)
            elif not ways["outlined"][k]:
                whole.append(view.slides[k].sample)
        if whole:
            warn(f"{no_margin(whole)} {GIVE_A_MASK}")
        return view.take(flags), {"without_margin": whole, "drawn": drawn}

    @classmethod
    def sentence(cls, entry: Entry, slides: int) -> str:
        whole, drawn = len(entry["without_margin"]), len(entry.get("drawn", ()))
        ways = {
            "by their lack of the tissue's ions": slides - whole - drawn,
            "by a given mask": drawn,
            "only by a lack of signal, as no margin showed": whole,
        }
        told = ", and ".join(
            way + f" in {count_of(count, 'slide')}" * (count < slides)
            for way, count in ways.items()
            if count
        )
        pixels, left = entry["pixels"]
        text = f"Off-tissue pixels were identified {told}; {left:,} of {pixels:,} were kept."
        if drawn < slides:
            text += (
                " Any pixel that was over ten times dimmer than its neighbours, and far beyond the "
                "usual scatter, was dropped as a laser misfire."
            )
        return text * (left < pixels)


class WithoutBackground(Verb):
    name, label = "without_background", "background"

    def effect(self, view: View) -> tuple[View, Entry]:
        if not (margins := int(view.scores.of_slides["margin"].sum())):
            warn("No slide shows a margin, so no ion is known to be background. All stay.")
        return view.take(ions=~view.scores.background[view.ions]), {"margins": margins}

    @classmethod
    def sentence(cls, entry: Entry, slides: int) -> str:
        removed = _removed(entry)
        reason = "no more intense on the tissue than off it"
        return removed and f"As background, which is {reason}, {removed}."


class Deisotope(Verb):
    name, label = "deisotope", "isotopes"

    def effect(self, view: View) -> tuple[View, Entry]:
        if is_traced(view.compounds):
            raise ValueError("This table traces a label, so its isotope peaks are the result.")
        scores = view.scores.of_ions
        kept = scores["parent"][view.ions] < 0
        overlapped = int(np.count_nonzero(scores["isotope_share"][view.ions][kept]))
        if kept.all() and not overlapped:
            warn(
                "No ion shows itself to be an isotope peak of another. All stay. That is usual if "
                "the file was deisotoped before, or if its ions were scaled one by one."
            )
        after = replace(view.take(ions=kept), overlaps=view.scores.overlaps)
        return after, {"overlapped": overlapped}

    @classmethod
    def sentence(cls, entry: Entry, slides: int) -> str:
        under, removed = entry.get("overlapped", 0), _removed(entry)
        if not (under or removed):
            return ""
        subtracted = bool(under) * (
            f" The isotope peaks that overlapped {count_of(under, 'other ion')} were subtracted "
            "from their areas."
        )
        return (
            "Isotope peaks were identified by fitting envelopes to m/z, height and image, and "
            f"{removed or '0 ions were removed'}.{subtracted}"
        )

    @classmethod
    def summary(cls, entry: Entry) -> str:
        reduced = entry.get("overlapped", 0)
        more = f"; subtracted from {count_of(reduced, 'kept ion')} (isotope_share in ions.csv)"
        return super().summary(entry) + (more if reduced else "")


@dataclass(frozen=True)
class Normalize(Verb):
    name, label = "normalize", "normalised"
    method: str | float

    def effect(self, view: View) -> tuple[View, Entry]:
        details: Entry = {"method": (method := str(self.method).lower())}
        if method in normalizing.METHODS:
            basis = normalizing.basis_for(view, method)
            if method == "pqn" and len(basis.ions) < normalizing.FEWEST_FOR_PQN:
                warn(
                    f"pqn cannot tell a pixel's brightness from {count_of(len(basis.ions), 'ion')},"
                    " so the table is not normalised. If one is an internal standard, normalise by "
                    "its m/z."
                )
                return view.take(), details | {"skipped": True}
            divisors, details["from_ions"] = normalizing.divisors(basis, method), len(basis.ions)
            if method == "pqn" and any(slide.divided for slide in view.slides):
                details["samples"] = len(np.setdiff1d(view.sample_indices, -1))
        else:
            choices = suggestion(self.method, [*normalizing.METHODS, "an m/z"])
            ion = index_of(view.measured, self.method, choices)
            divisors = replace(view, ions=np.array([ion])).matrix()[:, 0].astype(float)
            details = {"method": "ion", "mz": f"{view.measured[ion].mz:.7g}"}
        if (lacking := ~(divisors > 0)).any():
            empty = normalizing.divisors(view.take(lacking), "rms") == 0
            divisors[lacking] = np.where(empty, 1, np.nan)
            if count := int((~empty).sum()):
                warn(f"{count:,} of {len(divisors):,} pixels have no {self.method}, and are NaN.")
        divisors *= 1 if view.divisors is None else view.divisors
        if (after := replace(view.take(), divisors=divisors)).pixel_frame is not None:
            after.pixel_frame["divisor"] = divisors
        return after, details

    @classmethod
    def sentence(cls, entry: Entry, slides: int) -> str:
        if "skipped" in entry:
            return ""
        # Of a few ions, all are used.
        chosen = entry.get("from_ions", np.inf) >= normalizing.FEWEST_IONS
        units = "samples" if "samples" in entry else "slides"
        stable = f" that were stable between {units}" * (entry.get("samples", slides) > 1)
        divisor = {
            "pqn": "its median quotient over a reference spectrum"
            + f", of the common ions{stable}" * chosen
            + " (probabilistic quotient normalisation; Dieterle et al., 2006)",
            "tic": "the sum of its ions",
            "rms": "the root mean square of its ions",
            "ion": f"its ion at m/z {entry.get('mz')}",
        }[entry["method"]]
        limit = (
            " A dim pixel that had lost ions got at least a fifth of its sample's median divisor."
        )
        return f"Each pixel was divided by {divisor}." + (limit if entry["method"] == "pqn" else "")

    @classmethod
    def summary(cls, entry: Entry) -> str:
        if "skipped" in entry:
            return "no, there are too few ions for pqn"
        return f"by {entry.get('mz', entry['method'])}"
