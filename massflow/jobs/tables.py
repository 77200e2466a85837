"""Writing a table of areas so that it appears under its name only once complete."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from ..features.table import FeatureTable
from ..features.writing import Writer, table_writer
from .staging import Staging, require_apart


@contextmanager
def reserved(
    path: str | os.PathLike[str],
    writer_for: Callable[[Path], Writer],
    overwrite: bool,
    inputs: Iterable[Path] = (),
) -> Iterator[Callable[[FeatureTable], None]]:
    """Checks and locks the output before any work. Gives the function that writes it."""
    output = Path(path).expanduser().absolute()
    writer = writer_for(output)
    require_apart([output], inputs)
    with Staging([output], overwrite) as staging:
        staging.clear()

        def write(table: FeatureTable) -> None:
            (work := staging.folder / "table").mkdir()
            writer(work / output.name, table)
            staging.commit(work)

        yield write


def save_table(table: FeatureTable, path: str | os.PathLike[str], overwrite: bool) -> None:
    with reserved(path, table_writer, overwrite) as write:
        write(table)
