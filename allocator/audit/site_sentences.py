"""The sentences of an explanation that are about sites."""

from collections.abc import Iterator

from allocator.audit.findings import PatientResult, PatientState, SitePlace, SiteRuling
from allocator.audit.phrases import Instant, Phrase, Words, joined
from allocator.audit.words import Line, counted, names, ordinal, rank_among, unmet, values_in_words


def whereabouts(who: str, position: PatientState, verb: str) -> Iterator[Line]:
    """Says where the patient is, and where they could go. `verb` is `is` or `was`."""
    if position.in_transit_until:
        left = f"{who} {'has' if verb == 'is' else 'had'} left {position.site or 'their own site'}"
        kept = f"{left}, and their unit {verb} kept for them until "
        yield Line("", Phrase(kept, Instant(position.in_transit_until), "."))
    elif position.site and position.status != "departed":
        reach = ", or else at ".join(place.site for place in position.sites if place.in_reach)
        could = f", and could be served at {reach or 'no site'}" if position.sites else ""
        yield Line("", f"{who} {verb} at {position.site}{could}.")
    if far := [place.site for place in position.sites if place.why_not == "not_sent_there"]:
        yield Line("", f"The policy sends no patients from {position.site} to {names(far)}.")


def why_there(result: PatientResult) -> Iterator[Line]:
    """Says why a patient is served further away than a site that had a free unit."""
    nearest = next((one.site for one in result.position.sites if one.in_reach and one.free), None)
    if result.served_at and result.served_at != nearest:
        yield Line(
            "",
            "Sites are chosen last, so that all who are served have a place and as few as possible "
            f"are moved. That put them at {result.served_at}, and others at {nearest}.",
        )


def at_each_site(position: PatientState, rulings: tuple[SiteRuling, ...] | None) -> Iterator[Line]:
    """Gives a line for each site near the patient. `rulings` is None outside a round."""
    by_site = {ruling.site: ruling for ruling in rulings or ()}
    for place in position.sites:
        if place.in_reach:
            stood = " and ".join(
                f"{rank_among(rank.rank, rank.of)} for {_lane(rank.category)}"
                for rank in place.ranks
            )
            stood = f"Among those who could go there: {stood}. " if stood else ""
            yield Line(f"at {place.site}", Phrase(stood, _outcome(place, by_site.get(place.site))))
        elif place.why_not != "not_sent_there":
            yield Line(f"at {place.site}", _why_not(place))


def _outcome(place: SitePlace, ruling: SiteRuling | None) -> Words:
    if ruling is None:
        return f"{counted(place.free, 'unit')} free." if place.free else "No unit is free."
    if not place.free:
        return "No unit was free."
    cutoffs = [
        Phrase(
            f"through {_lane(one.category)} down to the {ordinal(one.rank)} of those (",
            values_in_words(one.values),
            ")",
        )
        for one in ruling.cutoffs
    ]
    gave = f"It gave {ruling.assigned or 'none'} of its {counted(place.free, 'free unit')}"
    return Phrase("Served here. " * ruling.served, joined(", ", [gave, *cutoffs]), ".")


def _why_not(place: SitePlace) -> Words:
    if place.why_not == "ineligible":
        return f"It cannot treat them: {unmet(place.failed)}."
    if place.why_not == "not_movable":
        return f"The policy does not let them move: {unmet(place.failed)}."
    again = Phrase("until ", Instant(place.until)) if place.until else "for this need"
    return Phrase("It has refused them, and is not asked again ", again, ".")


def _lane(category: str | None) -> str:
    return category or "spillover"
