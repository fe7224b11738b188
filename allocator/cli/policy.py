"""`allocator policy`."""

from pathlib import Path
from typing import Annotated

import typer

from allocator.cli.printing import say
from allocator.policy.description import describe
from allocator.policy.loading import load_policy

PolicyFile = Annotated[Path, typer.Option("--policy", help="The policy file.", show_default=False)]

app = typer.Typer(help="Write and check policy files.", no_args_is_help=True)


@app.command()
def check(file: Annotated[Path, typer.Argument(metavar="POLICY")]) -> None:
    """Validate a policy, and describe it in words."""
    say(describe(load_policy(file)))
