"""Who holds which unit. Every change to that is an outgoing event."""

from typing import Any

from allocator.events.outgoing import Confirmed, ConflictFlagged, Made, Moved, Released
from allocator.events.times import DAY, to_text
from allocator.pool.ledger.conflicts import CONFLICTS
from allocator.pool.ledger.register import Register
from allocator.pool.patients.observations import present_values
from allocator.pool.patients.patient import Patient
from allocator.pool.patients.presence import Presence, conclude
from allocator.pool.rounds.problem import Award
from allocator.pool.units.assignment import Assignment, State, Transfer
from allocator.pool.units.basis import Basis

_PAST = 16
"""Ended assignments of a patient that a late event can still be about."""


class Assignments:
    def __init__(self, register: Register) -> None:
        self._register, self.core = register, register.core
        self.touched: set[str] = set()
        """Under cumulative rounds, the ids whose units may have changed since the last round."""

    def change(
        self,
        patient: Patient,
        unit: Assignment,
        state: State,
        why: Any = None,
        stale: bool = False,
        published: bool = False,
    ) -> None:
        """Puts a unit into another state, charges the stock, and gives out the event for that.

        `why` is the reason of a release, or that a unit was made outside a round. With
        `published`, the event went out before the store lost it.
        """
        core, was, unit.state = self.core, unit.state, state
        event: Made | Confirmed | Released | None = None
        if was is State.ENDED:
            unit.charged = unit.category if unit.category in core.policy.weights else ""
            core.stock.charge(unit.charged, 1, unit.site)
            patient.assignments = (*_recent(patient.assignments), unit)
            event = self._made(patient, unit, why, stale)
        elif state is State.ENDED:
            core.stock.charge(unit.charged, -1, unit.site)
            unit.ended, unit.released = "settled" if published else why, core.sequence
            openers = (stay.opener for stay in patient.record.stays)
            unit.openers = sorted({patient.id, *patient.merged, *openers})
            event = Released(
                assignment=unit.id,
                category=unit.category,
                reason=why,
                stale=stale,
                site=self._named(unit.site),
                by_site=unit.refused is not None,
                requeue=unit.requeued,
            )
        elif was is State.OFFERED:
            unit.expires, event = None, Confirmed(assignment=unit.id)
        if event and not published:
            since = patient.presence.since if was is State.ENDED and unit.round else None
            waited = None if since is None else max(0, core.clock.now - since)
            output = core.emit(unit.patient, event, waited)
            unit.id = unit.id or output.id
        self._touch(patient)

    def _made(self, patient: Patient, unit: Assignment, reason: str | None, stale: bool) -> Made:
        return Made(
            round=unit.round,
            category=unit.category,
            policy_version=self.core.version,
            spillover=unit.spillover,
            stale=stale,
            expires_at=None if unit.expires is None else to_text(unit.expires),
            reason=reason,
            stay=patient.presence.stay or None,
            order=patient.presence.order or None,
            site=self._named(unit.site),
            from_site=self._named(unit.from_site),
        )

    def _named(self, site: str) -> str | None:
        return site if site in self.core.policy.sites else None

    def _touch(self, patient: Patient) -> None:
        if self.core.policy.rounds == "cumulative":
            self.touched.add(patient.id)

    def conflict(self, patient: Patient, kind: str, **facts: object) -> None:
        flag = ConflictFlagged(reason=CONFLICTS[kind].format(**facts), kind=kind)
        self.core.emit(patient.id, flag)

    def is_dose(self, unit: Assignment) -> bool:
        return self.core.policy.resource == "consumable" and unit.final

    def together(self, patient: Patient, one: int, other: int) -> bool:
        """Says whether two times are of one need, or for doses of one episode."""
        presence = patient.presence
        of = presence.course if self.core.policy.resource == "consumable" else presence.period
        return of(one) == of(other)

    def give(
        self, patient: Patient, category: str, at: int, why: str | None, stale: bool, **facts: Any
    ) -> Assignment:
        """Makes a unit, which is final unless `facts` has the time at which it `expires`."""
        facts = {"spillover": False, "round": None, "expires": None} | facts
        unit = Assignment("", patient.id, category, made=self.core.clock.now, at=at, **facts)
        unit.number = facts.get("number", self._register.numbered)
        if self.core.policy.sites and "from_site" not in facts:
            unit.from_site = self._register.site(patient)
            unit.site = unit.site or unit.from_site
            self.expect(unit, patient.presence.start or at)
        self.change(patient, unit, State.HELD if unit.final else State.OFFERED, why, stale)
        return unit

    def expect(self, unit: Assignment, since: int) -> None:
        """Begins a transfer, if a new unit is at another site. Its period began at `since`."""
        if self.core.policy.resource == "reusable" and unit.from_site not in ("", unit.site):
            unit.transfer = Transfer(since, self.core.policy.transfer_within or 0)

    def award(self, patient: Patient, award: Award, number: int, stale: bool) -> None:
        """Gives a round's winner a unit, and keeps the values that they were ranked by."""
        core, since, (_, category, spillover, site) = self.core, patient.since or 0, award
        basis = Basis(
            drawn_under=patient.drawn_under, values=patient.values, since=since, round=number
        )
        facts = {"spillover": spillover, "round": number, "expires": core.offer_deadline()}
        at = max(core.clock.now, since)
        self.give(patient, category, at, None, stale, basis=basis, site=site, **facts)
        core.stock.note_given(category, core.sequence, spillover)

    def again(
        self, patient: Patient, old: Assignment, expires: int | None, reason: str
    ) -> Assignment:
        """Gives the same unit under a new id."""
        kept = ("spillover", "accepted", "recorded", "reviews", "reviewed", "basis", "entered")
        placed = ("site", "from_site", "transfer")
        facts = {name: getattr(old, name) for name in (*kept, *placed)} | {"expires": expires}
        new = self.give(patient, old.charged or old.category, old.at, reason, False, **facts)
        new.formerly, new.number = [*old.formerly[-_PAST:], old.id], old.number
        return new

    def move(self, patient: Patient, assignment: str, category: str, number: int) -> None:
        """Counts a holder's unit against the category that a cumulative round chose for it."""
        unit = {one.id: one for one in patient.assignments}[assignment]
        moved = Moved(
            assignment=unit.id, round=number, category=category, previous_category=unit.category
        )
        self.core.emit(unit.patient, moved)
        self.recount(patient, unit, category, self.core.sequence)

    def recount(self, patient: Patient, unit: Assignment, category: str, sequence: int) -> None:
        """Counts a unit against another category, for which its holder qualifies."""
        self.core.stock.charge(unit.charged, -1)
        unit.category, unit.spillover, unit.moved = category, False, True
        unit.charged = category if category in self.core.policy.weights else ""
        self.core.stock.charge(unit.charged, 1)
        self.core.stock.note_given(category, sequence)
        self._touch(patient)

    def record(
        self, patient: Patient, time: int, category: str, reason: str, number: int, site: str
    ) -> None:
        """Counts a unit that was given outside a round, unless it is their episode's dose.

        With no `site`, it is where the patient is.
        """
        had = [one for one in patient.assignments if one.state is not State.ENDED]
        # A record under a category that the policy lacks is mended by another.
        astray = [
            u for u in had if u.recorded is not None and u.category not in self.core.policy.weights
        ]
        # So is a unit at another site than the one that a record names.
        astray += [u for u in had if site and u.site != site and self.together(patient, u.at, time)]
        for dose in (one for one in had if self.is_dose(one) and one not in astray):
            again = dose.recorded is not None and dose.recorded != time
            if self._tells_of(patient, dose, time) and abs((dose.recorded or time) - time) <= DAY:
                dose.recorded = max(dose.recorded or time, time)
                if again:
                    self.conflict(patient, "recorded_twice")
                return
        same = [one for one in had if self.together(patient, one.at, time)]
        later = [u for u in had if u not in same or (u.final and u.at > time and not u.entered)]
        if later and self.core.policy.resource == "reusable":
            self.conflict(patient, "earlier_record")
            return
        for earlier in same:
            if earlier.final and not (earlier.entered or earlier in astray):
                self.conflict(patient, "already_served")
            if earlier in astray or not self.is_dose(earlier):
                self.change(patient, earlier, State.ENDED, "replaced")
        self.count(patient, time, category, reason, number=number, site=site)

    def _tells_of(self, patient: Patient, dose: Assignment, time: int) -> bool:
        """A record is of its episode's dose. So is one that begins an episode soon after a dose."""
        course = patient.presence.course
        follows = course(time) == time and dose.at < time <= dose.at + DAY
        return course(time) == course(dose.at) or (follows and course(time - 1) == course(dose.at))

    def count(self, patient: Patient, time: int, category: str, reason: str, **facts: Any) -> None:
        """A unit in use is a fact, whatever the stock has."""
        stock, policy = self.core.stock, self.core.policy
        free, at_sites = stock.free(policy).get(category), stock.free_at_sites()
        site = self.give(patient, category, time, reason, False, recorded=time, **facts).site
        stock.note_given(category, self.core.sequence)
        if free is None:
            self.conflict(patient, "unknown_category", category=category)
        # With sites, it is a site that can run out. A category's share is made up later.
        if policy.sites and site not in at_sites:
            self.conflict(
                patient, "site_overdrawn" if site in policy.sites else "no_site", site=site
            )
        elif free == 0 and not policy.sites:
            self.conflict(patient, "overdrawn", category=category)

    def hand_on(self, patient: Patient, withdrawn: Assignment, time: int) -> None:
        """Records for a patient the very unit that was withdrawn from another."""
        category, site = withdrawn.charged or withdrawn.category, self._named(withdrawn.site) or ""
        reason = f"takes the unit of {withdrawn.id}, which was withdrawn"
        self.give(patient, category, time, reason, False, recorded=time, site=site)
        self.core.stock.note_given(category, self.core.sequence)

    def hand_over(self, old: Patient, new: Patient, units: list[Assignment], merged: bool) -> None:
        """Changes whose name is on some units. With a unit each, neither is taken back."""
        held = [one for one in units if one in old.held]
        both = bool(held and new.held)
        self._touch(old)
        self._touch(new)
        old.assignments = tuple(one for one in old.assignments if one not in units)
        new.assignments = (*(one for one in units if one not in held), *new.assignments)
        if both and merged:
            new.assignments += tuple(held)
        for unit in () if both and merged else held:
            self.change(old, unit, State.ENDED, "merged")
            units.append(self.again(new, unit, unit.expires, f"takes over {unit.id}"))
        for unit in () if merged else units:
            unit.number = self._register.numbered
        if both:
            because = "two ids were merged" if merged else "a visit was moved to them"
            self.conflict(new, "two_units", because=because)

    def settle(self, patient: Patient) -> None:
        """Ends each unit whose need is over, and restores each whose need turns out not to be."""
        presence = patient.presence
        self._touch(patient)
        for one in patient.assignments:
            if one.basis is None and patient.known:
                one.basis = self.basis(patient, one)
            # A record that was taken to tell of this dose may prove to be of another episode.
            time = one.recorded if one.state is not State.ENDED and self.is_dose(one) else None
            if time is not None and not self._tells_of(patient, one, time):
                one.recorded = None
                self.count(patient, time, one.charged or one.category, "recorded")
        for one in patient.held:
            if not self._lasts(patient, one):
                state = State.SPENT if self.is_dose(one) else State.ENDED
                self.change(patient, one, state, "departed")
        for one in reversed(patient.assignments):
            if one.state is State.SPENT and self._lasts(patient, one):
                if patient.held and not presence.covers(one.at):
                    continue
                if patient.held:
                    self.conflict(patient, "two_units", because="a departure did not happen")
                self.change(patient, one, State.HELD)
        lapsed = [
            one
            for one in reversed(patient.assignments)
            if one.ended in ("departed", "replaced") and presence.covers(one.at)
            if _is_owed(patient, one) and one.could_serve_at(self._register.site(patient))
        ]
        if lapsed:
            lapsed.sort(key=lambda one: (one.ended == "replaced", not one.final))
            self._restore(patient, lapsed)

    def _lasts(self, patient: Patient, unit: Assignment) -> bool:
        presence = patient.presence
        if self.is_dose(unit) and presence.start is not None:
            given = max(unit.at, unit.recorded or unit.at)
            return presence.covers(given) or self.together(patient, given, presence.start)
        return presence.covers(unit.at) and (unit.final or presence.wanted)

    def _restore(self, patient: Patient, lapsed: list[Assignment]) -> None:
        unit = None if patient.held else lapsed[0]
        # A bed that the patient still lies in is theirs, even if that overdraws the pool.
        in_use = self.core.policy.resource == "reusable" and self.lies_in(patient, lapsed[0])
        untouched = unit is None or self._untouched(unit)
        if untouched or in_use:
            lapsed = [one for one in lapsed if one is unit or one.ended == "departed"]
        if unit and unit.transfer and unit.ended == "replaced":
            unit.transfer = unit.transfer._replace(reached=None)  # They never entered that unit.
        for one in lapsed:
            one.ended = "settled"
        if unit is None:
            return
        if untouched or in_use:
            expires = None if unit.final else self.core.offer_deadline()
            self.again(patient, unit, expires, f"restores {unit.id}: the patient did not depart")
        else:
            unit.excused = max(0, self.core.clock.now - unit.at)
        if not untouched:
            self.conflict(patient, "bed_given_twice" if in_use else "unit_gone")

    def lies_in(self, patient: Patient, unit: Assignment) -> bool:
        """Says whether the patient lies in the unit, at the site that this one is at."""
        if not self.core.policy.sites:
            return patient.presence.in_unit is not None
        here = self._register.site(patient)
        return patient.presence.entered is not None and here in ("", unit.site)

    def _untouched(self, unit: Assignment) -> bool:
        """Says whether its category or site has a free unit, or nobody can have had this one."""
        free = self.core.stock.free(self.core.policy)
        given = {name for name, last in self.core.stock.given.items() if last > unit.released}
        if not given and unit.final and self.core.policy.resource == "reusable":
            return True
        if self.core.policy.sites:
            return unit.site in self.core.stock.free_at_sites()
        return bool(free.get(unit.charged) or (any(free.values()) and unit.charged not in given))

    def basis(self, patient: Patient, unit: Assignment) -> Basis:
        """Works out a basis for a unit that no round gave, from what was known at its time."""
        presence, known, policy = patient.presence, patient.known, self.core.policy
        start, began = presence.period(unit.at), presence.course(unit.at)
        floor = max((end for _, end in presence.episodes if end < began), default=Presence().floor)
        then, by_then = Presence(floor=floor), tuple(one for one in known if one.time <= unit.at)
        values = {
            **present_values(known, then, {}, policy),
            **present_values(by_then, then, {}, policy),
        }
        since = start if presence.periods and presence.periods[0][0] <= unit.at else unit.at
        return Basis(
            drawn_under=patient.drawn_under, values=values, since=since, round=unit.round or 0
        )


def _recent(units: tuple[Assignment, ...]) -> tuple[Assignment, ...]:
    if len(units) <= _PAST:
        return units
    dose = max(units, key=lambda one: (one.state is State.SPENT, one.at))
    live = (State.OFFERED, State.HELD)
    kept = [dose, *{one.site: one for one in units if one.refused is not None}.values()]
    return (*(one for one in units[:-_PAST] if one.state in live or one in kept), *units[-_PAST:])


def _is_owed(patient: Patient, unit: Assignment) -> bool:
    """Only the holder's own stays count, so that a merge gives no unit."""
    stays = [stay for stay in patient.record.stays if stay.opener in unit.openers]
    own = conclude(stays, patient.last, (), patient.transfers)
    waited = own.since is not None and own.since <= unit.at
    return own.covers(unit.at) and (unit.final or waited or own.in_unit is not None)
