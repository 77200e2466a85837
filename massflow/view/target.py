"""Where a report may go. Apart from the report, so that a job can ask before it starts."""

import os
from pathlib import Path


def report_path(path: str | os.PathLike[str], overwrite: bool) -> Path:
    output = Path(path).expanduser()
    if output.suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"A report's name must end in .html, but {output} does not.")
    if output.is_dir():
        raise IsADirectoryError(f"{output} is a folder. Choose another name for the report.")
    if output.exists() and not overwrite:
        raise FileExistsError(f"{output} exists. Name another report, or pass --overwrite.")
    return output.absolute()
