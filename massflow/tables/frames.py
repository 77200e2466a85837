"""A table's rows and columns as pandas and AnnData describe them. Both are imported late."""

import json
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.block import Array
from ..errors import needs_extra, suggestion
from ..tracing.isotopologues import is_traced
from .compound import Compound, Feature
from .rows import View
from .scores import Scores

if TYPE_CHECKING:
    from pandas import DataFrame

# Those that a sample sheet cannot have.
PIXEL_COLUMNS = (
    "sample", "x", "y", "z", "tissue", "region",
    "tissue_score", "tic", "mass_shift", "shift_score", "divisor",
)  # fmt: skip


def of_pixels(view: View, scores: Scores) -> "DataFrame":
    import pandas as pd

    parts = []
    for slide in view.slides:
        places = dict(zip("xyz", slide.coordinates.T, strict=True))
        known = {name: values for name, values in slide.values.items() if values is not None}
        parts.append(pd.DataFrame({"sample": slide.sample, **places, **known}))
    frame = pd.concat(parts, ignore_index=True).assign(**scores.of_pixels)
    for name in ("region", *(name for slide in view.slides for name in slide.values)):
        frame[name] = frame.get(name)
    frame = frame.iloc[view.pixels].reset_index(drop=True)
    if view.divisors is not None:
        frame["divisor"] = view.divisors
    own = [name for name in PIXEL_COLUMNS if name in frame]
    return frame[[*own[:6], *(name for name in frame if name not in own), *own[6:]]]


def ion_columns(scores: Scores) -> dict[str, Any]:
    """Of all the ions that were measured."""
    compounds = scores.compounds
    found = [each if isinstance(each, Feature) else None for each in compounds]
    return {
        "name": [each.name for each in compounds],
        "mz": [each.mz for each in compounds],
        "frequency": [each.frequency if each else np.nan for each in found],
        **scores.of_ions,
        "score": [np.nan if not each or each.score is None else each.score for each in found],
        "left": [each.left for each in compounds],
        "right": [each.right for each in compounds],
    }


def of_ions(view: View, scores: Scores, status: Sequence[str]) -> "DataFrame":
    import pandas as pd

    frame = pd.DataFrame(ion_columns(scores)).iloc[view.ions]
    return frame.reset_index(drop=True).assign(status=status)


def means(
    pixels: "DataFrame", by: str | Sequence[str], blocks: Iterable[Array], names: Sequence[str]
) -> "DataFrame":
    """Pixels with a missing value form a group too, so that no sample is left out unseen."""
    import pandas as pd

    for key in (keys := [by] if isinstance(by, str) else list(by)):
        if key not in pixels:
            raise ValueError(f"pixels has no column {key!r}. {suggestion(key, map(str, pixels))}")
    grouped = pixels.groupby(keys, dropna=False, observed=True)
    groups, top = grouped.ngroup().to_numpy(), 0
    sums, counts = np.zeros((2, grouped.ngroups, len(names)))
    for block in blocks:
        own, top = groups[top : top + len(block)], top + len(block)
        for group in np.unique(own):
            known = ~np.isnan(rows := block[own == group])
            whole = known.all()
            sums[group] += (rows if whole else np.where(known, rows, 0)).sum(axis=0, dtype=float)
            counts[group] += len(rows) if whole else known.sum(axis=0)
    with np.errstate(invalid="ignore"):
        return pd.DataFrame(sums / counts, grouped.size().index, pd.Index(names))


def _storable(frame: "DataFrame", index: Iterable[str], plain: Sequence[str] = ()) -> "DataFrame":
    """AnnData writes text with missing values only as categories, and only those of objects."""
    import pandas as pd

    frame = frame.set_axis(pd.Index(list(index), dtype=object))
    frame.columns = pd.Index([str(name).replace("/", "_") for name in frame], dtype=object)
    for name in frame.columns[[dtype.kind == "O" for dtype in frame.dtypes]]:
        if name in plain:
            frame[name] = frame[name].astype(object)
        else:
            codes, values = pd.factorize(frame[name].map(str, na_action="ignore"), sort=True)
            frame[name] = pd.Categorical.from_codes(codes, pd.Index(list(values), dtype=object))
    return frame


def _window_columns(compounds: Sequence[Compound]) -> dict[str, list[Any]]:
    keys = ["mz", "left", "right", "baseline"]
    keys += ["frequency"] if all(isinstance(each, Feature) for each in compounds) else []
    columns = {key: [getattr(each, key) for each in compounds] for key in keys}
    if is_traced(compounds):
        columns["compound"] = [each.parent or each.name for each in compounds]
        columns["isotopologue"] = [each.isotopologue for each in compounds]
    return columns


def annotated(table: Any, matrix: Any) -> Any:
    with needs_extra("anndata"):
        import anndata
    import pandas as pd

    columns, view = _window_columns(table.compounds) | {"status": table.status}, table._view
    if table._described:
        obs, var = table.pixels, table.ions.drop(columns="name").assign(**columns)
        numbers = zip(view.owners.tolist(), view.pixels - view.starts[view.owners], strict=True)
        names = [f"{view.slides[slide].sample}_{number}" for slide, number in numbers]
    else:
        obs, var = pd.DataFrame(table._pixel_columns), pd.DataFrame(columns)
        obs = obs[["x", "y", "z", *obs.columns[:-3]]]
        names = list(map(str, range(len(obs))))
    return anndata.AnnData(
        matrix,
        obs=_storable(obs, names, ("file", "spot")),
        var=_storable(var, table.names),
        obsm={"spatial": table.coordinates[:, :2].astype(float)},
        uns={"massflow": json.dumps(table.record)},
    )
