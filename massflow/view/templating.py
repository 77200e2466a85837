"""The HTML templates, scripts and style sheets that come with the package."""

from collections.abc import Mapping
from importlib.resources import files
from typing import Any

import jinja2

from ..version import __version__


def source_of(*names: str) -> str:
    """The text of these files, one after the other."""
    return "\n".join(files(__package__).joinpath(name).read_text("utf-8") for name in names)


def rendered(template: str, values: Mapping[str, Any]) -> bytes:
    """The values are escaped, so that a name which a user gave stays text."""
    loader = jinja2.PackageLoader(str(__package__), "templates")
    pages = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined)
    return pages.get_template(template).render(values, version=__version__).encode(errors="replace")
