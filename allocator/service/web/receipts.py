"""What an officer asked for on the page, and the words for what came of it."""

from typing import Any, Literal, NamedTuple

from pydantic import BaseModel

from allocator.audit.outcome_words import not_done_in_words, situation_in_words
from allocator.audit.phrases import Phrase, Words, joined
from allocator.pool.view import Outcome
from allocator.service.web.forms import FORMS

_UNCONFIRMED = (
    "It may yet take effect, so do not enter it afresh. This notice changes once the pool has "
    "applied it."
)


class Receipt(BaseModel):
    id: str
    form: str
    pool: str
    patient: str
    event: dict[str, Any] = {}
    """The CloudEvent, dated at the first click. Sent again, it is a repeat."""

    @property
    def figures(self) -> str:
        """Says how much stock it was about, if any."""
        data = self.event.get("data", {})
        where = f" at {data['site']}" if "site" in data else ""
        return f" ({data['units']:,}{where})" if "units" in data else ""


class Verdict(NamedTuple):
    tone: Literal["good", "warn", "bad"]
    title: str
    text: Words
    requeued: bool = False
    """Whether the patient waits again for a unit that was theirs."""


def verdict_of(receipt: Receipt, outcome: Outcome | None) -> Verdict:
    """`outcome` is None until the pool has applied the event."""
    if outcome is None:
        return Verdict("warn", "Not confirmed yet:", _UNCONFIRMED)
    conflicts = [_sentence(words) for words in outcome.conflicts.values()]
    if outcome.not_done:
        causes = conflicts or [_sentence(not_done_in_words(outcome.not_done))]
        if receipt.form == "add":
            causes.insert(0, Phrase("The pool has a patient with this id, who is left unchanged."))
        return Verdict("bad", "Not done:", joined(" ", causes))
    stands = situation_in_words(outcome.after) if outcome.after else ""
    if stands and FORMS[receipt.form].moves and not outcome.moved:
        still = Phrase("The patient is still ", stands, ".")
        return Verdict("bad", "Not done:", joined(" ", [still, *conflicts]))
    if "unit_gone" in outcome.conflicts:
        return Verdict("warn", "Their unit is gone:", joined(" ", conflicts), requeued=True)
    text = joined(" ", [Phrase("That left them ", stands, ".") if stands else "", *conflicts])
    if conflicts:
        return Verdict("warn", "Taken effect, with a conflict:", text)
    return Verdict("good", "Taken effect:", text)


def _sentence(clause: Words) -> Phrase:
    first, *rest = Phrase(clause).parts
    return Phrase(str(first)[:1].upper() + str(first)[1:], *rest, ".")
