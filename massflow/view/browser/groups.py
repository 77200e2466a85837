"""The samples with their columns, and the comparison of their groups."""

from typing import Any

import numpy as np

from ...core.block import Array
from ...study.outliers import OF_A_SAMPLE
from ...study.store import Study
from ...tables.samples import Sample
from .components import components
from .images import Images
from .packing import packed

COMPARISON_BYTES = 6_000_000  # of the page; the whole tissue comes first, and then the regions
_FALSE_DISCOVERIES = 0.05
_GROUP_NAMES = "group", "condition", "treatment"
_MISSING = "\N{EN DASH}"


def _text(value: Any) -> str:
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)


def _columns(study: Study) -> list[dict[str, str]]:
    """Each sample's columns. Where slides hold several samples, the slide is a column too."""
    raw = study.raw
    found = [
        {key: _text(v) for key, v in sample.columns.items() if v is not None and v == v}
        for sample in raw.samples
    ]
    if len(raw.samples) > len(raw.slides) > 1:
        for own, sample in zip(found, raw.samples, strict=True):
            own["slide"] = ", ".join(raw.slides[k].sample for k in sample.slides)
    return found


def _is_odd(study: Study, sample: Sample) -> bool:
    """Whether the quality control flagged this sample, or a whole slide that it lies on."""
    texts = (t for k in sample.slides for t in study.unlike.get(study.raw.slides[k].sample, ()))
    return any(
        not t.startswith(OF_A_SAMPLE) or t.startswith(f"{OF_A_SAMPLE}{sample.name}: ")
        for t in texts
    )


def _comparison(study: Study) -> dict[str, Any] | None:
    if (frame := study.comparison) is None or not (asked := study.record.choices.comparison):
        return None
    numbers = {name: number for number, name in enumerate(study.raw.names)}
    parts = frame.fillna({"region": ""}).groupby(["region", "group"], sort=False)
    contrasts, room = list[dict[str, Any]](), COMPARISON_BYTES
    for (region, group), part in parts:
        values = np.full((3, len(numbers)), np.nan)
        logs = np.log10(part[["p", "q"]].to_numpy().T.clip(1e-300))  # which float32 can hold
        values[:, part["name"].map(numbers).to_numpy(int)] = part["log2_fold"], *logs
        arrays = dict(zip(("log2_fold", "log_p", "log_q"), map(packed, values), strict=True))
        if (room := room - sum(len(each["packed"]) for each in arrays.values())) < 0 and contrasts:
            break
        contrasts.append({"region": region or None, "group": _text(group), **arrays})
    return {
        "column": asked[0],
        "reference": _text(asked[1]),
        "contrasts": contrasts,
        "left_out": parts.ngroups - len(contrasts),
    }


def least_p(study: Study) -> Array:
    """Each ion's lowest p value among the comparisons in which it differs; 1 if there is none."""
    if (frame := study.comparison) is None:
        return np.ones(len(study.raw.ions))
    least = frame[frame["q"] < _FALSE_DISCOVERIES].groupby("name")["p"].min()
    return np.array(least.reindex(study.raw.names).fillna(1.0))


def group_contents(study: Study, images: Images) -> dict[str, Any]:
    columns, samples = _columns(study), study.raw.samples
    keys = list(dict.fromkeys(key for own in columns for key in own))
    levels = {key: [own.get(key, _MISSING) for own in columns] for key in keys}
    grouping = [key for key in keys if 1 < len(set(levels[key])) < len(samples)]
    named = next((key for key in keys if key.lower() in _GROUP_NAMES), None)
    compared, _, batch = study.record.choices.comparison or (named, None, None)
    means = images.sample_means[:, study.table.ions]
    return {
        "samples": [
            {
                "name": sample.name,
                "columns": list(own.items()),
                "sets": sets,
                "odd": _is_odd(study, sample),
            }
            for sample, own, sets in zip(samples, columns, images.means.sets, strict=True)
        ],
        "keys": keys,
        "grouping": compared if compared in keys else next(iter(grouping), None),
        "components": components(means, levels, compared, batch),
        "comparison": _comparison(study),
    }
