"""`allocator decode`."""

import json
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from allocator.cli.inputs.options import PolicyFile
from allocator.cli.output.printing import complain
from allocator.events.admission import admit
from allocator.events.incoming import Event, Refusal
from allocator.feeds.messages import Decoder
from allocator.feeds.splitting import Message, read_messages
from allocator.files import BadInput
from allocator.policy.attributes import BadValue
from allocator.policy.loading import load_policy
from allocator.policy.model import PoolPolicy


def decode(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="`-` is standard input.")],
    policy: PolicyFile,
) -> None:
    """Print the events that a feed file stands for, and say what was ignored and why."""

    decoder = Decoder(load_policy(policy))
    messages = []
    for file in files:
        if not (found := read_messages(file)):
            raise BadInput(f"{file}: there is no message in it")
        messages += found
    tally = review(messages, decoder, lambda event: print(json.dumps(event.as_cloudevent())))
    summary = (
        f"Messages: {tally['read']:,} read, {tally['ignored']:,} ignored, "
        f"{tally['refused']:,} refused. Events: {tally['events']:,}."
    )
    summary += unknown_classes(tally)
    if tally["refused"]:
        raise BadInput(summary)
    complain(summary)


def unknown_classes(tally: Counter[str]) -> str:
    """Returns a sentence to add to a summary, since such a message still counts as read."""
    count = tally["unknown_class"]
    return f" Messages with a patient class that is not understood: {count:,}." if count else ""


def review(
    messages: Iterable[Message], decoder: Decoder, found: Callable[[Event], None]
) -> Counter[str]:
    """Says what is ignored or refused.

    It counts `events`, and the messages that are `read`, `ignored`, `refused` or of an
    `unknown_class`.
    """
    places: dict[str, list[str]] = {}
    tally: Counter[str] = Counter()
    for place, value in messages:
        decoded = decoder.decode(value)
        for sent in decoded.events:
            try:
                event, _ = admit(sent, decoder.policy)
            except Refusal as refusal:
                decoded.refusals.append(refusal)
                continue
            unused = _unused(sent.data.get("attributes", {}), decoder.policy.pools[sent.pool])
            decoded.ignored += [f"{sent.pool}: {why}" for why in unused]
            found(event)
            tally["events"] += 1
        for why in dict.fromkeys(decoded.ignored):
            places.setdefault(why, []).append(place)
        for why in map(str, decoded.refusals):
            complain(f"{place}: refused: {why}")
        tally["refused" if decoded.refusals else "read" if decoded.events else "ignored"] += 1
        tally["unknown_class"] += decoded.counted == "unknown_class"
    for why, (first, *others) in places.items():
        complain(f"{first}: ignored: {why}" + (f" (and in {len(others):,} more)" if others else ""))
    return tally


def _unused(sent: dict[str, Any], pool: PoolPolicy) -> Iterator[str]:
    """Why the pool would drop or refuse each value that it would."""
    for name, value in sent.items():
        if name not in pool.attributes:
            yield f"{name!r:.60} is not declared"
        elif value is not None:
            try:
                pool.attributes[name].read(value)
            except BadValue as fault:
                yield f"{name} is {fault}"
