"""What a step is. docs/extending.md shows how to add one."""

import copy
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

from ..errors import suggestion, warn
from ..version import __version__
from .dataset import Dataset, Entry
from .mixtures import require_one_type
from .parameters import Parameters, require_known, values_text
from .source import Processed, Stage
from .work import Work

# The steps by name. ``massflow.steps`` fills it, so that lower layers can interpret a history.
STEPS: dict[str, type["Step"]] = {}


@dataclass(frozen=True)
class Step(Parameters, Stage):
    """A ``Stage`` that recipes can name, that can learn from the data, and that histories record.

    Its declared fields are the keys of its recipe, and the parameters in its history entry.
    """

    step: ClassVar[str]  # its name in recipes and histories
    rank: ClassVar[int | None] = None  # its place in the usual order, if it has one
    order_warnings: ClassVar[Mapping[str, str]] = {}  # why it should not follow each of these steps
    term: ClassVar[tuple[str, str]] = "MS:1000543", "data processing action"  # in imzML
    paths: ClassVar[tuple[str, ...]] = ()  # the keys that may name a file
    emits: ClassVar[Mapping[str, str]] = {}  # its values for each pixel, and what they mean
    signed: ClassVar[tuple[str, ...]] = ()  # those of them that lie on either side of zero
    comparable: ClassVar[bool] = False  # whether inputs with and without it can share a study

    @classmethod
    def from_keys(cls, **keys: Any) -> Self:
        """Makes the step from the keys of a recipe, and checks them."""
        require_known(cls.step, keys, (*cls.paths, *cls.declared()))
        return cls(**keys)

    def record(self) -> Entry:
        """The entry for a history: ``step``, ``parameters`` and any ``method``, as JSON."""
        return {"step": self.step, "parameters": copy.deepcopy(self.values())}

    def prepare(self, data: Dataset, work: Work) -> "Step":
        """The step to run on this data, after any checks or learning."""
        return self

    def following(self, steps: Sequence["Step"]) -> "Step":
        """Tells the step which prepared steps of its recipe come before it."""
        return self

    def metadata_after(self, before: dict[str, Any]) -> dict[str, Any]:
        return before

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
        history = [*copy.deepcopy(data.history), {**self.record(), "version": __version__}]
        return Dataset(
            Processed(data.source, self, data.stated), data.coordinates, metadata, history
        )

    def on(self, data: Dataset, work: Work) -> Dataset:
        return through([self], data, work)


def prepared(steps: Iterable[Step], data: Dataset, work: Work) -> tuple[list[Step], Dataset]:
    """Prepares each step on the result of those before it. Also gives the input of the last."""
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
    """A description of every per-pixel value that a step can emit."""
    return {name: text for kind in STEPS.values() for name, text in kind.emits.items()}


def is_signed(name: str) -> bool:
    return any(name in kind.signed for kind in STEPS.values())


def step_text(entry: Entry) -> str:
    values = values_text(entry.get("parameters", {}))
    return " ".join(filter(None, [entry["step"], entry.get("method"), values and f"({values})"]))


def sentence_of(entry: Entry) -> str:
    try:
        return class_of(entry).sentence(entry)
    except (LookupError, TypeError, ValueError):  # the history may be damaged or edited
        return Step.sentence(entry)
