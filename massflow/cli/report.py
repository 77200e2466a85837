"""``massflow report``."""

import click


@click.command()
def report() -> None:
    """Write a page that shows a correction."""
