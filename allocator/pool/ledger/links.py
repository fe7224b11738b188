"""What passes between patients when two ids are merged, or a stay is moved.

A move is a fact at each end. The patient who gave the stay works out what went with it, and the
other keeps a copy. So neither needs the other again, unless a late event changes what went.
"""

from allocator.pool.ledger.assignments import Assignments
from allocator.pool.ledger.changes import Before
from allocator.pool.ledger.register import Register
from allocator.pool.patients.facts import Fact, Names
from allocator.pool.patients.observations import Observations, added
from allocator.pool.patients.parcels import divide
from allocator.pool.patients.patient import Patient
from allocator.pool.patients.presence import conclude
from allocator.pool.patients.record import Handover, Record
from allocator.pool.units.assignment import Assignment

MOST_IDS = 64


class Links:
    """Holds the patients whom one event touches, from `open` until `close`."""

    def __init__(self, register: Register, assignments: Assignments) -> None:
        self.register, self._assignments = register, assignments
        self._open: dict[str, tuple[Patient, Before]] = {}

    def open(self, name: str) -> Patient:
        """Finds or makes a patient by any of their ids, and notes how they stood."""
        patient = self.register.patients.open(name)
        if patient.id not in self._open:
            self._open[patient.id] = (
                patient,
                Before(patient.known, patient.presence, patient.baseline),
            )
        return patient

    def close(self) -> list[tuple[Patient, Before]]:
        """Concludes each patient's presence, and passes on whatever goes with a moved stay."""
        if len(self._open) == 1:
            (only,) = self._open.values()
            only[0].conclude()
            if not only[0].has_given:
                self._open.clear()
                return [only]
        aliases = self.register.patients.aliases
        pending = [patient for patient, _ in self._open.values() if patient.id not in aliases]
        while pending:
            patient = pending.pop(0)
            patient.conclude()
            if patient.has_given:
                pending += [one for one in self._pass_on(patient) if one not in pending]
        touched, self._open = list(self._open.values()), {}
        if len(touched) > 1:
            # Whoever takes over another's place takes over the check that was owed.
            for index, (patient, before) in enumerate(touched):
                if before.presence.since is None and patient.since is not None:
                    givers = (was for _, was in touched if was.presence.since == patient.since)
                    touched[index] = patient, next(givers, before)
        return [pair for pair in touched if pair[0].id not in aliases]

    def move(
        self, source: str, target: str, old: Names, new: Names, recorded: int, need: str = ""
    ) -> None:
        """Moves or renames a stay. With `need`, only one of that very name will do."""
        gave = Fact(recorded, self.register.number(), "gave", recorded, source, old, need=need)
        giver, taker = self.open(source), self.open(target)
        giver.add(gave._replace(other=target, new_names=new))
        giver.last = taker.last = max(giver.last, taker.last, recorded)
        if source != target:
            taker.add(Fact(recorded, self.register.number(), "took", recorded, target))

    def merge(self, survivor: Patient, replaced: str) -> bool:
        """Joins all that is known under two ids. Returns False if that is one id too many."""
        other = self.open(replaced)
        if other is survivor:
            return True
        if len(survivor.merged) + len(other.merged) + 2 > MOST_IDS:
            self._assignments.conflict(survivor, "too_many_ids", limit=MOST_IDS, other=replaced)
            return False
        ids = (other.id, *other.merged), (survivor.id, *survivor.merged)
        for side, against in ((survivor, other), ids[0]), ((other, survivor), ids[1]):
            died = [time for name, time in side[1].record.deaths.items() if name in against]
            if any(map(side[0].presence.covers, died)):
                self._assignments.conflict(survivor, "merged_with_the_dead")
        self.register.remove(other)
        survivor.merged += (*other.merged, other.id)
        self.register.patients.aliases.update(dict.fromkeys(survivor.merged, survivor.id))
        survivor.observations = added(survivor.observations, *_under(other.observations, other.id))
        survivor.received |= {n: _under(some, other.id) for n, some in other.received.items()}
        if other.base:
            survivor.base = (survivor.base or Record()).joined(other.base)
        survivor.restate(survivor.facts + other.facts)
        self._assignments.hand_over(other, survivor, list(other.assignments), merged=True)
        return True

    def answering(self, patient: Patient, time: int, named: str | None) -> Patient:
        """Returns whose offer an answer means. One given before a stay was moved follows it."""
        for handover in patient.record.handovers if patient.has_given else ():
            own = (
                named in (u.id, *u.formerly) if named else u.at <= time for u in patient.assignments
            )
            taker = self.register.patients.find(handover.fact.other)
            during = min(stay.start for stay in handover.gone) <= time <= handover.fact.recorded
            if during and taker and taker is not patient and not any(own):
                # The same instant is no later than the move, so this cannot go round in a circle.
                later = self.open(taker.id)
                return later if later.assignments else self._onwards(later, handover, time, named)
        return patient

    def _onwards(self, patient: Patient, came: Handover, time: int, named: str | None) -> Patient:
        for handover in patient.record.handovers:
            taker = self.register.patients.find(handover.fact.other)
            if taker and handover.fact[:2] > came.fact[:2]:
                later = self.open(taker.id)
                return later if later.assignments else self._onwards(later, handover, time, named)
        return patient

    def _pass_on(self, giver: Patient) -> list[Patient]:
        """Brings each taker's copy up to date, and returns the takers that have changed."""
        record, changed = giver.record, []
        handovers = {one.fact.number: one for one in record.handovers}
        parcels = divide(giver.with_received(), record, giver.id)[1]
        for gave in [fact for fact in giver.facts if fact.kind == "gave"]:
            taker, number = self.register.patients.find(gave.other), gave.number + 1
            took = next((f for f in (taker.facts if taker else ()) if f.number == number), None)
            if taker is None or took is None:
                continue
            handover = handovers.get(gave.number)
            stays, values = handover.parcel if handover else (), parcels.get(gave.number, ())
            if (took.stays, taker.received.get(number)) != (stays, values):
                taker = self.open(taker.id)
                taker.received[number] = values
                taker.last = max(taker.last, giver.last)
                taker.replace(took, took._replace(stays=stays))
                changed.append(taker)
            if handover and taker is not giver and giver.assignments:
                changed += [taker] * self._pass_units(giver, taker, handover)
        return changed

    def _pass_units(self, giver: Patient, taker: Patient, handover: Handover) -> bool:
        """A moved stay takes the units that were given for it, and for no stay that remains."""
        move = handover.fact
        units = [unit for unit in giver.assignments if unit.number < move.number]
        gone = conclude(handover.gone if units else (), giver.last)
        spans = *gone.periods, *gone.episodes
        units = [u for u in units if any(start <= u.at <= end for start, end in spans)]
        going = [unit for unit in units if not _is_for(giver, handover, unit)]
        if going:
            self.open(taker.id).conclude()
            self._assignments.hand_over(giver, taker, going, merged=False)
        for unit in units:
            unit.number = max(unit.number, move.number + 1)
        if any(unit in giver.held for unit in units):
            self._assignments.conflict(giver, "stay_moved_away")
        return bool(going)


def _is_for(giver: Patient, handover: Handover, unit: Assignment) -> bool:
    """Says whether a stay that remains, and that was the holder's by then, explains a unit."""
    later = (one for one in giver.record.handovers if one.fact[:2] > handover.fact[:2])
    stays = [*giver.record.stays, *(stay for one in later for stay in one.gone)]
    rest = [stay for stay in stays if stay.acquired[1] <= unit.number]
    by = min(unit.at, handover.fact.recorded)
    return any(start <= unit.at and by <= end for start, end in conclude(rest, giver.last).periods)


def _under(known: Observations, name: str) -> Observations:
    return tuple(one._replace(under=one.under or name) for one in known)
