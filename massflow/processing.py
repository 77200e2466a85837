"""The front door of a study: from its raw slides to one table."""

import functools
import os
import tempfile
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from .core.dataset import Dataset
from .core.remote import is_url, locate
from .errors import JobError, warn
from .features.finding import Search
from .io import open_dataset
from .jobs import Options
from .recipe import Recipe
from .slide import Slide
from .steps.alignment import known_values
from .steps.selecting import Select
from .study.opening import known_names, study_in
from .study.request import Request, verbs_of
from .study.running import Result, run_request
from .study.samples import samples_of
from .tables.table import FeatureTable

Name = str | os.PathLike[str]
_READING = ("dataset", "mz", "mz_dim", "decimal", "spectrum_type", "polarity", "ms_level")


def process(
    inputs: Name | Slide | Iterable[Name | Slide] = (),
    *,
    samples: Name | None = None,
    out_dir: Name | None = None,
    out_format: str = "csv",
    mz_range: tuple[float, float] | None = None,
    recipe: Name | Recipe | None = None,
    calibrants: Name | Iterable[float] | None = None,
    min_frequency: float = 0.01,
    tissue: bool = False,
    drop_background: bool = False,
    deisotope: bool = False,
    normalize: str | float | None = None,
    ready: bool = False,
    compare: tuple[str, object] | None = None,
    batch: str | None = None,
    export: str | None = None,
    overwrite: bool = False,
    resume: bool = False,
    workers: int | None = None,
    memory: int | str | None = None,
    progress: bool = False,
    **reading: object,
) -> FeatureTable:
    """From the raw slides of a study to one table of ions, as ``massflow process`` does.

    Profiles get the baseline ``auto``, unclipped. All slides are aligned to one m/z scale, and
    their features are found together and measured. The areas are raw, unless an option such as
    ``ready`` applies a verb. A slide that fails is left out, with a warning.

    Parameters
    ----------
    inputs : path, Slide or a list of them, optional
        The slides, besides those that ``samples`` lists.
    samples : path, optional
        A CSV or xlsx sheet with a line for each slide. It has the column ``file``, and may have
        ``sample`` (a name), ``regions`` (a PNG, or a table of x, y and region) and ``mask`` (a PNG
        or a table of x and y, which says where the tissue is). With ``x`` and ``y``, a line is the
        sample of the section at that pixel; ``combined/sections.csv`` in ``out_dir`` is such a
        sheet. Other columns go into ``FeatureTable.pixels``. Paths start at the sheet's folder.
    out_dir : path, optional
        A folder or URL for each slide's table, the list of features, the recipe and the report.
        Without it, nothing is kept on disk.
    out_format : {"csv", "tsv", "xlsx", "h5ad", "zarr"}, default "csv"
        Of the tables in ``out_dir``.
    mz_range : (float, float), optional
        Only this part of each spectrum.
    recipe : Recipe or path, optional
        Steps in place of the baseline ``auto``.
    calibrants : list of float or path, optional
        Known m/z values, or a compound list of them, that set the study's scale.
    min_frequency : float from 0 to 1, default 0.01
        The least share of a slide's pixels with a peak of an ion.
    tissue, drop_background, deisotope : bool, default False
        Apply the table's ``on_tissue``, ``without_background`` and ``deisotope``, in this order.
    normalize : {"pqn", "tic", "rms"} or float, optional
        Then apply its ``normalize``; a number is the m/z of an ion.
    ready : bool, default False
        Short for ``tissue``, ``drop_background``, ``deisotope`` and, unless another is given,
        ``normalize="pqn"``.
    compare : (str, str), optional
        A column of the sheet, and its reference group. ``FeatureTable.compare`` tests the tissue
        and each region, for the report and ``combined/comparison.csv`` in ``out_dir``.
    batch : str, optional
        The column whose effect that test takes out.
    export : {"imzML", "zarr"}, optional
        Write the aligned spectra to ``out_dir`` too.
    overwrite : bool, default False
        Replace an earlier study in ``out_dir``, once every slide of the new one is done.
    resume : bool, default False
        Carry on with the study in ``out_dir``, or add slides to it.
    workers, memory, progress
        As for ``Slide.save``.
    **reading
        The keywords of ``open_slide``, for every file.

    Returns
    -------
    FeatureTable
        The pixels of all slides, one slide after another.

    Raises
    ------
    JobError
        If no slide could be processed.

    Examples
    --------
    >>> table = process("data/simulated.imzML", mz_range=(500, 1000), normalize="tic")
    >>> table
    <FeatureTable: 227 pixels, 6 compounds>
    >>> table.ions.mz.round(1).tolist()[:3]
    [533.4, 570.7, 578.6]
    """
    if unknown := [key for key in reading if key not in (*_READING, "storage_options")]:
        raise TypeError(f"process has no parameter {unknown[0]!r}.")
    if out_dir is None and (export or resume or compare):
        option = "export" if export else "resume" if resume else "compare"
        raise ValueError(f"{option} needs out_dir.")
    scratch = None if out_dir else tempfile.TemporaryDirectory(prefix="massflow-")
    verbs = verbs_of(ready, tissue, drop_background, deisotope, normalize)
    hints: dict[str, Any] = reading
    said = list[str]()

    def tell(name: str, level: str, text: str) -> None:
        start = f"{name} failed" if level == "Error" else name
        said.append(f"{start}: {text}" if start else text)

    with ExitStack() as on_failure:
        if scratch:
            on_failure.callback(scratch.cleanup)
        result = run_study(
            [inputs] if isinstance(inputs, str | os.PathLike | Slide) else inputs,
            samples=samples,
            out_dir=scratch.name if scratch else out_dir or "",
            out_format=None if scratch else out_format,
            mz_range=mz_range,
            recipe=recipe,
            calibrants=calibrants,
            min_frequency=min_frequency,
            verbs=verbs,
            compare=compare,
            batch=batch,
            export=export,
            job=Options(workers, overwrite, resume, False, memory, progress),
            opener=functools.partial(open_dataset, **hints),
            tell=tell,
        )
        if result.study is None:
            raise JobError(" ".join(["No slide was processed.", *said]))
        for line in said:
            warn(line)
        on_failure.pop_all()
    for slide in result.study.raw.slides:
        slide.areas.temporary = scratch
    return FeatureTable._of(result.study.table if verbs else result.study.raw)


def open_study(
    folder: Name, *, raw: bool = False, storage_options: Mapping[str, object] | None = None
) -> FeatureTable:
    """The table of a finished study, with its verbs applied. It needs none of the raw slides.

    Parameters
    ----------
    folder : path
        The ``out_dir`` of ``process``: a folder or a URL. Nothing in it changes.
    raw : bool, default False
        Give the raw areas of all pixels and ions, to apply other verbs.
    storage_options : dict, optional
        For fsspec, if the folder is a URL.

    Returns
    -------
    FeatureTable
        Its areas stay in the folder until they are used.

    Examples
    --------
    >>> _ = process("data/simulated.imzML", out_dir="one", mz_range=(500, 1000), normalize="tic")
    >>> open_study("one").record["verbs"][0]["verb"]
    'normalize'
    """
    study = study_in(locate(folder, storage_options))
    return FeatureTable._of(study.raw if raw else study.table)


def run_study(
    inputs: Iterable[Name | Slide],
    *,
    samples: Name | None,
    out_dir: Name,
    out_format: str | None,
    mz_range: tuple[float, float] | None,
    recipe: Name | Recipe | None,
    calibrants: Any,
    min_frequency: float,
    verbs: dict[str, Any],
    compare: tuple[str, object] | None,
    batch: str | None,
    export: str | None,
    job: Options,
    opener: Callable[[str], Dataset],
    tell: Callable[[str, str, str], None],
) -> Result:
    """``process``, with all that the command says of it."""
    if (batch and not compare) or (compare and (isinstance(compare, str) or len(compare) != 2)):
        raise ValueError("compare must be a column and its reference group; batch needs compare.")
    folder = locate(out_dir) if is_url(out_dir) else Path(out_dir).expanduser()
    given = (s._data if isinstance(s, Slide) else s for s in inputs)
    listed = samples_of(given, samples, job.resume, known_names(folder) if job.resume else None)
    named = samples, recipe, calibrants, *(name for s in listed for name in (s.regions, s.mask))
    if recipe is not None and not isinstance(recipe, Recipe):
        recipe = Recipe.read(recipe)
    request = Request(
        listed,
        folder,
        job,
        opener,
        tell,
        Search(min_frequency).min_frequency,
        None if calibrants is None else known_values(calibrants).tolist(),
        None if mz_range is None else Select.from_keys(mz=mz_range).record()["parameters"]["mz"],
        recipe._keys if recipe else None,
        verbs if verbs or samples is not None or compare else None,
        [compare[0], str(compare[1]), batch] if compare else None,
        out_format,
        export,
        [locate(name) for name in named if isinstance(name, str | os.PathLike)],
    )
    if out_format is None:
        return run_request(request, None)
    from .view.study import report_files

    return run_request(request, report_files)
