"""`decode`."""

import typer

commands = typer.Typer()
