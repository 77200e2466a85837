"""A table's rows and columns as pandas and AnnData describe them. Both are imported late."""

import json
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.block import Array
from ..core.naming import pixel_names
from ..errors import needs_extra, suggestion
from ..tracing.isotopologues import is_traced
from .compound import Compound, Feature
from .view import View

if TYPE_CHECKING:
    from pandas import DataFrame

_LARGEST_DENSE = 2**28  # cells; in an AnnData in memory, a larger table is sparse if that helps
# Those that a sample sheet cannot have.
PIXEL_COLUMNS = (
    "sample", "x", "y", "z", "tissue", "region", "slide", "section",
    "tissue_score", "tic", "mass_shift", "shift_score", "divisor",
)  # fmt: skip


def of_pixels(view: View) -> "DataFrame":
    import pandas as pd

    if view.pixel_frame is not None:
        return view.pixel_frame
    parts = []
    for slide, labels in zip(view.slides, view.scores.samples.labels, strict=True):
        places = dict(zip("xyz", slide.coordinates.T, strict=True))
        known = {name: values for name, values in slide.values.items() if values is not None}
        known |= {name: each.of_pixels() for name, each in labels.items()}
        parts.append(pd.DataFrame({"slide": slide.sample, **places, **known}))
    frame = pd.concat(parts, ignore_index=True).assign(**view.scores.of_pixels)
    frame["section"] = frame["section"].where(frame["section"] > 0).astype(float)
    for name in ("region", *(name for slide in view.slides for name in slide.values)):
        frame[name] = frame.get(name)
    frame = frame.iloc[view.pixels].reset_index(drop=True)
    if view.divisors is not None:
        frame["divisor"] = view.divisors
    own = [name for name in PIXEL_COLUMNS if name in frame]
    return frame[[*own[:6], *(name for name in frame if name not in own), *own[6:]]]


def of_ions(view: View) -> "DataFrame":
    import pandas as pd

    if view.ion_frame is not None:
        return view.ion_frame
    scores = {key: values[view.ions] for key, values in view.scores.of_ions.items()}
    names = np.array([*(each.name for each in view.measured), None], object)

    def each(key: str) -> Array:
        return np.array([getattr(compound, key, None) for compound in view.compounds], float)

    first = {"name": view.names, "mz": each("mz"), "frequency": each("frequency")}
    last = {key: each(key) for key in ("score", "left", "right")} | {"status": view.status}
    return pd.DataFrame({**first, "isotope_of": names[scores.pop("parent")], **scores, **last})


def keep_their_rows(view: View) -> bool:
    """Whether the frames that the user holds still have the table's rows, in its order."""
    pixels, ions = view.pixel_frame, view.ion_frame
    known: list[Any] = []
    if pixels is not None:  # slides may have the same coordinates, and hardly the same totals
        known += [(pixels, [*"xyz", "tic"], np.vstack([view.coordinates.T, view.of_pixels("tic")]))]
    known += [] if ions is None else [(ions, ["mz"], np.array([[c.mz for c in view.compounds]]))]
    for frame, keys, columns in known:
        if not np.array_equal(frame.index, np.arange(columns.shape[1])):
            return False
        pairs = zip(keys, columns, strict=True)
        if any(key in frame and _is_shuffled(frame[key].to_numpy(), c) for key, c in pairs):
            return False
    return True


def _is_shuffled(own: Array, column: Array) -> bool:
    differs = own.dtype.kind in "iuf" and not np.array_equal(own, column, equal_nan=True)
    return differs and np.array_equal(np.sort(own), np.sort(column))


def means(view: View, by: str | Sequence[str]) -> "DataFrame":
    """The mean of each ion in each group of pixels.

    Pixels with a missing value form a group too, so that no sample is silently left out.
    """
    import pandas as pd

    pixels = of_pixels(view)
    for key in (keys := [by] if isinstance(by, str) else list(by)):
        if key not in pixels:
            raise ValueError(f"pixels has no column {key!r}. {suggestion(key, map(str, pixels))}")
    grouped = pixels.groupby(keys, dropna=False, observed=True)
    values = view.means(grouped.ngroup().to_numpy(), grouped.ngroups)
    return pd.DataFrame(values, grouped.size().index, pd.Index(view.names))


def as_lists(frame: "DataFrame") -> dict[str, list[Any]]:
    """The columns as lists of text, numbers and None, which every file format can hold."""

    def plain(column: Any) -> list[Any]:
        if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
            return list(column.tolist())
        cells = column.astype(object).where(column.notna(), None).tolist()
        return [each if isinstance(each, str | int | float | None) else str(each) for each in cells]

    return {str(name): plain(column) for name, column in frame.items()}


def leading_columns(view: View) -> dict[str, Any]:
    """The columns that come before the ions in a file."""
    if view.described:
        return as_lists(of_pixels(view))
    named = pixel_names(view.record.get("metadata", {}), len(view.pixels))
    return {**named, **dict(zip("xyz", view.coordinates.T, strict=True))}


def _storable(frame: "DataFrame", index: Iterable[str], plain: Sequence[str] = ()) -> "DataFrame":
    """The frame in types that AnnData can write.

    It takes text with missing values only as categories, and categories only of objects.
    """
    import pandas as pd

    frame = frame.set_axis(pd.Index(list(index), dtype=object))
    frame.columns = pd.Index([str(name).replace("/", "_") for name in frame], dtype=object)
    for name, dtype in frame.dtypes.items():
        if dtype.kind == "f" and not isinstance(dtype, np.dtype):
            frame[name] = frame[name].to_numpy(float, na_value=np.nan)
        if dtype.kind in "biuf":
            continue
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


def _side_by_side(view: View) -> Array:
    """The pixels' x and y. Each slide begins further from the last than any is wide, so that no
    pixel has a neighbour in another."""
    places = view.coordinates[:, :2].astype(float)
    if len(view.slides) > 1:
        places[:, 0] += view.owners * (3 * np.ptp(places, axis=0).max() + 3)
    return places


def annotated(view: View, matrix: Any) -> Any:
    with needs_extra("anndata"):
        import anndata
    import pandas as pd

    columns = _window_columns(view.compounds) | {"status": list(view.status)}
    if view.described:
        obs, var = of_pixels(view), of_ions(view).drop(columns="name").assign(**columns)
        numbers = zip(view.owners.tolist(), view.pixels - view.starts[view.owners], strict=True)
        names = [f"{view.slides[slide].sample}_{number}" for slide, number in numbers]
    else:
        obs, var = pd.DataFrame(leading_columns(view)), pd.DataFrame(columns)
        obs = obs[["x", "y", "z", *obs.columns[:-3]]]
        names = list(map(str, range(len(obs))))
    return anndata.AnnData(
        matrix,
        obs=_storable(obs, names, ("file", "spot")),
        var=_storable(var, view.names),
        obsm={"spatial": _side_by_side(view)},
        uns={"massflow": json.dumps(view.record)},
    )


def to_anndata(view: View) -> Any:
    if is_traced(view.compounds):
        data = annotated(view, view.matrix())
        data.layers = layers(view)
        return data
    sparse = len(view.pixels) * len(view.ions) > _LARGEST_DENSE and view.mostly_zeros
    return annotated(view, view.cells().tocsr() if sparse else view.matrix())


def layers(view: View) -> dict[str, Array]:
    tracing = view.isotope_layers
    return {
        name: np.concatenate([tracing.by_window(name, rows) for rows in view.blocks()])
        for name in tracing.columns
    }
