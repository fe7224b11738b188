"""The list of commands, and the exit status of each kind of failure."""

import gc
import io
import os
import sys
from importlib import import_module
from typing import Annotated, Any

import typer
from typer.core import TyperArgument, TyperCommand, TyperGroup, TyperOption

from allocator.files import BadInput

COMMANDS = {
    "For a first look": {
        "demo": "Watch a surge of patients go through a real broker, Redis and worker.",
    },
    "For a committee": {
        "policy": "Write and check policy files.",
        "allocate": "Run one round on a list of patients, with no servers.",
        "simulate": "Compare policies, rules or orders on the same patients.",
    },
    "For a triage officer or an auditor": {
        "status": "Show each pool's queue, units and owner.",
        "list": "List a pool's patients, in order.",
        "incomplete": "List the patients who cannot be ranked, and what each lacks.",
        "explain": "Say why a patient was or was not served.",
        "verify": "Work out every round again from the stored history.",
    },
    "For an interface analyst": {
        "decode": "Print the events that a feed file stands for.",
        "send": "Publish events (JSON Lines, HL7 v2 or FHIR) to the first input topic.",
        "listen": "Take HL7 v2 over MLLP, and pass it to the first input topic.",
        "reconcile": "Compare a census with a pool, and mend the difference.",
        "tail": "Print an output topic from its start, as JSON Lines.",
        "resend": "Send dead letters to their input topics again, after a fix.",
    },
    "For an operator": {
        "run": "Run one worker.",
        "user": "Make a named user of the desk.",
        "recover": "Restart a pool that has published more than Redis remembers.",
    },
    "For a researcher": {
        "solve": "Match the patients of one reserve system to its units.",
        "check": "Check a matching against the axioms.",
    },
}
"""Each is the function, or the Typer group, of that name in the module of that name.

One that would shadow a builtin may end in an underscore.
"""


def _name_value(self: Any, ctx: Any) -> str:
    """What help shows for a value that has no `metavar`: never Python's type."""
    takes_one = isinstance(self, TyperOption) and not self.is_flag
    return self.opts[0].lstrip("-").upper() if takes_one else ""


# Typer has no setting for this, and would print `<bool>` beside every flag, even its own.
TyperArgument.display_type = TyperOption.display_type = _name_value  # type: ignore[method-assign]


def load_command(name: str) -> Any:
    module = import_module(f"allocator.cli.{name}")
    found = getattr(module, name, None) or getattr(module, f"{name}_")
    parent = typer.Typer(add_completion=False)
    if isinstance(found, typer.Typer):
        summary = next(group[name] for group in COMMANDS.values() if name in group)
        parent.add_typer(found, name=name, help=summary)
    else:
        parent.command(name)(found)
    return typer.main.get_group(parent).commands[name]


class _Commands(TyperGroup):
    """Lists every command from the table, and imports only the one that is asked for."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        for users, summaries in COMMANDS.items():
            for name, summary in summaries.items():
                self.add_command(TyperCommand(name, help=summary, rich_help_panel=users))

    def resolve_command(self, ctx: Any, args: list[str]) -> tuple[str | None, Any, list[str]]:
        name, _, rest = super().resolve_command(ctx, args)
        return name, load_command(name) if name else None, rest


app = typer.Typer(cls=_Commands, no_args_is_help=True, pretty_exceptions_enable=False)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        from allocator.pool.history.records import FORMAT

        formats = ", ".join(str(number) for number in range(1, FORMAT + 1))
        print(f"allocator {version('reserve-allocator')} (reads stored formats: {formats})")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option(
            "--version",
            callback=_print_version,
            is_eager=True,
            help="Print the version, and the stored formats that it reads.",
        ),
    ] = False,
) -> None:
    """Rations scarce beds, ventilators and doses by an exact, auditable reserve system."""


def main() -> None:
    # Loading modules and patients makes many objects and little garbage. A full collection walks
    # them all, which takes a quarter of a command's start, and seconds in a pool of a million.
    gc.set_threshold(50_000, 20, 200)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="allocator")
    except BadInput as error:
        from allocator.cli.output.printing import complain

        complain(str(error))
        sys.exit(2)
    except BrokenPipeError:
        # Python would fail again on flushing at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    finally:
        # Python would walk them once more on its way out.
        gc.freeze()
