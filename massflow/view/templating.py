"""Filling in the HTML templates. What users have named is escaped, so it stays text."""

from collections.abc import Mapping
from typing import Any

import jinja2

from ..version import __version__


def rendered(template: str, values: Mapping[str, Any]) -> bytes:
    loader = jinja2.PackageLoader(str(__package__), "templates")
    pages = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined)
    return pages.get_template(template).render(values, version=__version__).encode(errors="replace")
