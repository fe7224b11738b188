"""Compares a pool with the truth: its needs and values, its beds, and its doses."""

from collections import Counter
from dataclasses import dataclass, field
from functools import partial

from tests.hospital import truth
from tests.hospital.clock import DAY, HOUR, MINUTE
from tests.hospital.product import Product
from tests.hospital.running import Hospital

PATIENTS_IN_A_HOSPITAL = 200


class Needs(Hospital):
    """The pool has no units. Whenever a patient's record is up to date, it must agree."""

    faults = ("need", "value")
    cuts_lives_short = True

    def __init__(self, feed, *arguments):
        super().__init__(*arguments)
        self.feed = truth.FEEDS[feed]
        self.product = Product(self.feed.keys)

    def look_at(self, patient):
        life, clerk = patient.life, patient.clerk
        if clerk.is_behind or clerk.is_misfiled or self.feed.is_unclear(life, self.now):
            return
        self.checks += 1
        found = {name: self.product.values_if_in_need(name) for name in patient.ids}
        in_need = [name for name, values in found.items() if values is not None]
        expected = [patient.id] if self.feed.needs(life) else []
        if in_need != expected:
            self.convict(patient, "need", f"expected {expected}, got {in_need}")
        elif expected and not clerk.untyped:
            self._compare(patient, found[patient.id])

    def _compare(self, patient, values):
        life = patient.life
        # A score from before the feed reaches the pool only through the census.
        was_told = life.score is not None and (life.scored > 0 or patient.was_listed)
        score = life.score if was_told else None
        if values.get("sofa") != score:
            self.convict(patient, "value", f"expected sofa {score}, got {values.get('sofa')}")
        ages = {truth.age(life, life.came), truth.age(life, self.now)}
        if patient.clerk.id == life.name and values.get("age") not in ages:
            self.convict(patient, "value", f"expected age in {ages}, got {values.get('age')}")


@dataclass
class Unit:
    patient: object
    course: int
    expires: float | None


class WithRounds(Hospital):
    """Rounds run between the messages, and `units` follows the published events alone."""

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.units, self._owners = {}, {}

    def has_heard(self):
        self.read_published()
        if self.random.random() < 0.7:
            self.product.hold_round(self.now)
            self.read_published()

    def time_has_passed(self):
        self.read_published()

    def look_at(self, patient):
        self.has_heard()

    def read_published(self):
        changed = []
        for kind, name, subject, data in self.product.published():
            if not subject:
                continue
            patient = self._owner(subject)
            changed.append(patient)
            told = {key: data[key] for key in ("round", "reason") if data.get(key)}
            patient.story.append((self.now, "pool", f"{kind} {subject} {told}"))
            if kind == "assignment.made":
                self.units[name] = Unit(patient, patient.life.courses, data["expires_at"])
                if data["round"] is not None:
                    self.round_has_served(patient)
            elif kind == "assignment.confirmed":
                self.units[data["assignment"]].expires = None
            elif kind == "assignment.released":
                del self.units[data["assignment"]]
        for patient in changed:
            self.has_changed(patient)

    def round_has_served(self, patient):
        raise NotImplementedError

    def has_changed(self, patient):
        """Is called when all that a step published about a patient has been read."""

    def _owner(self, subject):
        if subject not in self._owners:
            self._owners = {name: one for one in self.patients for name in one.ids}
        return self._owners[subject]


class Beds(WithRounds):
    """The ICU takes whomever the pool offers a bed, and mostly nobody answers the offer."""

    faults = ("given away", "kept")
    BEDS = 4

    def __init__(self, records_occupants, seed, speaks, patients, without=()):
        # Only a pool that records occupants can count a bed that it did not give.
        super().__init__(seed, speaks, patients, {*without, *["crash"] * (not records_occupants)})
        self.feed = truth.FEEDS["orders+leaving"]
        keys = self.feed.keys | ({"record_occupants": True} if records_occupants else {})
        self.product = Product(keys, units=self.BEDS, offer_expires_after="3h", retry_after="30m")
        self._excused = set()

    def is_listed(self, life):
        return life.wants_bed or life.has_bed

    def bed_is_ready(self, patient):
        if self.now < 0:
            # Whoever is promised a bed must be in it by the census, which lists only those.
            return patient.random.random() < 0.3 and self.now < -HOUR
        for name, unit in self.units.items():
            # The way from the emergency department may take most of an hour.
            will_last = unit.expires is None or unit.expires > self.now + HOUR
            if unit.patient is patient and will_last and not patient.clerk.is_behind:
                if unit.expires is not None and patient.random.random() < 0.3:
                    self.tell(patient, "assignment.accepted", self.now, assignment=name)
                return True
        return False

    def round_has_served(self, served):
        self.checks += 1
        holders = {unit.patient for unit in self.units.values()}
        overlooked = [
            one
            for one in self.patients
            if one.life.has_bed and one not in holders and one not in self._excused
        ]
        if len(self.units) + len(overlooked) <= self.BEDS:
            return
        # The pool could not know of these. Their beds are lost through no fault of its own.
        self._excused.update(one for one in overlooked if one.clerk.is_behind)
        overlooked = [one for one in overlooked if one not in self._excused]
        if len(self.units) + len(overlooked) > self.BEDS:
            for one in overlooked:
                self.convict(one, "given away", f"they lie in the bed offered to {served.id}")

    def time_has_passed(self):
        self.read_published()
        self._excused = {one for one in self._excused if one.life.has_bed}
        for unit in self.units.values():
            life = unit.patient.life
            could_be_theirs = self.is_listed(life) or truth.may_yet_be_admitted(life, self.now)
            if not could_be_theirs and not unit.patient.clerk.is_behind:
                self.convict(unit.patient, "kept", "they neither want nor have the bed")


class Doses(WithRounds):
    """Doses come one at a time, and nurses chart them loosely. A course has one dose at most."""

    faults = ("two doses",)

    def __init__(self, feed, seed, speaks, patients, without=()):
        # A dose for an admission that never was would belong to no course.
        super().__init__(seed, speaks, patients, {*without, "mistaken_admission"})
        self.feed, self._charted = truth.FEEDS[feed], set()
        self.product = Product(self.feed.keys, resource="consumable")
        for _ in range(patients):
            span = patients * HOUR if self.random.random() < 0.6 else patients * HOUR + 20 * DAY
            self.at(self.random.randint(1, span), self._deliver)

    def _deliver(self):
        self.product.tell("supply.added", "", self.now, self.now, units=1)
        self.has_heard()

    def look_at(self, patient):
        if self.feed.needs(patient.life) and patient.random.random() < 0.05:
            self._give(patient, self.now)  # The ward had a dose of its own.
        self.has_heard()

    def round_has_served(self, patient):
        self.checks += 1
        life = patient.life
        if life.visit or self.now < life.now + 25 * MINUTE:
            time = self.now + patient.random.randint(-30 * MINUTE, 30 * MINUTE)
            self._give(patient, max(time, life.came + MINUTE, 1))

    def _give(self, patient, time):
        if (course := (patient, patient.life.courses)) not in self._charted:
            self._charted.add(course)
            typed = max(time, self.now) + patient.random.randint(1, 3 * HOUR)
            self.at(typed, self._chart, patient, time)

    def _chart(self, patient, time):
        self.tell(patient, "assignment.recorded", time, category="open")
        self.has_heard()

    def has_changed(self, patient):
        doses = Counter(unit.course for unit in self.units.values() if unit.patient is patient)
        for course, count in doses.items():
            if count > 1 and patient.clerk.hides_a_whole_visit and not patient.faults:
                # On the record, the visits before and after it are two courses.
                self.unforeseeable.add((patient, course))
            elif count > 1 and (patient, course) not in self.unforeseeable:
                self.convict(patient, "two doses", f"{count} count against one course")


TRIALS = {name: partial(Needs, name) for name in truth.FEEDS} | {
    "beds": partial(Beds, False),
    "beds-recorded": partial(Beds, True),
    "doses-ordered": partial(Doses, "orders"),
    "doses-inpatients": partial(Doses, "only-inpatients"),
}


@dataclass
class Verdict:
    faults: Counter = field(default_factory=Counter)
    """How many patients met each kind of fault."""
    habits: Counter = field(default_factory=Counter)
    """How many patients met each habit."""
    messages: int = 0
    checks: int = 0
    """How many times a patient was compared with the truth, or a round served somebody."""
    unforeseeable: int = 0
    """How many courses had a second dose while the feed had yet to tell of a visit in between."""
    stories: list[str] = field(default_factory=list)
    """The shortest stories that end in a fault."""


def judge(trial, speaks, patients, seed=1, without=(), stories=3):
    """Runs as many hospitals as it takes to have so many patients."""
    verdict = Verdict()
    for first in range(0, patients, PATIENTS_IN_A_HOSPITAL):
        size = min(PATIENTS_IN_A_HOSPITAL, patients - first)
        hospital = TRIALS[trial](f"{seed}/{trial}/{speaks}/{first}", speaks, size, without).run()
        verdict.messages += hospital.messages
        verdict.checks += hospital.checks
        verdict.unforeseeable += len(hospital.unforeseeable)
        verdict.faults.update(dict.fromkeys(hospital.faults, 0))
        for patient in hospital.patients:
            verdict.faults.update(patient.faults.keys())
            verdict.habits.update(patient.habits.met)
            if patient.faults and stories:
                verdict.stories.append(patient.retell())
        verdict.stories = sorted(verdict.stories, key=len)[:stories]
    return verdict
