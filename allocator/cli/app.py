"""The list of commands, and the exit status of each kind of failure."""

import io
import os
import sys

import typer

from allocator.cli import auditing, decoding, demo, policy, running, systems, topics, trying
from allocator.cli.printing import complain
from allocator.files import BadInput

app = typer.Typer(
    help="Rations scarce beds, ventilators and doses by an exact, auditable reserve system.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
app.command()(demo.demo)
app.command()(running.run)
app.command()(topics.send)
app.command()(topics.tail)
app.command()(running.status)
app.command()(running.incomplete)
app.command()(topics.resend)
app.command()(running.recover)
for module in (auditing, trying, decoding, systems):
    app.add_typer(module.commands)
app.add_typer(policy.app, name="policy")


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="allocator")
    except BadInput as error:
        complain(str(error))
        sys.exit(2)
    except BrokenPipeError:
        # Python would fail again on flushing at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
