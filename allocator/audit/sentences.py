"""An explanation in plain sentences, for someone who has to repeat it to a family."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from allocator.audit.findings import (
    Decision,
    Detour,
    Explanation,
    Happening,
    PatientResult,
    PatientState,
    Place,
    Ruling,
    Unit,
    WhatIf,
)
from allocator.audit.phrases import Instant, Phrase, Words, joined
from allocator.audit.reports import report_in_words
from allocator.audit.site_sentences import at_each_site, whereabouts, why_there
from allocator.audit.words import (
    Line,
    counted,
    names,
    ordinal,
    rank_among,
    unmet,
    value_in_words,
    values_in_words,
)

_EFFECTS = {"gained": "won them a unit", "lost": "cost them a unit", "unchanged": "moved others"}
_CHANGES = {"improved": "A better", "worsened": "A worse", "mixed": "A changed"}


class Passage(NamedTuple):
    """Its text may hold anything that a feed sent, so whoever shows it must escape it."""

    title: str
    lines: list[Line]


def narrate(explanation: Explanation) -> list[Passage]:
    who, passages = explanation.patient, []
    if explanation.now:
        lines = list(_position(who, explanation.now, "is"))
        if explanation.merged:
            lines.append(Line("", f"They were also known as {names(explanation.merged)}."))
        lines += [Line(_label(place), _standing(place)) for place in explanation.now.places]
        lines += at_each_site(explanation.now, None)
        passages.append(Passage("Now", lines))
    if decision := explanation.decision:
        passages.append(Passage(f"Round {decision.round}", list(_decision(decision))))
    if other := explanation.what_if:
        title = " and ".join(
            f"{name} were {value_in_words(v)}" for name, v in other.changes.items()
        )
        passages.append(Passage(f"If {title}", list(_what_if(who, other))))
    if lines := list(_history(explanation)):
        passages.append(Passage("History", lines))
    return passages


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


def _position(who: str, position: PatientState, verb: str) -> Iterator[Line]:
    for unit in position.units:
        has = "has" if verb == "is" else "already had"
        yield Line("", Phrase(f"{who} {has} ", _unit(unit), "."))
    if status := _status(who, position, verb):
        yield Line("", status)
    yield from whereabouts(who, position, verb)
    if position.between_visits:
        yield Line("", _between_visits(position, Instant(position.between_visits), verb))
    if position.occupant:
        lies = f"{who} {verb} in the unit with no unit recorded"
        yield Line("", f"{lies}, so their bed {verb} counted as free.")
    for lack in position.missing:
        cause = f"the value sent was {lack.refused}" if lack.refused else "it has no value"
        yield Line("", f"The policy requires {lack.attribute}, and {cause}.")
    if position.values:
        yield Line("", Phrase("Values: ", values_in_words(position.values), "."))
    for lack in position.refused:
        yield Line("", f"The value sent for {lack.attribute} was {lack.refused}, so it has none.")
    for name, working in position.workings.items():
        yield Line("", f"How {name} is worked out: {working}.")
    if position.as_of and position.workings:
        yield Line("", f"Dates are counted up to {position.as_of}.")
    if position.drawn_under:
        yield Line("", f"Their lottery number is drawn under the id {position.drawn_under}.")


def _status(who: str, position: PatientState, verb: str) -> Words | None:
    """Says whether the patient waits or has left. A holder's unit is told of instead."""
    since = Instant(position.since or "")
    waits = Phrase(f"{who} {verb} waiting, since ", since)
    left = Phrase(f"{who} left the queue on ", since)
    barred = "between visits" if position.between_visits else "eligible for no category"
    sentences: dict[str, Words] = {
        "waiting": Phrase(waits, "."),
        "incomplete": Phrase(waits, ", but could not be ranked."),
        "ineligible": Phrase(waits, f", but {verb} {barred}."),
        "declined": Phrase(left, ", by declining an offer."),
        "expired": Phrase(left, ", when an offer expired unanswered."),
        "timed_out": Phrase(left, ", having waited as long as the policy allows."),
        "departed": Phrase(f"{who} departed on ", since, "."),
        "not_arrived": f"No arrival of {who} {verb} on record.",
    }
    return sentences.get(position.status)


def _between_visits(position: PatientState, until: Instant, verb: str) -> Phrase:
    has, kept = "has" if verb == "is" else "had", "unit" if position.units else "place"
    return Phrase(
        f"Their emergency visit {has} ended. In case they are admitted, their {kept} {verb} kept ",
        Phrase("until ", until, "."),
        "" if position.units else " They get no offer while they are between visits.",
    )


def _unit(unit: Unit) -> Phrase:
    what = "an offer of a unit" if unit.expires_at else "a unit"
    what += f" at {unit.site}" if unit.site else ""
    how = f"spilled over from {unit.category}" if unit.spillover else f"through {unit.category}"
    how = f"that counts against {unit.category}" if unit.moved else how
    when = "outside a round" if unit.round is None else f"in round {unit.round}"
    until = Phrase(", open until ", Instant(unit.expires_at)) if unit.expires_at else ""
    return Phrase(f"{what} {how}, given {when} on ", Instant(unit.made_at), until)


def _standing(place: Place) -> str:
    if place.rank is None:
        return _ineligible(place)
    free = f"{counted(place.free, 'unit')} free" if place.free else "No unit is free"
    return f"{rank_among(place.rank, place.of)} by {place.priority}. {free}."


def _decision(decision: Decision) -> Iterator[Line]:
    who = decision.patient
    yield Line("", f"{who} was {_fate(decision)}.")
    ranked = counted(decision.waiting, "ranked patient")
    if decision.ineligible:
        ranked += f" ({decision.ineligible:,} eligible for no category)"
    figures = (
        f"had {counted(decision.free, 'free unit')} and {ranked}, and served {decision.assigned:,}"
        f", under version {decision.policy_version} of the policy"
    )
    yield Line("", Phrase("The round, on ", Instant(decision.at), f", {figures}."))
    if decision.stale:
        yield Line("", "It went ahead while some events were still unread.")
    yield from _moves(decision, "was")
    yield from _position(who, decision.position, "was")
    yield from _rulings(who, decision)


def _what_if(who: str, other: WhatIf) -> Iterator[Line]:
    if other.round is None:
        yield Line("", f"In a round held now, {who} would {_fate(other, 'be ')}.")
    else:
        yield Line("", f"In round {other.round}, {who} would {_fate(other, 'have been ')}.")
    if other.lost:
        yield Line("", f"{names(other.lost)} would go without.")
    if other.gained:
        yield Line("", f"{names(other.gained)} would gain a unit.")
    yield from _moves(other, "would be")
    if other.position.missing:
        lacking = names([lack.attribute for lack in other.position.missing])
        yield Line("", f"They could not be ranked without {lacking}.")
    elif not other.position.places:
        yield Line("", "They are not in the queue for that round, so their values do not count.")
    yield from _rulings(who, other)


def _moves(result: PatientResult, verb: str) -> Iterator[Line]:
    moves = [
        f"The unit of {move.patient} {verb} counted against {move.category} "
        f"in place of {move.previous_category}."
        for move in result.moves
    ]
    if more := result.move_count - len(moves):
        moves.append(f"The same goes for {counted(more, 'other holder')}.")
    if moves:
        yield Line("", " ".join([*moves, "No holder loses a unit by that."]))


def _fate(result: PatientResult, auxiliary: str = "") -> str:
    if result.served_through is None:
        return f"not {auxiliary}served"
    how = "with a unit that spilled over from" if result.spillover else "through"
    where = f" at {result.served_at}" if result.served_at else ""
    return f"{auxiliary}served{where} {how} {result.served_through}"


def _rulings(who: str, result: PatientResult) -> Iterator[Line]:
    for place, ruling in zip(result.position.places, result.rulings, strict=True):
        detours = [_detour(who, _label(place), detour) for detour in ruling.detours]
        if more := ruling.detour_count - len(detours):
            detours.append(f"{more:,} more who stood higher went through later categories too.")
        yield Line(_label(place), joined(" ", [_ruling(place, ruling, result), *detours]))
    yield from why_there(result)
    yield from at_each_site(result.position, result.site_rulings)


def _ruling(place: Place, ruling: Ruling, result: PatientResult) -> Words:
    if ruling.verdict == "ineligible":
        return _ineligible(place)
    # The keys after the one that decided made no difference.
    keys, cutoff = list(place.values), ruling.cutoff
    keys = keys[: keys.index(ruling.decided_by or keys[0]) + 1]

    def with_values(rank: str, values: Mapping[str, Any]) -> Phrase:
        return Phrase(f"{rank} (", values_in_words({key: values[key] for key in keys}), ").")

    stood = with_values(rank_among(place.rank, place.of), place.values)
    if ruling.verdict == "no_units":
        ready = "free" if place.category else "ready to spill over"
        freed = ", or could be freed by counting holders elsewhere" * bool(ruling.holders)
        return Phrase(stood, f" No unit was {ready}{freed}.")
    if ruling.verdict == "out_of_reach":
        if not any(site.in_reach for site in result.position.sites):
            return Phrase("They could go to no site. ", stood)
        return Phrase("No unit was left for them at a site that they could go to. ", stood)
    units = counted(place.free if ruling.units is None else ruling.units, "unit")
    if cutoff is None:
        reach = Phrase(f"It had {units}, more than it could use.")
    elif not cutoff.rank:
        why = "who stand higher or have to stay served"
        return Phrase(stood, f" Its {units} went to holders, {why}.")
    else:
        reached = f"Its {units} reached down to"
        if ruling.holders:
            reached = f"Holders had {ruling.holders:,} of its {units}. The rest reached"
        reach = with_values(f"{reached} the {ordinal(cutoff.rank)}", cutoff.values)
    if ruling.verdict == "below_cutoff":
        key = {"lottery": "the lottery", "arrival": "time of arrival"}.get(ruling.decided_by or "")
        verdict = f"Below the cutoff, on {key or ruling.decided_by}."
    elif ruling.verdict == "served":
        verdict = "Served."
    else:
        verdict = f"Within reach, but served through {result.served_through}."
    return joined(" ", [verdict, stood, reach])


def _detour(who: str, category: str, detour: Detour) -> str:
    if detour.fewer_served:
        fewer = counted(detour.fewer_served, "fewer patient")
        why = f"with them in {category}, the round would have served {fewer}"
    elif detour.fewer_preferential:
        fewer = counted(detour.fewer_preferential, "fewer unit")
        why = f"with them in {category}, {fewer} would have gone through preferential categories"
    else:
        why = "the pool's rule does not follow precedence"
    stood = "" if detour.patient == who else f" stood higher ({ordinal(detour.rank)}) but"
    return f"{detour.patient}{stood} went through {detour.through}, which comes later: {why}."


def _ineligible(place: Place) -> str:
    return f"Not eligible: {unmet(place.failed)}."


def _history(explanation: Explanation) -> Iterator[Line]:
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
        under = "" if event.subject == explanation.patient else f"{event.subject}: "
        yield Line(Instant(event.time), Phrase(under, _happening(event), _sender(event)))


def _sender(event: Happening) -> Words:
    recorded = event.recorded_at
    when = Phrase(" on ", Instant(recorded)) if recorded and recorded != event.time else ""
    who = f" by {event.user}" if event.user else ""
    return Phrase(f" Entered{who}", when, ".") if who or when else ""


def _happening(event: Happening) -> Words:
    data = event.data
    values = Phrase(": ", values_in_words(data["attributes"])) if data.get("attributes") else ""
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


def _label(place: Place) -> str:
    return place.category or "(spillover)"
