"""An HL7 message or batch, as events."""

from collections.abc import Sequence

from allocator.events.incoming import Refusal
from allocator.feeds.decoded import Decoded
from allocator.feeds.draft import Draft, no_feed
from allocator.feeds.hl7.adt import read_adt
from allocator.feeds.hl7.framing import split_batch
from allocator.feeds.hl7.message import Message
from allocator.feeds.hl7.orders import read_orders
from allocator.feeds.hl7.patients import Subject
from allocator.feeds.hl7.results import read_results
from allocator.feeds.hl7.triggers import EFFECTS, NO_EFFECT, Effect
from allocator.feeds.mapping import Mapping

_RESULTS, _ORDERS = ("ORU", "OUL"), ("ORM", "OMG", "OML")


def decode_hl7(raw: bytes, mappings: Sequence[Mapping]) -> Decoded:
    """One message, or a batch in which each stands or falls alone."""
    decoded, batch = Decoded(), list(split_batch(raw))
    if not batch:
        decoded.ignore("no_effect", "a batch with no message in it")
    for number, (_, one) in enumerate(batch, 1):
        before = len(decoded.refusals)
        try:
            _decode(Message(one, decoded.ignored), mappings, decoded)
        except Refusal as refusal:
            decoded.refuse(refusal, before)
        if len(batch) > 1:
            decoded.refusals[before:] = [
                Refusal(refusal.reason, f"message {number} of {len(batch)}: {refusal}")
                for refusal in decoded.refusals[before:]
            ]
    return decoded


def _decode(message: Message, mappings: Sequence[Mapping], decoded: Decoded) -> None:
    kind, trigger = message.type, message.trigger
    decoded.source = source = message.source
    if kind in _ORDERS:
        mappings = [mapping for mapping in mappings if mapping.orders]
        if not mappings:
            decoded.ignore("type", f"{kind} is read only by a feed that has `orders`")
            return
    elif kind == "ADT" and EFFECTS.get(trigger) is Effect.UNPLAN:
        mappings = [mapping for mapping in mappings if mapping.orders]
        if not mappings:
            decoded.ignore("no_effect", f"ADT^{trigger} is read only by a feed that has `orders`")
            return
    elif kind == "ADT" and trigger in NO_EFFECT:
        decoded.ignore("no_effect", f"ADT^{trigger} {NO_EFFECT[trigger]}")
        return
    elif kind == "ADT" and trigger == "A39" and not message.first("PID").raw(3):
        decoded.ignore("no_effect", "ADT^A39 with no PID-3 changes no id that is read")
        return
    elif kind not in _RESULTS and (kind != "ADT" or trigger not in EFFECTS):
        name = f"{kind}^{trigger:.10}".rstrip("^")
        decoded.ignore("type", f"{name} is not a type of message that is read")
        return
    if not mappings:
        raise no_feed()
    before = len(decoded.refusals)
    for mapping in mappings:
        draft = Draft(mapping, decoded, mapping.of_pid)
        if not _is_heard(message, draft):
            continue
        draft.take_zone(message.header.text(7), message.facilities())
        groups = message.split("PID")
        if not groups:
            raise Refusal("no_patient", "no patient: the message has no PID segment")
        for group in groups:
            try:
                _read(Subject(message, group, draft), group is groups[0])
            except Refusal as refusal:
                decoded.refuse(refusal, before)
        if draft:
            # With no control id, only its stamp tells a message from an earlier one like it.
            draft.stamped &= bool(message.header.text(10))
            draft.finish(source, message.identity)
        elif not decoded.ignored and not decoded.refusals:
            draft.ignore("unmapped", "the message has no value that the feed maps")


def _is_heard(message: Message, draft: Draft) -> bool:
    feed, header = draft.mapping.feed, message.header
    if feed.production_only and (mode := header.text(11).upper()) in ("T", "D"):
        draft.ignore("not_production", f"MSH-11 is {mode}, and the feed is production_only")
    elif feed.facilities and not draft.mapping.listens_to(names := header.components(4)[:2]):
        why = f"the facility {'^'.join(names)!r:.60} (MSH-4) is not among the feed's"
        draft.ignore("facility", why)
    else:
        return True
    return False


def _read(subject: Subject, first: bool) -> None:
    message = subject.message
    if message.type == "ADT":
        several = message.trigger == "A17" or EFFECTS[message.trigger] in (
            Effect.MERGE,
            Effect.MOVE,
        )
        if not (first or several):
            cause = "no readable header: a second PID follows, as if its own MSH were lost"
            raise Refusal("no_header", cause)
        read_adt(subject)
        return
    # This sender's copy of the record may be stale, so any word from ADT since the death prevails.
    if subject.person.text(29) and subject.dead and subject.past("PID-29", subject.person.text(29)):
        subject.report_death(None, None)
    if message.type in _ORDERS:
        read_orders(subject)
    else:
        read_results(subject, subject.group, None)
