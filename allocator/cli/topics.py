"""`send`, `tail` and `resend`."""

import json
import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from allocator.cli.printing import complain, plain
from allocator.cli.serving import talk


class Output(StrEnum):
    ASSIGNMENTS = "assignments"
    ROUNDS = "rounds"
    FLAGS = "flags"
    DEAD_LETTERS = "dead-letters"


def send(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="`-` is standard input.")],
) -> None:
    """Publish events (JSON Lines, HL7 v2 or FHIR) to the first input topic."""
    from allocator.service.publishing import publish, read_files
    from allocator.service.settings import load_settings

    settings, values = load_settings(), read_files(files)
    talk(publish(settings, values))
    complain(f"Sent {len(values):,} messages to {settings.inputs[0]}.")


def tail(
    topic: Annotated[Output, typer.Argument()] = Output.ASSIGNMENTS,
    follow: Annotated[bool, typer.Option(help="Keep printing as more arrive.")] = True,
) -> None:
    """Print an output topic from its start, as JSON Lines."""
    from allocator.service.broker.reading import watch
    from allocator.service.settings import load_settings

    async def work() -> None:
        settings = load_settings()
        async for records in watch(settings, [settings.topic(topic)], follow):
            for record in records:
                text = (record.value or b"").decode(errors="backslashreplace")
                if topic is Output.DEAD_LETTERS:
                    headers = {
                        name.removeprefix("allocator-"): (value or b"").decode(errors="replace")
                        for name, value in record.headers
                    }
                    text = json.dumps(headers | {"value": record.value and text})
                elif plain(text) != text:
                    text = json.dumps(json.loads(text))
                print(text)
            sys.stdout.flush()

    talk(work(), interrupted=0)


def resend(
    everything: Annotated[
        bool, typer.Option("--all", help="Include those that were sent again before.")
    ] = False,
) -> None:
    """Send dead letters to their input topics again, after a fix."""
    from allocator.service.dead_letters import resend as resend_letters
    from allocator.service.settings import load_settings

    count = talk(resend_letters(load_settings(), everything))
    complain(f"Sent {count:,} dead letters again.")
