"""Runs a hospital: its patients live, their clerks type, and one pool listens, all on one clock."""

import heapq
import json
from functools import partial
from itertools import count
from random import Random

from tests.hospital import fhir, hl7, truth
from tests.hospital.clerks import Clerk
from tests.hospital.clock import DAY, HOUR, MINUTE, iso
from tests.hospital.habits import Habits
from tests.hospital.lives import Happening, Life

SENDERS = {"hl7": hl7.Sender, "fhir": fhir.Sender}


class Patient:
    """A life, with those who write it down and what a judge has found wrong."""

    def __init__(self, hospital, name, start):
        random = self.random = Random(f"{hospital.seed}/{name}")
        habits = self.habits = Habits(random, hospital.speaks, hospital.without)
        if habits.show("census"):
            start = -random.randint(10, 15 * 60) * MINUTE
        # No happening falls on the very second of the census.
        start += 30
        bed_is_ready = partial(hospital.bed_is_ready, self)
        self.life = Life(name, random, habits, start, bed_is_ready, hospital.cuts_lives_short)
        self.clerk = Clerk(self.life, random, habits, partial(hospital.have_typed, self))
        self.sender = SENDERS[hospital.speaks](name, self.clerk.births, random, habits)
        self.was_listed = False
        self.story = []  # Each line has a time, a label, and a happening, a message or a text.
        self.faults = {}  # The length of the story when each kind of fault was first found.

    @property
    def id(self):
        return self.sender.subject(self.clerk.id)

    @property
    def ids(self):
        return [self.sender.subject(who) for who in self.clerk.births]

    def retell(self):
        """Returns the story as far as the first fault."""
        lines = [f"{self.life.name}, born {self.life.born}: {', '.join(sorted(self.habits.met))}"]
        for time, label, told in self.story[: min(self.faults.values(), default=None)]:
            if isinstance(told, Happening):
                what, _, visit, *details = told
                words = [what, visit.number, visit.kind, *details]
                told = " ".join(str(word) for word in words if word not in ("", None))
            elif told.startswith("{"):
                told = _compact(json.loads(told))
            lines.append(f"  {iso(time)[5:19]} {label:6} {told}".replace("\r", " ¶ "))
        return "\n".join(lines)


def _compact(value):
    """Writes FHIR without its punctuation and its years."""
    if isinstance(value, list):
        return f"[{'; '.join(map(_compact, value))}]"
    if isinstance(value, dict):
        return " ".join(
            f"{key}={_compact(one)}" if isinstance(one, str) and "Z" in one else _compact(one)
            for key, one in value.items()
        )
    return str(value).removeprefix("2026-")


class Hospital:
    """A judge is a subclass, which sets `feed` and `product` and fills in the last methods."""

    cuts_lives_short = False

    def __init__(self, seed, speaks, patients, without=()):
        self.seed, self.speaks, self.without = seed, speaks, without
        self.random, self.now, self.messages, self.checks = Random(seed), -DAY, 0, 0
        self._agenda, self._turns, self.unforeseeable = [], count(), set()
        self.patients = [
            Patient(self, f"P{n}", self.random.randint(1, 60 * patients) * MINUTE)
            for n in range(patients)
        ]

    def run(self):
        self.at(0, self._take_census)
        for patient in self.patients:
            self.at(patient.life.now, self._live, patient, patient.life.unfold())
        while self._agenda:
            self.now, _, action, arguments = heapq.heappop(self._agenda)
            if self.now >= 0:
                self.product.let_time_pass(self.now)
                self.time_has_passed()
            action(*arguments)
        return self

    def at(self, time, action, *arguments):
        assert time >= self.now
        heapq.heappush(self._agenda, (time, next(self._turns), action, arguments))

    def have_typed(self, patient, time, note):
        self.at(time, self._type, patient, note)

    def tell(self, patient, kind, time, **data):
        patient.story.append((self.now, "event", f"{kind} {patient.id} at {iso(time)} {data}"))
        self.product.tell(kind, patient.id, time, self.now, **data)

    def convict(self, patient, kind, why):
        if kind not in patient.faults:
            patient.story.append((self.now, "FAULT", f"{kind}: {why}"))
            patient.faults[kind] = len(patient.story)

    def _live(self, patient, unfolding):
        if self.now > 0:
            self.look_at(patient)
        for step in unfolding:
            if not isinstance(step, Happening):
                patient.clerk.idle(self.now, step)
                self.at(step, self._live, patient, unfolding)
                return
            patient.story.append((self.now, "life", step))
            patient.clerk.witness(step)
        # By the last look, even the slowest clerk and the latest bill are done.
        patient.clerk.idle(self.now, self.now + 2 * HOUR)
        for wait in (2 * HOUR, 12 * DAY):
            self.at(max(self.now, 0) + wait, self.look_at, patient)

    def _type(self, patient, note):
        random, show = patient.random, patient.habits.show
        messages = patient.sender.write(patient.clerk.type(note), self.now)
        if self.now < 0:
            return
        for message in messages:
            self._send(patient, "sent", message)
            again = self.now + random.randint(MINUTE, 12 * HOUR)
            if show("resent", 0.25):
                self.at(again, self._send_again, patient, message)
            elif show("restamped", 0.25):
                self.at(again, self._send_again, patient, patient.sender.restamp(message, again))
        self.has_heard()

    def _send(self, patient, label, message):
        self.messages += 1
        patient.story.append((self.now, label, message))
        self.product.hear(message, self.now)

    def _send_again(self, patient, message):
        self._send(patient, "again", message)
        self.has_heard()

    def _take_census(self):
        """Sends what `allocator reconcile` would, in its order, for an empty pool."""
        for patient in self.patients:
            life = patient.life
            if self.is_listed(life):
                patient.was_listed = True
                if self.feed.has_bed(life):
                    self.tell(patient, "assignment.recorded", 0, category="open")
                    self.tell(patient, "patient.priority_updated", 0, in_unit=True)
                score = {} if life.score is None else {"sofa": life.score}
                values = {"age": truth.age(life, 0)} | score
                self.tell(patient, "patient.arrived", 0, attributes=values)

    def is_listed(self, life):
        return self.feed.needs(life)

    def bed_is_ready(self, patient):
        return patient.random.random() < 0.5

    def time_has_passed(self):
        """Is called before each thing that anybody does."""

    def has_heard(self):
        """Is called after the messages of each note."""

    def look_at(self, patient):
        """Is called at the end of each quiet spell in a life, and after the life's last one."""
