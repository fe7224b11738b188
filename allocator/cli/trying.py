"""`allocate` and `simulate`."""

import typer

commands = typer.Typer()
