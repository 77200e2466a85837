"""The samples of a study: from the names of their files, or from a sample sheet."""

import os
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePosixPath
from typing import Any

from ..core.dataset import Dataset
from ..core.remote import Location, Url, is_url, local_file, locate, name_of
from ..errors import FormatError, JobError, warn
from ..io.text.cells import is_number, to_number
from ..tables.areas import SectionRow
from ..tables.frames import PIXEL_COLUMNS
from ..tables.sheets import TOTAL, Line, near_twins, padded, plain, read_rows
from .region_tables import SAMPLE, whole_numbers

Known = Callable[[Any], str | None]  # the name that a study has for the slide at a path
_HEADINGS = {
    "file": ("file", "filename", "files", "filepath", "path", "imzml", "datafile"),
    "sample": SAMPLE,
    "regions": ("regions", "regionsfile", "regionfile"),
    "mask": ("maskfile",),
}
# These headings count only if their column names files. Otherwise it is the user's own.
_SOMETIMES = {"regions": ("roi", "rois", "region"), "mask": ("tissuemask", "mask")}
_DRAWN = re.compile(
    r".*\.(csv|tsv|txt|dat|xlsx?|png|tiff?|jpe?g|bmp|gif|npy|(geo)?json|xml|roi|zip)", re.IGNORECASE
)
_DEVICE = re.compile(r"^(con|prn|aux|nul|(?:com|lpt)[0-9¹²³])(?= *(\.|$))", re.IGNORECASE)
_GUARDED = re.compile(r"^'(?=[=+@-])")  # how our own tables keep text from being a formula
_NO_FILE = ("", "NA")
# What could be read as a number, but is a name: 007, +1, 1E5, 3D2, a long barcode, or "none".
_NAME = re.compile(r"-?0\d|\+|\d+e\d+$|\d{16}|.*\dd|-?inf|-$|none|null", re.IGNORECASE)


@dataclass(frozen=True)
class GivenSlide:
    """A slide as it is given. It is one sample, unless its rows or its regions name several."""

    name: str
    input: str | Dataset
    columns: dict[str, Any] | None = None  # of its line in the sheet, if there is one
    regions: str | None = None
    mask: str | None = None
    line: str = field(default="", compare=False)  # where in the sheet, for messages
    rows: tuple[SectionRow, ...] = ()  # in a sheet with the columns x and y

    @property
    def absent(self) -> str | None:
        """The error message if its file does not exist, or else None."""
        gone = isinstance(self.input, str) and not locate(self.input).exists()
        return _missing(self.line, self.input) if gone else None

    @property
    def label(self) -> str:
        return self.input if isinstance(self.input, str) else self.name

    @property
    def path(self) -> str | None:
        """The resolved path of its file, which does not depend on how that was typed."""
        if not isinstance(self.input, str):
            return None
        place = locate(self.input)
        return str(place.resolve() if isinstance(place, Path) else place)


def legal_letters(sample: str) -> str:
    return re.sub(r'[\\/:*?"<>|\x00-\x1f]|^\.', "_", sample)[:200]


def file_stem(sample: str) -> str:
    """A sample's name as every file system takes it. Windows keeps some names for devices."""
    return _DEVICE.sub(r"\1_", legal_letters(sample))


def stem_of(name: str) -> str:
    return Path(name.removesuffix(".gz").removesuffix(".zip")).stem


def samples_of(
    inputs: Iterable[Any],
    sheet: str | os.PathLike[str] | None,
    resuming: bool = False,
    known: Known | None = None,
) -> list[GivenSlide]:
    """The slides of the sheet, followed by any inputs that it does not list."""
    samples = read_sheet(sheet, resuming, known) if sheet is not None else []
    listed = {sample.path for sample in samples}
    for number, given in enumerate(inputs, 1):
        if isinstance(given, Dataset):
            named = stem_of(given.name) if given.source.files else f"slide_{number}"
            taken = any(sample.name == named for sample in samples)  # another part of one file
            samples.append(GivenSlide(f"{named}_{number}" if taken else named, given))
        elif not isinstance(given, str | os.PathLike):
            raise TypeError(f"An input must be a path or a Slide, not {type(given).__name__}.")
        elif (sample := GivenSlide(stem_of(name := os.fspath(given)), name)).path not in listed:
            samples.append(sample)
    if not samples:
        raise ValueError("Give the slides' files, or a sample sheet.")
    _require_distinct(samples)
    return samples


def _require_distinct(samples: Sequence[GivenSlide]) -> None:
    """Refuse a repeated file or name. Case is ignored, as some file systems ignore it."""
    names, paths = dict[str, GivenSlide](), dict[str | None, GivenSlide]()
    for sample in samples:
        hint = " For a row for each section, add the columns x and y." * bool(sample.line)
        if (other := names.setdefault(file_stem(sample.name).casefold(), sample)) is not sample:
            what = "slide" if sample.rows else "sample"
            raise JobError(
                f"{sample.line}{other.label} and {sample.label} would both become the {what} "
                f"{sample.name}. Rename one, or give each its own in a sheet's column {what}."
                + hint
                * (other.path == sample.path)
            )
        if sample.path and (other := paths.setdefault(sample.path, sample)) is not sample:
            raise JobError(f"{sample.line}{sample.label} is the sample {other.name} already.{hint}")


def typed(texts: Sequence[str]) -> list[Any]:
    """The cells of a column as numbers, or as text if any is not plainly a number.

    They also stay text if two would become equal, as 1.1 and 1.10 would.
    """
    readings = []
    for mark in ".," if any("," in text for text in texts) else ".":
        values = {text: to_number(text, mark) for text in texts}
        numbers = [value for value in values.values() if is_number(value)]
        if None not in values.values() and 0 < len(numbers) == len(set(numbers)):
            readings.append([v if is_number(v := values[text]) else None for text in texts])
    if len(readings) != 1 or any(map(_NAME.match, texts)):
        return [text or None for text in texts]
    whole = all(value is None or value.is_integer() for value in readings[0])
    return [int(value) if whole and value is not None else value for value in readings[0]]


def _missing(line: str, place: object) -> str:
    return f"{line}{place} does not exist. Paths start at the sheet's folder."


def _found(folder: Location, name: str, line: str, may_be_gone: bool = False) -> str:
    """The file that a cell names, relative to the sheet. A sheet from Windows has backslashes."""
    for tried in name, name.replace("\\", "/"):
        place = locate(tried) if is_url(tried) else None
        if place is None:
            tried = os.path.expanduser(tried)
            beside = isinstance(folder, Url) and not os.path.isabs(tried)
            place = folder / str(PurePosixPath(tried)) if beside else Path(str(folder), tried)
        if place.exists():
            return name_of(place)
    if may_be_gone and place:
        return name_of(place)
    raise FileNotFoundError(_missing(line, place))


def _names_a_slide(line: Line, column: int, folder: Location) -> bool:
    """Whether a line that starts like a comment is a sample all the same."""
    file = str(line.cells[column])
    if column and not line.is_remark and re.search(r"\.[a-z]\w*$", file, re.IGNORECASE):
        return True  # if that file is missing, the user must hear of it
    try:
        return bool(file and _found(folder, file, ""))
    except (OSError, ValueError):
        return False


def _columns(path: Path, folder: Location) -> tuple[dict[str, list[str]], list[Line]]:
    """The cells under each heading, and the lines that they come from."""
    header, rows = read_rows(path, lambda cells: bool(_headed(cells, _HEADINGS["file"])))
    if header is None:
        raise FormatError(f"{path.name} has no header with file. Add one.")
    file, lines = header.cells.index(_headed(header.cells, _HEADINGS["file"])[0]), []
    for line in (row for row in rows if not row.is_units):
        first, named = str(line.cells[0]), file > 0 and line.cells[file] != ""
        start = f"{path.name}, line {line.number} starts with {first[:40]!r}"
        if line is rows[-1] and TOTAL.fullmatch(first) and not named:
            warn(f"{start}, so it is taken for a total and skipped.")
        elif not line.commented or _names_a_slide(line, file, folder):
            lines.append(line)
            if line.is_remark:
                warn(f"{start}, but names a file, so it is a sample. To leave it out, delete it.")
        elif not file and not line.is_remark and Path(first).suffix:
            warn(f"{start}, and no file has that name, so it is taken for a comment.")
    if not lines:
        raise FormatError(f"{path.name} lists no file. Add a row for each slide.")
    columns, table = dict[str, list[str]](), padded(path.name, header, lines)
    for number, (heading, *cells) in enumerate(zip(header.cells, *table, strict=True), 1):
        if heading in columns:
            raise FormatError(f"{path.name} has two columns {heading!r}. Rename one.")
        if heading:
            columns[heading] = [_GUARDED.sub("", cell) for cell in cells]
        elif number > 1 and any(cells):  # pandas and R number the rows in an unheaded first one
            warn(f"{path.name}: column {number} has no heading, and is left out.")
    return columns, lines


def _headed(headings: Iterable[str], known: Sequence[str]) -> list[str]:
    """The headings that are among the ``known`` ones, in the order of those."""
    spelt = [(plain(heading), heading) for heading in headings]
    return [heading for name in known for key, heading in spelt if key == name]


def read_sheet(
    sheet: str | os.PathLike[str], resuming: bool = False, known: Known | None = None
) -> list[GivenSlide]:
    """A ``GivenSlide`` for each slide. If ``resuming``, a slide's file may have been archived."""
    if not (path := local_file(sheet)).is_file():
        raise FileNotFoundError(f"The sample sheet {sheet} does not exist.")
    folder, samples = locate(sheet).parent if is_url(sheet) else path.parent, []
    (columns, lines), roles = _columns(path, folder), {}
    for role, headings in _HEADINGS.items():
        perhaps = _headed(columns, _SOMETIMES.get(role, ()))
        fitting = _headed(columns, headings)
        fitting += [each for each in perhaps if any(map(_DRAWN.fullmatch, columns[each]))]
        roles[role] = columns.pop(fitting[0]) if fitting else [""] * len(lines)
    points = _points(columns, lines, path)
    slides = _slide_names(columns, roles["file"]) if points else []
    has_regions = any(cell.upper() not in _NO_FILE for cell in roles["regions"])
    # Unless files give the regions, the column ``region`` is that of all a sample's pixels.
    own = {} if has_regions else dict.fromkeys(_headed(columns, ["region"])[:1], "region")
    others = [heading for heading in columns if heading not in own]
    own |= zip(others, carried_as(others, (), "sample", path), strict=True)
    carried = {own[heading]: typed(cells) for heading, cells in columns.items()}
    for heading, cells in (carried | ({"sample": roles["sample"]} if points else {})).items():
        if alike := near_twins(cells):
            warn(f"{path.name} has both {alike} as {heading}, which are two groups.")
    for row, (file, name, *drawn) in enumerate(zip(*roles.values(), strict=True)):
        line = f"{(where := f'{path.name}, line {lines[row].number}')}: "
        if not file:
            raise FormatError(f"{line}it names no file. Fill that in, or delete the line.")
        file = _found(folder, file, line, resuming)
        values = {key: cells[row] for key, cells in carried.items()}
        regions, mask = (
            None if each.upper() in _NO_FILE else _found(folder, each, line) for each in drawn
        )
        sample = GivenSlide(name or stem_of(file), file, values, regions, mask, line)
        if points:
            slide = (
                (known and known(sample.path))
                or slides[row]
                or (stem_of(file) if points[row] else sample.name)
            )
            section = SectionRow(name or ("" if points[row] else slide), points[row], values, where)
            sample = replace(sample, name=slide, rows=(section,))
        samples.append(sample)
    return _by_slide(samples) if points else samples


def _points(columns: dict[str, list[str]], lines: list[Line], sheet: Path) -> list[list[int]]:
    """Remove x, y and z from the columns, and return each row's point.

    The point is empty for a row that stands for a whole slide.
    """
    if not (_headed(columns, "x") and _headed(columns, "y")):
        return []
    points: list[list[int]] = [[] for _ in lines]
    sides = [columns.pop(found[0]) for side in "xyz" if (found := _headed(columns, side))]
    sides = [["" if cell.upper() in _NO_FILE else cell for cell in cells] for cells in sides]
    placed = [row for row, cells in enumerate(zip(*sides, strict=True)) if any(cells)]
    for side, cells in zip("xyz", sides, strict=False):
        if rows := [row for row in placed if cells[row] or side != "z"]:
            given = [lines[row] for row in rows], side, [cells[row] for row in rows]
            for row, at in zip(rows, whole_numbers(sheet.name, *given).tolist(), strict=True):
                points[row].append(at)
    for heading in _headed(columns, ["pixels"]):  # the study writes it, only to be read by eye
        del columns[heading]
    return points


def _slide_names(columns: dict[str, list[str]], files: list[str]) -> list[str]:
    """Remove and return the column ``slide``, if it gives each file one name of its own.

    Any other column of that heading is the user's, and stays.
    """
    for heading in _headed(columns, ["slide"]):
        pairs = {(file, name) for file, name in zip(files, columns[heading], strict=True) if name}
        if len(pairs) == len(names := dict(pairs)) == len(set(names.values())):
            del columns[heading]
            return [names.get(file, "") for file in files]
    return [""] * len(files)


def _by_slide(samples: Sequence[GivenSlide]) -> list[GivenSlide]:
    """Join the rows of each file into one slide, which keeps the values that they all share."""
    slides = dict[str | None, GivenSlide]()
    for sample in samples:
        if (first := slides.setdefault(path := sample.path, sample)) is sample:
            continue
        if not (first.rows[0].point and sample.rows[0].point):
            raise FormatError(
                f"{sample.line}{sample.label} is in {first.rows[0].line} too. Give each of its "
                "rows the x and y of a section, or keep one row for the whole slide."
            )
        files: dict[str, Any] = {}
        for key in "regions", "mask":
            if len(named := {getattr(each, key) for each in (first, sample)} - {None}) > 1:
                raise FormatError(
                    f"{sample.line}an earlier row gives this slide another file as its {key}. "
                    "Name one for the whole slide."
                )
            files[key] = next(iter(named), None)
        own = sample.rows[0].columns
        shared = {k: v if v == own[k] else None for k, v in (first.columns or {}).items()}
        slides[path] = replace(first, columns=shared, rows=first.rows + sample.rows, **files)
    return list(slides.values())


def carried_as(headings: list[str], taken: Iterable[str], prefix: str, file: Path) -> list[str]:
    """The name of each column in the table. A name that is taken gets the ``prefix``."""
    taken, names = {*PIXEL_COLUMNS, "pixels", *taken}, []
    for heading in headings:
        if (name := heading) in taken:
            while name in taken or name in headings:
                name = f"{prefix}_{name}"
            warn(f"The table has its own {heading}, so that of {file.name} becomes {name}.")
        names.append(name)
    return names
