"""Says in plain words where an event left a patient, or why it changed nothing."""

from allocator.audit.phrases import Instant, Phrase, Words
from allocator.audit.words import counted
from allocator.pool.view import NotDone, Situation

_STANDING = {
    "waiting": "waiting in the queue",
    "incomplete": "in the queue, but lacking a required value",
    "ineligible": "in the queue, but eligible for no category",
    "offered": "holding an open offer",
    "assigned": "holding a unit",
    "declined": "out of the queue, having declined an offer",
    "expired": "out of the queue, since the offer expired",
    "timed_out": "out of the queue, having waited as long as the policy allows",
    "withdrawn": "out of the queue, since their unit or offer was withdrawn",
    "departed": "no longer here, having departed",
    "not_arrived": "not on record as having arrived",
    "order": "out of the queue, since their order ended",
    "death": "on record as having died",
}
_CAUSES = {
    "other_unit": "the patient no longer had that offer or unit",
    "conflict": "it disagreed with what the pool knew, and a conflict was flagged",
    "no_review_due": "no review was due, or it had been completed already",
    "not_open": "that conflict was no longer open",
    "already_paused": "the pool was paused already",
    "not_paused": "the pool was not paused",
    "superseded": "a later change had been made already",
}


def situation_in_words(situation: Situation) -> Words:
    """Goes on from "the patient is", or "was"."""
    words = _STANDING[situation.ended_by or situation.status]
    # Somebody may have died long after they departed.
    dated = situation.since and situation.ended_by != "death"
    return Phrase(words, " on ", Instant(situation.since or "")) if dated else words


def not_done_in_words(not_done: NotDone) -> Words:
    """Gives the cause as a clause, with no capital and no full stop."""
    if not_done.found:
        return Phrase("by then the patient was ", situation_in_words(not_done.found))
    if not_done.free is not None:
        return f"that is more waste than the free stock, which was {counted(not_done.free, 'unit')}"
    return _CAUSES[not_done.why]
