"""`solve` and `check`."""

import typer

commands = typer.Typer()
