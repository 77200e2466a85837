"""Where a report may go. Apart from the report, so that a job can ask before it starts."""

import os

from ..core.remote import Location, Url, locate


def report_path(path: str | os.PathLike[str] | Url, overwrite: bool) -> Location:
    output = locate(path)
    if output.suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"A report's name must end in .html, but {output} does not.")
    if output.is_dir():
        raise IsADirectoryError(f"{output} is a folder. Choose another name for the report.")
    if output.exists() and not overwrite:
        raise FileExistsError(f"{output} exists. Name another report, or pass --overwrite.")
    return output
