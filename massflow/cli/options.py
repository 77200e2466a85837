"""Options that several commands share, and those that come from a class's parameters."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import click

from ..core.parameters import Parameter, Parameters, shown
from ..core.units import parse_bytes
from ..jobs import Options
from ..jobs.cluster import connect

Decorator = Callable[[Any], Any]


def together(options: Sequence[Decorator]) -> Decorator:
    def decorate(command: Any) -> Any:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def bundle(name: str, make: Callable[..., Any], options: Sequence[Decorator]) -> Decorator:
    """The command gets one argument ``name``, which ``make`` builds from the options given."""
    declare = together(options)
    names = [option.name for option in click.command("probe")(declare(lambda: None)).params]

    def decorate(command: Any) -> Any:
        @functools.wraps(command)
        def gathered(**arguments: Any) -> Any:
            values = {key: arguments.pop(key) for key in map(str, names)}
            made = make(**{key: value for key, value in values.items() if value is not None})
            return command(**arguments, **{name: made})

        return declare(gathered)

    return decorate


def flag(name: str, switch: bool = False) -> str:
    dashed = name.replace("_", "-")
    return f"--{dashed}/--no-{dashed}" if switch else f"--{dashed}"


def option_for(name: str, parameter: Parameter, **settings: Any) -> Decorator:
    return click.option(
        flag(name, parameter.kind is bool), name, type=parameter.kind, default=None, **settings
    )


def options_of(kind: type[Parameters]) -> list[Decorator]:
    return [
        option_for(name, parameter, help=f"{parameter.help} [{shown(default)}]")
        for name, (parameter, default) in kind.declared().items()
    ]


as_json = click.option(
    "--json", "as_json", is_flag=True, help="Print the summary as JSON on standard output."
)


def _connect(ctx: click.Context, _: click.Parameter, address: str | None) -> None:
    if address:
        ctx.with_resource(connect(address))


overwrite = click.option(
    "--overwrite", is_flag=True, help="Replace the output, once the new one is complete."
)
workers = click.option(
    "--workers", type=click.IntRange(1), metavar="N", help="Threads. [all usable cores]"
)
memory = click.option(
    "--memory", type=parse_bytes, metavar="SIZE", help="Memory budget, such as 2GB."
)
scheduler = click.option(
    "--scheduler",
    metavar="ADDRESS",
    callback=_connect,
    expose_value=False,
    help="Run on this Dask scheduler's workers.",
)


def job_with(*options: Decorator) -> Decorator:
    """These options reach the command as one argument ``job``. --scheduler comes with them."""
    return together([bundle("job", functools.partial(Options, progress=True), options), scheduler])


job = job_with(
    overwrite,
    click.option("--resume", is_flag=True, help="Carry on an interrupted Zarr output."),
    click.option("--keep-baseline", is_flag=True, help="Store the baseline too."),
    workers,
    memory,
)
