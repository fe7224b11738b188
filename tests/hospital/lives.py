"""What really happens to a patient. Nothing here knows of messages or of a pool's rules."""

from datetime import timedelta
from itertools import count
from typing import NamedTuple

from tests.hospital.clock import DAY, FEED_STARTS, HOUR, MINUTE

ICU, THEATRE, WARDS, BAYS = "ICU", "THEATRE", ("WARD-A", "WARD-B"), ("ED-1", "ED-2")


class Visit(NamedTuple):
    key: str
    """Its first number, which tells it from other visits even after it is renumbered."""
    number: str
    kind: str
    """One of `emergency`, `inpatient` and `clinic`."""
    began: int
    follows: str = ""
    """The key of the emergency visit that led to this admission."""


class Happening(NamedTuple):
    what: str
    time: int
    visit: Visit
    place: str
    before: str = ""
    """The place that a move was from, or the order that a new one replaces."""
    order: str = ""
    score: int | None = None


class Life:
    """One patient. The attributes say how things stand with them at `now`.

    A course is the time from coming to the hospital until going home, under however many visits.
    `bed_is_ready()` says whether the ICU will take them now.
    """

    def __init__(self, name, random, habits, start, bed_is_ready, cut_short):
        self.name, self.now, self._random, self._habits = name, start, random, habits
        self.born = FEED_STARTS.date() - timedelta(days=random.randint(7_000, 33_000))
        self._bed_is_ready, self._numbers = bed_is_ready, count(1)
        self._steps_left = random.randint(2, 24) if cut_short else 1_000
        self.visit = self.last_visit = self.dialysis = self.echo = None
        self.place, self.dead = "", False
        self.courses, self.came, self.left_emergency = 0, None, None
        self._forget_course()

    def _forget_course(self):
        self.wants_bed = False
        self.has_bed = False  # They lie in the ICU, or have gone from there to theatre.
        self.bed_was_ordered = False
        self.order = ""  # The open order for the bed that they want or have.
        self.forgotten_order = False  # An order for a bed that they have left is still open.
        self.left_icu = None  # When they last left the ICU, if that was under the present visit.
        self.score = self.scored = None

    def unfold(self):
        """Yields each happening, and between them the time until which nothing will happen."""
        habits = self._habits
        if self.now >= 0 and habits.show("earlier_stay"):
            yield from self._open("inpatient", WARDS[0])
            yield from self._pause(HOUR, 5 * HOUR)
            yield from self._take_score()
            yield from self._pause(HOUR, DAY)
            yield from self._end()
            self._forget_course()
            yield from self._pause(3 * DAY, 21 * DAY)
        if self.now >= 0 and habits.show("earlier_clinic"):
            self.echo = self._visit("clinic")
            yield Happening("began", self.now, self.echo, "CLINIC")
            yield from self._pause(5 * MINUTE, HOUR)
            yield Happening("scored", self.now, self.echo, "CLINIC", score=self._any_score())
            yield from self._pause(5 * MINUTE, HOUR)
            yield from self._end_echo("CLINIC")
            yield from self._pause(3 * DAY, 21 * DAY)
        if habits.show("dialysis"):
            self.dialysis = self._visit("clinic")
            yield Happening("began", self.now, self.dialysis, "RENAL")
            yield from self._pause(2 * HOUR, 3 * HOUR if self.now < 0 else 5 * DAY)
        yield from self._course()
        if not self.visit and not self.dead and habits.show("readmission"):
            yield from self._pause(2 * DAY, 9 * DAY)
            yield from self._course()

    def _course(self):
        if self._random.random() < 0.65:
            yield from self._open("emergency", BAYS[0])
        else:
            yield from self._open("inpatient", ICU if self._habits.show("crash", 0.3) else WARDS[0])
        while self.visit and self._steps_left:
            self._steps_left -= 1
            yield from self._pause(10 * MINUTE, HOUR if self.wants_bed else 3 * HOUR)
            yield from self._next_step()()

    def _next_step(self):
        random, in_emergency = self._random, self.visit.kind == "emergency"
        if self.wants_bed and random.random() < 0.6 and self._bed_is_ready():
            return self._enter_icu
        if not self.has_bed and self._habits.show("crash", 0.12):
            return self._enter_icu
        weights = {self._take_score: 5, self._move: 2, self._go_home: 1, self._die: 0.2}
        if self.wants_bed:
            weights |= {self._edit_order: 1, self._cancel_order: 1, self._replace_order: 0.7}
            weights |= {self._go_home: 0.5, self._rest: 6}
        elif self.has_bed:
            weights |= {self._move: 5, self._die: 0.5, self._edit_order: 0.5 * bool(self.order)}
        else:
            weights |= {self._order_bed: 5, self._go_home: 2}
        if in_emergency:
            weights |= {self._admit_to_ward: 5, self._move: 1}
        elif "echo" in self._habits:
            weights[self._have_echo] = 2
        if self.dialysis:
            weights[self._end_dialysis] = 1.5
        return random.choices(list(weights), list(weights.values()))[0]

    def _pause(self, least, most):
        until = self.now + self._random.randint(least // MINUTE, most // MINUTE) * MINUTE
        yield until
        self.now = until

    def _rest(self):
        yield from ()

    def _number(self, letter):
        return f"{letter}{self.name}-{next(self._numbers)}"

    def _visit(self, kind, follows=""):
        number = self._number("V")
        return Visit(number, number, kind, self.now, follows)

    def _happening(self, what, **details):
        return Happening(what, self.now, self.visit, self.place, **details)

    def _open(self, kind, place):
        self.courses, self.came = self.courses + 1, self.now
        yield from self._begin(kind, place)

    def _begin(self, kind, place, follows=""):
        self.visit, self.left_icu = self._visit(kind, follows), None
        self._lie_in(place)
        yield self._happening("began")

    def _end(self, what="ended"):
        happening = self._happening(what)
        if self.visit.kind == "emergency" and what == "ended":
            self.left_emergency = self.now
        self.last_visit, self.visit, self.place, self.has_bed = self.visit, None, "", False
        yield happening

    def _lie_in(self, place):
        if place == ICU:
            self.bed_was_ordered = self.bed_was_ordered if self.has_bed else self.wants_bed
            self.has_bed, self.wants_bed, self.left_icu = True, False, None
        elif self.place == ICU:
            self.left_icu = self.now
        self.has_bed &= place in (ICU, THEATRE)
        self.place = place

    def _go_to(self, place):
        before = self.place
        self._lie_in(place)
        yield self._happening("moved", before=before)

    def _admit_to_ward(self):
        yield from self._admit(self._random.choice(WARDS))

    def _admit(self, place):
        """Takes the patient from the emergency department to a bed."""
        emergency, bay = self.visit, self.place
        if self._habits.show("gap"):
            yield from self._end()
            yield from self._pause(2 * MINUTE, 55 * MINUTE)
            yield from self._begin("inpatient", place, emergency.key)
        # If the feed began within an overlap, its end would look like the patient going home.
        elif self.now >= 0 and self._habits.show("overlap"):
            yield from self._begin("inpatient", place, emergency.key)
            yield from self._pause(5 * MINUTE, 90 * MINUTE)
            yield Happening("ended", self.now, emergency, bay)
        else:
            number = self._number("V") if self._habits.show("renumbered") else emergency.number
            self.visit = emergency._replace(kind="inpatient", number=number)
            self._lie_in(place)
            yield self._happening("admitted", before=bay)

    def _enter_icu(self):
        yield from self._admit(ICU) if self.visit.kind == "emergency" else self._go_to(ICU)
        if self.order and self._habits.show("order_completed"):
            yield from self._pause(5 * MINUTE, 20 * MINUTE)
            yield from self._close_order("completed")

    def _move(self):
        if self.visit.kind == "emergency":
            places = BAYS
        elif self.has_bed:
            places = (*WARDS, THEATRE, ICU, ICU)
        else:
            places = (*WARDS, THEATRE)
        had_bed = self.has_bed
        yield from self._go_to(self._random.choice([p for p in places if p != self.place]))
        if had_bed and not self.has_bed and self.order:
            if self._habits.show("order_left_open"):
                self.order, self.forgotten_order = "", True
            else:
                yield from self._pause(5 * MINUTE, 20 * MINUTE)
                yield from self._close_order("completed")

    def _go_home(self):
        yield from self._end()
        fit = self.last_visit.kind == "inpatient" and not self.wants_bed
        if fit and self._habits.show("rehabilitation", 0.5):
            self.order, self.forgotten_order = "", self.forgotten_order or bool(self.order)
            yield from self._pause(5 * MINUTE, 50 * MINUTE)
            yield from self._begin("inpatient", "REHAB")
        else:
            self._forget_course()

    def _die(self):
        self.dead, self.dialysis = True, None
        self._forget_course()
        yield from self._end("died")

    def _any_score(self):
        return self._random.choice([n for n in range(25) if n != self.score])

    def _take_score(self):
        self.score, self.scored = self._any_score(), self.now
        yield self._happening("scored", score=self.score)

    def _order_bed(self):
        self.wants_bed, self.order = True, self._number("O")
        yield self._happening("ordered", order=self.order)

    def _edit_order(self):
        yield self._happening("edited", order=self.order)

    def _replace_order(self):
        before, self.order = self.order, self._number("O")
        yield self._happening("replaced", order=self.order, before=before)

    def _cancel_order(self):
        self.wants_bed = False
        yield from self._close_order("cancelled")

    def _close_order(self, how):
        order, self.order = self.order, ""
        yield self._happening(how, order=order)

    def _have_echo(self):
        self._habits.show("echo")
        self.echo = self._visit("clinic")
        yield Happening("began", self.now, self.echo, "ECHO")
        yield from self._pause(10 * MINUTE, HOUR)
        yield from self._end_echo("ECHO")

    def _end_echo(self, place):
        visit, self.echo = self.echo, None
        yield Happening("ended", self.now, visit, place)

    def _end_dialysis(self):
        visit, self.dialysis = self.dialysis, None
        yield Happening("ended", self.now, visit, "RENAL")
