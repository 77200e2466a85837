"""What a step is. docs/architecture.md shows how to add one."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Self

from ..errors import suggestion, warn
from ..version import __version__
from .block import Array, Block, float_type
from .dataset import Dataset, Entry
from .kind import Kind
from .layout import Layout
from .mixtures import require_one_type
from .parameters import values_text
from .work import Work

# By name. ``massflow.steps`` fills it, and the layers below look a history's entries up in it.
STEPS: dict[str, type["Step"]] = {}


class Step(ABC):
    """Turns a block into a block, each pixel on its own."""

    step: ClassVar[str]  # its name in recipes and histories
    rank: ClassVar[int | None] = None  # its place in the usual order, if it has one
    order_warnings: ClassVar[Mapping[str, str]] = {}  # why it should not follow each of these steps
    term: ClassVar[tuple[str, str]] = "MS:1000543", "data processing action"  # in imzML
    paths: ClassVar[tuple[str, ...]] = ()  # the keys that may name a file
    emits: ClassVar[Mapping[str, str]] = {}  # its values for each pixel, and what they mean
    signed: ClassVar[tuple[str, ...]] = ()  # those of them that lie on either side of zero
    moves_axis: ClassVar[bool] = False  # whether its result can have other m/z values
    comparable: ClassVar[bool] = False  # whether inputs with and without it can share a study
    lossless: ClassVar[bool] = False  # whether a stored baseline still fits what it hands on
    only_selects: ClassVar[bool] = False  # whether it just hands on a part of what a block holds

    @classmethod
    @abstractmethod
    def from_keys(cls, **keys: Any) -> "Step":
        """From the keys of a recipe, all checked."""

    @abstractmethod
    def record(self) -> Entry:
        """The entry for a history: ``step``, ``parameters`` and any ``method``, as JSON."""

    @abstractmethod
    def apply(self, block: Block) -> Block: ...

    def prepare(self, data: Dataset, work: Work) -> "Step":
        """The step to run on this data, after any checks or learning."""
        return self

    def following(self, steps: Sequence["Step"]) -> "Step":
        """The step, where a recipe has run these prepared ones on the slide before it."""
        return self

    def of_pixels(self, pixels: Array) -> "Step":
        """The prepared step for only these pixels of its data."""
        return self

    @property
    def spares_zeros(self) -> bool:
        """Whether it gives a sparse profile's other points the same values without its zeros.

        A pass that only reads the spectra then drops the zeros first, so ``apply`` gets blocks in
        which each pixel has its own axis.
        """
        return False

    def for_kind(self, kind: Kind) -> Self:
        """The prepared step for the same spectra in another form, as with their zeros dropped."""
        return self

    def without_metrics(self) -> Self:
        """The prepared step for a pass that needs only spectra. It may leave out what it emits."""
        return self

    def layout(self, before: Layout) -> Layout:
        return replace(before, dtype=float_type(before.dtype))

    def kind_after(self, before: Kind) -> Kind:
        return before

    def metadata_after(self, before: dict[str, Any]) -> dict[str, Any]:
        return before

    def scratch_bytes(self, points: int) -> int:
        """Memory that it needs beside its blocks, for spectra of this length."""
        return 64 * points

    def review(self, data: Dataset) -> None:
        """Warn if what has been done to the data makes this step doubtful."""
        self.check_order(data.steps_so_far)

    def findings(self, data: Dataset) -> list[Any]:
        """Reasons to doubt its result on this data, each a ``quality.Finding``."""
        return []

    @classmethod
    def check_order(cls, earlier: Sequence[str]) -> None:
        if cls.rank is not None and cls.step in earlier:
            warn(f"The step {cls.step} has been applied already. Once is usually enough.")
        elif before := next((name for name in earlier if name in cls.order_warnings), None):
            ranked = sorted((k.rank, name) for name, k in STEPS.items() if k.rank is not None)
            warn(
                f"{cls.step} after {before} is a doubtful order: {cls.order_warnings[before]}. "
                f"The usual order is {', '.join(name for _, name in ranked)}."
            )

    @classmethod
    def keys_of(cls, entry: Entry) -> dict[str, Any]:
        """The keys of a recipe that repeats this entry of a history."""
        method = {"method": entry["method"]} if "method" in entry else {}
        return {**method, **entry.get("parameters", {})}

    @classmethod
    def own_to_slide(cls, entry: Entry) -> dict[str, str]:
        """The parameters that may differ between slides processed alike, each with a note."""
        return {}

    @classmethod
    def sentence(cls, entry: Entry) -> str:
        """For a methods paragraph."""
        return f"The step {step_text(entry)} was applied."

    @classmethod
    def remarks(cls, entry: Entry, values: Mapping[str, Any]) -> list[str]:
        """Lines for the summary of a job, which has these values for each pixel."""
        return []

    def after(self, data: Dataset) -> Dataset:
        """The lazy result of this step, which has been prepared."""
        if not self.lossless:
            require_one_type(data)
        metadata = self.metadata_after(copy.deepcopy(data.metadata))
        return data.followed_by(self, {**self.record(), "version": __version__}, metadata)

    def on(self, data: Dataset, work: Work) -> Dataset:
        return through([self], data, work)


def prepared(steps: Iterable[Step], data: Dataset, work: Work) -> tuple[list[Step], Dataset]:
    """Each step, ready for what those before it make of the data; and the input of the last."""
    ready: list[Step] = []
    for step in steps:
        if ready:
            data = ready[-1].after(data)
        ready.append(step.following(ready).prepare(data, work))
    return ready, data


def through(steps: Iterable[Step], data: Dataset, work: Work) -> Dataset:
    """The lazy result of these steps, each prepared in turn."""
    ready, data = prepared(steps, data, work)
    return ready[-1].after(data) if ready else data


def make_step(entry: Mapping[str, Any]) -> Step:
    """From ``{"step": NAME, PARAMETER: VALUE, ...}``."""
    if not isinstance(entry, Mapping):
        raise TypeError(f"A step must be a table of keys and values, not {entry!r}.")
    keys = dict(entry)
    if "step" not in keys:
        named = [key for key, value in entry.items() if str(value).lower() in STEPS]
        hint = f"Unknown key {named[0]!r}. Did you mean 'step'?" if named else "It has no name."
        raise ValueError(f"{hint} Each needs step = one of {', '.join(STEPS)}.")
    name = keys.pop("step")
    if str(name).lower() not in STEPS:
        raise ValueError(f"Unknown step {name!r}. {suggestion(name, STEPS)}")
    return STEPS[name.lower()].from_keys(**keys)


def class_of(entry: Entry) -> type[Step]:
    """A step that this release does not know gets the defaults."""
    return STEPS.get(entry["step"], Step)


def meanings() -> dict[str, str]:
    """Of every value that a step can emit."""
    return {name: text for kind in STEPS.values() for name, text in kind.emits.items()}


def is_signed(name: str) -> bool:
    return any(name in kind.signed for kind in STEPS.values())


def step_text(entry: Entry) -> str:
    values = values_text(entry.get("parameters", {}))
    return " ".join(filter(None, [entry["step"], entry.get("method"), values and f"({values})"]))


def sentence_of(entry: Entry) -> str:
    try:
        return class_of(entry).sentence(entry)
    except (LookupError, TypeError, ValueError):  # a history is anyone's JSON
        return Step.sentence(entry)
