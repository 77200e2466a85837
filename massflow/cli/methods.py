"""The options and the help of the baseline methods, made from their table."""

from typing import Any

import click

from ..baseline.catalogue import METHODS, POSITIONAL, method_class
from ..core.parameters import shown
from ..steps.correction import Correction
from .options import bundle, flag, option_for

_PARAMETERS = {
    name: parameter
    for method in METHODS.values()
    for name, (parameter, _) in method.declared().items()
}


def _correction(method: str = "asls", **given: Any) -> Correction:
    """Reports another method's option as a usage error, where Python would raise ``TypeError``."""
    kind = method_class(method)
    for name in given.keys() & _PARAMETERS.keys() - kind.declared().keys() - set(POSITIONAL):
        owners = " or ".join(other for other in METHODS if name in METHODS[other].declared())
        raise click.UsageError(f"{flag(name)} is for --method {owners}, not {kind.name}.")
    return Correction.of(method, **given)


correction = bundle(
    "step",
    _correction,
    [
        click.option("--method", metavar="NAME", help="One of those below. [asls]"),
        click.option(
            "--baseline-scale",
            type=float,
            help="Share of the estimate to subtract, 0 to 1. [asls and snip: 0.6, others: 1]",
        ),
        click.option("--clip/--no-clip", default=True, help="Set negative results to zero. [clip]"),
        *(option_for(name, parameter, hidden=True) for name, parameter in _PARAMETERS.items()),
    ],
)


class ListsMethods(click.Command):
    """Shows each method's parameters under that method."""

    def format_epilog(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for method in METHODS.values():
            with formatter.section(f"--method {method.name}"):
                formatter.write_text(str(method.__doc__).split("\n\n")[0].replace("``", ""))
                if rows := [
                    (flag(name, parameter.kind is bool), f"{parameter.help} [{shown(default)}]")
                    for name, (parameter, default) in method.declared().items()
                ]:
                    formatter.write_dl(rows)
