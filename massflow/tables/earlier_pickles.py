"""Tables that earlier releases pickled, which name modules that are gone."""

import sys
from dataclasses import replace
from types import ModuleType, SimpleNamespace
from typing import Any

from .areas import Areas, Overlaps, SlideAreas
from .compound import Compound
from .view import View


def register(table: type) -> None:
    rows = {"View": SimpleNamespace, "SlideAreas": SimpleNamespace, "Overlaps": Overlaps}
    gone: dict[str, dict[str, Any]] = {
        "features.table": {"FeatureTable": table},
        "features.compound": {"Compound": Compound},
        "tables.rows": rows,
    }
    for name, classes in gone.items():
        vars(sys.modules.setdefault(f"massflow.{name}", ModuleType(name))).update(classes)


def view_of(state: dict[str, Any]) -> View:
    """Of a table that had scores or verbs. Its scores are worked out again."""
    old, compounds = state["_view"], getattr(state.get("_scores"), "compounds", state["compounds"])
    slides = [SlideAreas(areas=Areas.of(vars(s).pop("rows")), **vars(s)) for s in old.slides]
    status = dict(zip(old.ions.tolist(), state["status"], strict=True))
    troubles = [status.get(k, "ok") for k in range(len(compounds))]
    return replace(
        View.of(slides, compounds, troubles, state["record"]),
        **{key: value for key, value in vars(old).items() if key != "slides"},
        described=state.get("_described", False),
        pixel_frame=state.get("_known_pixels"),
        ion_frame=state.get("_known_ions"),
    )
