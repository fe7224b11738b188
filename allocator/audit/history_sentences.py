"""A patient's history in plain sentences, with one line for each event."""

from collections.abc import Iterator, Mapping
from typing import Any

from allocator.audit.findings import Explanation, Happening
from allocator.audit.outcome_words import not_done_in_words
from allocator.audit.phrases import Instant, Phrase, Words
from allocator.audit.reports import report_in_words
from allocator.audit.words import Line, counted, names, value_in_words, values_in_words

_EFFECTS = {"gained": "won them a unit", "lost": "cost them a unit", "unchanged": "moved others"}
_CHANGES = {"improved": "A better", "worsened": "A worse", "mixed": "A changed"}


def flag_in_words(data: Mapping[str, Any]) -> str:
    """The `data` of any event of the flags topic."""
    if "held_for" in data:
        return (
            f"Due for review, having held the unit of {data['assignment']} for {data['held_for']}."
        )
    if "reason" in data:
        return f"Conflict: {data['reason']}."
    text = (
        f"{_CHANGES[data['change']]} priority {_EFFECTS[data['effect']]} in round {data['round']}"
    )
    if data["others"]:
        text += f", turning the outcome of {names(data['others'])}"
    return f"{text}. This violates respect for improvements." if data["violation"] else f"{text}."


def history_in_words(explanation: Explanation) -> Iterator[Line]:
    if explanation.erased_until_round is not None:
        until = explanation.erased_until_round
        rounds = f", up to round {until}," if until else ""
        yield Line("", f"Earlier history{rounds} is past the retention period and is erased.")
    if explanation.abridged:
        yield Line(
            "",
            "This history is long, so its earlier rounds, assignments and flags are left out. "
            "The explain command has them.",
        )
    if explanation.history_omitted:
        yield Line("", f"Left out for length: {counted(explanation.history_omitted, 'event')}.")
    for event in explanation.history:
        under = "" if event.subject in ("", explanation.patient) else f"{event.subject}: "
        words = Phrase(under, _happening(event))
        if event.not_done:
            cause = not_done_in_words(event.not_done)
            words = Phrase("Not done, because ", cause, ". What was sent: ", words)
        yield Line(Instant(event.time), Phrase(words, _refusals(event), _sender(event)))


def source_of(event: Happening) -> str:
    """Names the feed that sent an event. A conflict has its id, by which it is resolved."""
    if event.type == "conflict.flagged":
        return event.id
    return f"from {event.source}" if event.source and not event.user else ""


def _refusals(event: Happening) -> str:
    sent = event.data.get("attributes", {})
    return "".join(
        f" Refused: {name} {value_in_words(sent[name])}, which is {why}."
        for name, why in event.refused.items()
    )


def _sender(event: Happening) -> Words:
    recorded = event.recorded_at
    when = Phrase(" on ", Instant(recorded)) if recorded and recorded != event.time else ""
    who = f" by {event.user}" if event.user else ""
    return Phrase(f" Entered{who}", when, ".") if who or when else ""


def _happening(event: Happening) -> Words:
    data = event.data
    taken = {k: v for k, v in data.get("attributes", {}).items() if k not in event.refused}
    values = Phrase(": ", values_in_words(taken)) if taken else ""
    named = ", ".join(
        f"{k} {data[k]}" for k in ("order", "stay", "account", "observation") if data.get(k)
    )
    stay = f" ({named})" if named else ""
    reason = f": {data['reason']}" if data.get("reason") else ""
    because = f" ({data['reason']})" if data.get("reason") else ""
    offer = data.get("assignment") or "the open offer"
    where = f" at {data['site']}" if data.get("site") else ""
    match event.type:
        case "patient.priority_updated" if data.get("withdrawn"):
            return f"A result was withdrawn{stay}{reason}."
        case "patient.priority_updated" if event.refused and not taken and "visit" not in data:
            words = report_in_words(event) if "in_unit" in data else "No value was changed"
            return Phrase(words, stay, f"{because}.")
        case "patient.arrived" | "patient.priority_updated":
            return Phrase(report_in_words(event), stay, values, f"{because}.")
        case "patient.departed" | "patient.departure_cancelled":
            words = report_in_words(event)
            # A feed's reason may be the very word that the sentence ends in.
            repeats = "visit" in data and str(words).endswith(f" {data.get('reason')}")
            return Phrase(words, stay, "." if repeats else f"{reason}.")
        case "record.deleted":
            return f"The hospital deleted the record {data['resource']}."
        case "record.moved":
            return f"The hospital moved the record {data['resource']} to another patient."
        case "patient.stay_moved":
            former = ", ".join(f"{k[5:]} {v}" for k, v in data.items() if k.startswith("from_"))
            return f"A stay was moved here{stay}, from {former}."
        case "patient.merged":
            return f"Took over the id {data['replaces']}."
        case "patient.timed_out":
            return "Left the queue, having waited as long as the policy allows."
        case "assignment.accepted":
            return f"Accepted {offer}{reason}."
        case "assignment.declined" if data.get("by_site"):
            return f"The site of {offer} refused them{reason}."
        case "assignment.declined":
            return f"Declined {offer}{reason}."
        case "assignment.recorded":
            return f"A unit of {data['category']} was recorded{where}{reason}."
        case "assignment.withdrawn":
            back = ", with their old place in the queue" if data.get("requeue") else ""
            heir = f", and handed to {data['to']}" if "to" in data else ""
            what = data.get("assignment", "Their unit or offer")
            return f"{what} was withdrawn{back}{heir}{reason}."
        case "review.completed":
            return f"A review was completed{reason}."
        case "conflict.resolved":
            return f"The conflict {data['conflict']} was resolved{reason}."
        case "assignment.made":
            verb = "Offered" if data["expires_at"] else "Assigned"
            when = "" if data["round"] is None else f" in round {data['round']}"
            return f"{verb} a unit of {data['category']}{where}{when}, as {event.id}{reason}."
        case "assignment.moved":
            return (
                f"From round {data['round']} the unit of {offer} counts against "
                f"{data['category']}, and no longer {data['previous_category']}."
            )
        case "assignment.confirmed":
            return f"{offer} became final."
        case "assignment.released":
            return f"The unit of {offer}{where} was released{reason}."
    return f"Flagged. {flag_in_words(data)}"
