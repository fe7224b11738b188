"""`decode`."""

import json
from collections import Counter
from pathlib import Path
from typing import Annotated

import typer

from allocator.cli.policy import PolicyFile
from allocator.cli.printing import complain
from allocator.files import BadInput

commands = typer.Typer()


@commands.command()
def decode(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="`-` is standard input.")],
    policy: PolicyFile,
) -> None:
    """Print the events that a feed file stands for, and say what was ignored and why."""
    from allocator.feeds.messages import Decoder
    from allocator.feeds.splitting import read_messages
    from allocator.policy.loading import load_policy
    from allocator.pool.admission import admit
    from allocator.pool.incoming import Refusal

    decoder = Decoder(load_policy(policy))
    messages = [message for file in files for message in read_messages(file)]
    places: dict[str, list[str]] = {}
    tally: Counter[str] = Counter()
    for place, value in messages:
        decoded = decoder.decode(value)
        for sent in decoded.events:
            try:
                event, dropped = admit(sent, decoder.policy)
            except Refusal as refusal:
                decoded.refusals.append(refusal)
                continue
            if dropped:
                names = [n for n in sent.data["attributes"] if n not in event.data["attributes"]]
                decoded.ignored += [f"{event.pool}: {name!r:.60} is not declared" for name in names]
            print(json.dumps(event.as_cloudevent()))
            tally["events"] += 1
        for why in dict.fromkeys(decoded.ignored):
            places.setdefault(why, []).append(place)
        for why in map(str, decoded.refusals):
            complain(f"{place}: refused: {why}")
        tally["refused" if decoded.refusals else "read" if decoded.events else "ignored"] += 1
    for why, (first, *others) in places.items():
        complain(f"{first}: ignored: {why}" + (f" (and in {len(others):,} more)" if others else ""))
    summary = (
        f"Messages: {tally['read']:,} read, {tally['ignored']:,} ignored, "
        f"{tally['refused']:,} refused. Events: {tally['events']:,}."
    )
    if tally["refused"]:
        raise BadInput(summary)
    complain(summary)
