"""`allocator user`."""

from enum import StrEnum
from typing import Annotated

import typer

from allocator.cli.inputs.options import AsJson
from allocator.cli.output.printing import print_json, say
from allocator.service.web.users import new_user

user = typer.Typer(no_args_is_help=True)


class Role(StrEnum):
    VIEWER = "viewer"
    OFFICER = "officer"


@user.command()
def new(
    name: Annotated[str, typer.Argument(metavar="NAME")],
    role: Annotated[Role, typer.Option(help="A viewer sees patients, and an officer also acts.")],
    pool: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="May be repeated. Default: all.")
    ] = None,
    site: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Only this site's patients and stock. May be repeated."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Print a fresh token, once, and its entry for the users file."""
    token, entry = new_user(name, role, pool or (), site or ())
    if as_json:
        print_json({"token": token, "entry": entry})
    else:
        say(f"Their token, which is kept nowhere:\n\n  {token}\n")
        say(f"For ALLOCATOR_USERS_FILE:\n\nusers:\n{entry}")
