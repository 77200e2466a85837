"""The ``massflow`` command."""

import click

from ..version import __version__
from .convert import convert
from .features import features
from .info import info
from .messages import Commands
from .process import process
from .simulate import simulate
from .steps import correct, report, run

__all__ = ["main"]


@click.group(
    cls=Commands,
    commands=[correct, convert, features, info, process, report, run, simulate],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="massflow")
def main() -> None:
    """Baseline correction and preprocessing for mass spectrometry imaging."""
