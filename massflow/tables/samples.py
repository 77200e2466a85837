"""Which sample each pixel belongs to: its slide, its section, or what was drawn around it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..core.block import Array
from .areas import Labels, SectionRow, SlideAreas
from .sections import middles


@dataclass(frozen=True)
class Sample:
    name: str
    slides: list[int]  # those that it lies on, as indices of the table's
    columns: dict[str, Any]  # the user's; None where its pixels differ, or have no value


@dataclass(frozen=True)
class Samples:
    """The samples of a raw table. Pixels with the same name are one sample, even across slides."""

    each: list[Sample]
    of_pixels: Array  # an index of ``each``, or -1
    labels: list[dict[str, Labels]]  # of each slide: ``sample``, and the user's other columns

    @classmethod
    def of(cls, slides: Sequence[SlideAreas], sections: Sequence[Array]) -> Self:
        labels = [_labels(*pair) for pair in zip(slides, sections, strict=True)]
        found, numbers, parts = list[Sample](), dict[str | None, int]({None: -1}), []
        for k, (slide, own) in enumerate(zip(slides, labels, strict=True)):
            for name in own["sample"].values:
                if name not in numbers:
                    numbers[name] = len(found)
                    found.append(Sample(name, [], {}))
            parts.append(np.array([numbers[n] for n in own["sample"].values])[own["sample"].codes])
            common = {key: v for key, v in slide.values.items() if np.isscalar(v) or v is None}
            for number in np.unique(parts[-1][parts[-1] >= 0]).tolist():
                sample, within = found[number], parts[-1] == number
                sample.slides.append(k)
                columns = common | {key: each.shared_by(within) for key, each in own.items()}
                for key in [key for key in columns if key != "sample"]:
                    if sample.columns.setdefault(key, columns[key]) != columns[key]:
                        sample.columns[key] = None
        return cls(found, np.concatenate(parts), labels)


def _labels(slide: SlideAreas, sections: Array) -> dict[str, Labels]:
    if not any(row.point for row in slide.rows):
        name = slide.rows[0].sample if slide.rows else slide.sample
        return {"sample": Labels([name], np.zeros(len(slide), np.uint8)), **dict(slide.drawn)}
    of_sections, cells = np.zeros(sections.max() + 1, np.int32), []
    for number, row in enumerate(slide.rows, 1):
        if other := of_sections[section := _section_at(row, slide, sections)]:
            raise ValueError(
                f"{row.line}: its point lies in section {section} of {slide.sample}, as does that "
                f"of {slide.rows[other - 1].line}. Keep one row; or, if these are two samples, "
                "draw them in a table of regions with a column sample."
            )
        of_sections[section] = number
        cells.append({"sample": row.sample or f"{slide.sample}_{section}", **row.columns})
    codes = of_sections[sections]
    labels = {key: Labels([None, *(each[key] for each in cells)], codes) for key in cells[0]}
    return labels | dict(slide.drawn)


def _section_at(row: SectionRow, slide: SlideAreas, sections: Array) -> int:
    hit = (slide.coordinates[:, : len(row.point)] == row.point).all(axis=1)
    if len(found := np.unique(sections[hit & (sections > 0)])) == 1:
        return int(found[0])
    place = ", ".join(f"{side}={at}" for side, at in zip("xyz", row.point, strict=False))
    if len(found):
        raise ValueError(f"{row.line}: {place} is in several planes of {slide.sample}. Add its z.")
    remedy = "None was found there, so leave x and y empty, or give a mask."
    if len(known := middles(slide.coordinates, sections)[:, :2]):
        x, y = known[np.hypot(*(known - row.point[:2]).T).argmin()]
        remedy = f"Give a pixel of its tissue; the nearest section is around x={x}, y={y}."
    raise ValueError(f"{row.line}: {place} lies in no section of {slide.sample}. {remedy}")
