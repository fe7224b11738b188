"""`allocator send`."""

import asyncio
from contextlib import aclosing
from pathlib import Path
from typing import Annotated

import typer

from allocator.cli.decode import review, unknown_classes
from allocator.cli.output.printing import complain
from allocator.cli.servers import talk
from allocator.feeds.messages import Decoder
from allocator.files import BadInput
from allocator.policy.model import Policy
from allocator.service.faults import Unavailable
from allocator.service.intake.publishing import publish, read_with_places
from allocator.service.settings import Settings, load_settings
from allocator.service.store.link import Link
from allocator.service.store.service import ServiceStore


def send(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="`-` is standard input.")],
) -> None:
    """Publish events (JSON Lines, HL7 v2 or FHIR) to the first input topic."""

    settings, messages = load_settings(), read_with_places(files)
    talk(publish(settings, [message.value for message in messages]))
    sent = f"Sent {len(messages):,} messages to {settings.inputs[0]}."
    policy = talk(_policy_in_force(settings))
    if isinstance(policy, str):
        complain(f"{sent} They were not checked against the policy: {policy}")
        return
    tally = review(messages, Decoder(policy), lambda event: None)
    if tally["ignored"]:
        sent += f" The policy in force ignores {tally['ignored']:,} of them."
    if tally["refused"]:
        sent += f" The policy in force refuses {tally['refused']:,}, which will be dead letters."
    complain(sent + unknown_classes(tally))


async def _policy_in_force(settings: Settings) -> Policy | str:
    """Or why there is none to be had. A sender need have no way into Redis."""
    try:
        async with aclosing(Link(settings)) as link, asyncio.timeout(3):
            active = await ServiceStore(link).active()
    except TimeoutError:
        return "Redis does not answer."
    except (Unavailable, BadInput) as error:
        return str(error)
    return active.policy if active else "no worker has run yet."
