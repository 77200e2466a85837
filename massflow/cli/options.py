"""Options that several commands share, and those that come from a class's parameters."""

import functools
from collections.abc import Callable, Iterable
from typing import Any

import click

from ..baseline.table import METHODS
from ..jobs import Options
from ..parameters import Parameter, Parameters
from ..steps.correction import Correction

Decorator = Callable[[Any], Any]


def together(options: Iterable[Decorator]) -> Decorator:
    listed = list(options)

    def decorate(command: Any) -> Any:
        for option in reversed(listed):
            command = option(command)
        return command

    return decorate


def bundle(name: str, make: Callable[..., Any], options: Iterable[Decorator]) -> Decorator:
    """These options reach the command as one argument ``name``, which is ``make(**given)``."""
    declare = together(options)
    names = [option.name for option in click.command("probe")(declare(lambda: None)).params]

    def decorate(command: Any) -> Any:
        @functools.wraps(command)
        def gathered(**arguments: Any) -> Any:
            made = make(**given({key: arguments.pop(key) for key in map(str, names)}))
            return command(**arguments, **{name: made})

        return declare(gathered)

    return decorate


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def shown(value: Any) -> str:
    """A parameter's value, short and exact."""
    if isinstance(value, float) and float(short := f"{value:g}") == value:
        return short.replace("e+0", "e").replace("e+", "e")
    return "auto" if value is None else str(value)


def _option(name: str, parameter: Parameter, help: str) -> Decorator:
    if parameter.kind is bool:
        return click.option(f"{flag(name)}/--no-{flag(name)[2:]}", name, default=None, help=help)
    return click.option(flag(name), name, type=parameter.kind, help=help)


def options_of(kind: type[Parameters]) -> Decorator:
    return together(
        _option(name, parameter, f"{parameter.help} [{shown(default)}]")
        for name, (parameter, default) in kind.declared().items()
    )


def given(options: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def _method_parameters() -> Iterable[Decorator]:
    users: dict[str, list[str]] = {}
    first: dict[str, Parameter] = {}
    for method in METHODS.values():
        for name, (parameter, default) in method.declared().items():
            first.setdefault(name, parameter)
            users.setdefault(name, []).append(f"{method.name}: {shown(default)}")
    return [
        _option(name, first[name], f"{first[name].help} [{', '.join(users[name])}]")
        for name in first
    ]


correction = bundle(
    "step",
    Correction.of,
    [
        click.option(
            "--method", default="asls", metavar="NAME", help=f"{', '.join(METHODS)}. [asls]"
        ),
        click.option(
            "--baseline-scale",
            type=float,
            help="Share of the estimate to subtract, 0 to 1. [asls and snip: 0.6, others: 1]",
        ),
        click.option("--clip/--no-clip", default=True, help="Set negative results to zero. [clip]"),
        *_method_parameters(),
    ],
)
as_json = click.option(
    "--json", "as_json", is_flag=True, help="Print the summary as JSON on standard output."
)
job = bundle(
    "job",
    functools.partial(Options, progress=True),
    [
        click.option(
            "--overwrite", is_flag=True, help="Replace the output, once the new one is complete."
        ),
        click.option("--keep-baseline", is_flag=True, help="Store the baseline too."),
        click.option(
            "--workers", type=click.IntRange(1), metavar="N", help="Threads. [all usable cores]"
        ),
    ],
)
