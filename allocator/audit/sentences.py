"""An explanation in plain sentences, for someone who has to repeat it to a family."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from allocator.audit.findings import (
    Decision,
    Detour,
    Explanation,
    PatientResult,
    PatientState,
    Place,
    Ruling,
    Unit,
    WhatIf,
)
from allocator.audit.history_sentences import history_in_words, source_of
from allocator.audit.phrases import Instant, Phrase, Words, joined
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


class Passage(NamedTuple):
    """Its text may hold anything that a feed sent, so whoever shows it must escape it."""

    title: str
    lines: list[Line]
    sources: Sequence[str] = ()
    """In the history, a note on where each line that has a label came from."""


def narrate(explanation: Explanation) -> list[Passage]:
    who, passages = explanation.patient, []
    if explanation.now:
        lines = list(_position(who, explanation.now, "is"))
        if explanation.merged:
            lines.append(Line("", f"They were also known as {names(explanation.merged)}."))
        lines += [Line(_label(place), _standing(place)) for place in explanation.now.places]
        lines += at_each_site(explanation.now, None)
        passages.append(Passage("Now", lines))
    for decision in filter(None, [explanation.decision, *explanation.other_decisions]):
        title, lines = f"Round {decision.round}", list(_decision(decision))
        if explanation.came_back:
            lines.insert(0, Line("", f"This round was before {who} last arrived or was put back."))
        title += f", as {decision.patient}" if explanation.other_decisions else ""
        passages.append(Passage(title, lines))
    if other := explanation.what_if:
        title = " and ".join(
            f"{name} were {value_in_words(v)}" for name, v in other.changes.items()
        )
        named = explanation.decision.patient if other.round and explanation.decision else who
        passages.append(Passage(f"If {title}", list(_what_if(named, other))))
    if lines := list(history_in_words(explanation)):
        passages.append(Passage("History", lines, list(map(source_of, explanation.history))))
    return passages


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
        if lack.attribute in position.outdated and not lack.refused:
            cause = f"its value {verb} out of date"
        yield Line("", f"The policy requires {lack.attribute}, and {cause}.")
    for name, time in position.outdated.items():
        given = Phrase(f"The last value of {name} {verb} from ", Instant(time))
        yield Line("", Phrase(given, ", which is longer ago than the policy allows."))
    if position.values:
        yield Line("", Phrase("Values: ", values_in_words(position.values), "."))
    for lack in position.refused:
        so = "the one before stands" if lack.attribute in position.values else "it has none"
        yield Line("", f"The value sent for {lack.attribute} was {lack.refused}, so {so}.")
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
        "withdrawn": Phrase(left, ", when their unit or offer was withdrawn."),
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
    kept = f"{who} already had a unit, and kept it."
    yield Line("", kept if decision.position.units else f"{who} was {_fate(decision)}.")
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
    if other.position.units:
        yield Line("", f"{who} would keep their unit, whatever their values.")
    elif other.round is None:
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


def _label(place: Place) -> str:
    return place.category or "(spillover)"
