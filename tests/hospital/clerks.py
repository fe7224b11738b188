"""Turns what happens to a patient into the notes that people type, in either format.

Every mistake is put right in the end, and in a way that the messages show.
"""

from datetime import timedelta
from itertools import count
from typing import NamedTuple

from tests.hospital.clock import DAY, HOUR, MINUTE
from tests.hospital.lives import ICU, WARDS, Visit

OF_VISITS = {"began", "admitted", "moved", "ended", "died"}
OF_ORDERS = {"ordered", "edited", "replaced", "cancelled", "completed"}


class Note(NamedTuple):
    """A happening as it is typed, or the undoing of one. The first fields are a happening's."""

    what: str
    time: int
    visit: Visit
    place: str
    before: str = ""
    order: str = ""
    """The number of an order, or of a result."""
    score: int | None = None
    status: str = ""
    """A result is `final`, `preliminary`, `corrected`, `withdrawn` or `rejected`."""
    who: str = ""
    named: bool = True
    """Whether the message says which visit it is about."""
    is_news: bool = True
    """Whether the record is untrue until this note has been typed."""


class Clerk:
    """Keeps one patient's record. `later(time, note)` asks for a note to be typed at that time."""

    def __init__(self, life, random, habits, later):
        self._life, self._random, self._habits, self._later = life, random, habits, later
        self.births = {life.name: life.born}  # The birth date on each record that was used.
        self.untyped = []
        self._numbers, self._orders = count(1), set()
        self._alias, self._filed_under, self._put_right = "", {}, set()
        self._to_put_right = ""  # The note that the alias still needs: `merged` or `refiled`.
        self._opened, self._last_typed, self._last_seen = {}, life.now, None
        # A sender that cannot say when a thing happened must type it at once.
        self._gives_times = not any(h in habits for h in ("no_evn", "no_evn_6", "undated_place"))

    @property
    def id(self):
        """The id under which the patient's present course is filed."""
        return self._present(self._alias or self._life.name)

    @property
    def is_behind(self):
        """Whether the record is, for now, wrong about the patient's visits or orders."""
        return any(note.what != "scored" for note in self.untyped)

    @property
    def hides_a_whole_visit(self):
        """Whether a visit to the hospital has begun and ended, and neither has been typed."""
        began, ended = (
            {
                note.visit.number
                for note in self.untyped
                if note.what == what and note.visit.kind != "clinic"
            }
            for what in ("began", "ended")
        )
        return bool(began & ended)

    @property
    def is_misfiled(self):
        """Whether the present visit is on somebody else's record, and nobody has noticed."""
        return self._to_put_right == "refiled"

    def type(self, note):
        """Returns the note as it is sent, now that its time has come."""
        if note.is_news:
            self.untyped.remove(note)
        if note.what in ("merged", "refiled"):
            self._put_right.add(note.before)
        return note._replace(who=self._present(note.who))

    def witness(self, happening):
        note = Note(*happening)
        if self.is_misfiled and note.what in OF_VISITS - {"moved"}:
            self._identify(note.time)
        if note.what == "began":
            self._choose_record(note)
        note = note._replace(who=self._filed_under[note.visit.key])
        if note.time < 0:
            self._write(note.time, note._replace(order=note.order or "R-old", status="final"))
            self._opened[note.visit.key] = 0
        elif note.what in OF_VISITS:
            self._write_visit(note)
        elif note.what in OF_ORDERS:
            self._write_order(note)
        else:
            self._write_score(note)

    def idle(self, now, until):
        """Makes and mends mistakes in a spell during which nothing happens to the patient."""
        if now < 0 or until - now < 30 * MINUTE or self._last_typed > now + MINUTE:
            return
        life, show = self._life, self._habits.show
        made = now + self._between(2 * MINUTE, 10 * MINUTE)
        mended = made + self._between(MINUTE, 15 * MINUTE)
        if self._to_put_right:
            if not life.visit or self._random.random() < 0.4:
                self._identify(made)
        elif life.visit:
            note = Note("moved", made, life.visit, life.place, who=self.id)
            # With no date on a place, the undoing of a move would look like a move back.
            can_slip = life.visit.kind == "inpatient" and "undated_place" not in self._habits
            if can_slip and show("mistaken_transfer", 0.25):
                wrong = self._wrong_place(life.place)
                self._write(made, note._replace(place=wrong, before=life.place))
                self._write(mended, note._replace(what="move_undone", before=wrong))
            elif show("mistaken_discharge", 0.2):
                self._write(made, note._replace(what="ended"))
                self._write(mended, note._replace(what="end_undone"))
        elif until - now > DAY and show("mistaken_admission"):
            made, mended = made + 12 * HOUR, mended + 12 * HOUR
            number = f"X{life.name}-{next(self._numbers)}"
            visit = Visit(number, number, "inpatient", made)
            note = Note("began", made, visit, self._random.choice((ICU, *WARDS)), who=life.name)
            self._write(made, note)
            self._write(mended, note._replace(what="begin_undone"))

    def _present(self, who):
        return self._life.name if who in self._put_right else who

    def _between(self, least, most):
        return self._random.randint(least, most)

    def _wrong_place(self, place):
        return ICU if place != ICU and self._random.random() < 0.7 else "WARD-C"

    def _write(self, typed, note):
        if note.is_news:
            self.untyped.append(note)
            if note.what != "scored":
                self._last_typed = max(self._last_typed, typed)
        self._later(typed, note)

    def _choose_record(self, note):
        life = self._life
        if note.visit.kind != "clinic" and note.time == life.came:
            self._alias = self._to_put_right = ""
            is_possible = note.time >= 0 and not life.dialysis
            if is_possible and self._habits.show("temporary_id", 0.8):
                self._alias, self._to_put_right = f"UNK{note.visit.key}", "merged"
                guess = life.born.replace(year=life.born.year - 7, month=1, day=1)
                self.births[self._alias] = self._random.choice((None, guess))
            elif is_possible and self._habits.show("wrong_patient", 0.8):
                self._alias, self._to_put_right = f"OTHER{note.visit.key}", "refiled"
                self.births[self._alias] = life.born + timedelta(days=4_000)
        # A clinic that sees them between courses knows who they are.
        is_alias = self._to_put_right and (life.visit or note.visit.kind != "clinic")
        self._filed_under[note.visit.key] = self._alias if is_alias else life.name

    def _identify(self, time):
        life, what, self._to_put_right = self._life, self._to_put_right, ""
        self._write(time, Note(what, time, *self._last_seen, self._alias, who=life.name))

    def _is_named(self, habit, chance=1.0):
        return self.is_misfiled or not self._habits.show(habit, chance)

    def _write_visit(self, note):
        show, key = self._habits.show, note.visit.key
        typed = note.time + self._between(1, 20)
        self._last_seen = note.visit, note.place
        if not self.is_misfiled and self._gives_times and show("late", 0.35):
            typed += self._between(10 * MINUTE, 8 * HOUR)
        # Nothing can be typed into a visit before it is opened. Where only the present place is
        # sent, a move that was overtaken would never be heard of.
        if note.what == "admitted" or "present_place_only" in self._habits:
            typed = max(typed, self._last_typed + 1)
        typed = max(typed, self._opened.get(key, 0) + 1)
        if note.what in ("moved", "ended") and note.visit.kind == "inpatient":
            note = note._replace(named=self._is_named("unnamed_adt", 0.5))
        is_admission = note.what == "began" and note.visit.kind == "inpatient"
        if is_admission and typed < note.time + MINUTE and show("wrong_ward"):
            # With no times, a wrong admission to the ICU would look like a short stay there.
            wrong = self._wrong_place(note.place) if self._gives_times else "WARD-C"
            self._write(typed, note._replace(place=wrong))
            typed += self._between(MINUTE, 3 * MINUTE)
        if note.what in ("began", "admitted"):
            self._opened[key] = typed
        self._write(typed, note)
        if note.what in ("ended", "died"):
            self._write_afterwards(typed, note._replace(named=True, is_news=False))

    def _write_afterwards(self, typed, ending):
        if self._habits.show("billing", 0.7):
            time = typed + self._between(HOUR, 10 * DAY)
            self._write(time, ending._replace(what="billed", time=time))
        order = self._life.order
        has_gone = not self._life.visit and ending.visit.kind == "inpatient"
        if has_gone and order in self._orders and self._habits.show("order_edited_afterwards"):
            time = typed + self._between(5 * MINUTE, 6 * HOUR)
            self._write(time, ending._replace(what="edited", time=time, order=order))

    def _write_order(self, note):
        if note.what in ("ordered", "replaced"):
            self._orders.add(note.order)
        self._write(note.time + 1, note._replace(named=self._is_named("unnamed_orders")))

    def _write_score(self, note):
        show, right = self._habits.show, note.score
        wrong, typed = (right + self._between(1, 24)) % 25, note.time + self._between(1, 20)
        note = note._replace(named=self._is_named("unnamed_results"))
        if not self.is_misfiled and show("late", 0.3):
            typed += self._between(10 * MINUTE, 5 * HOUR)
        if show("preliminary_score", 0.4):
            words = [("preliminary", wrong), ("final", right)]
        elif show("corrected_score", 0.4):
            words = [("final", wrong), ("corrected", right)]
        elif show("refiled_score", 0.4):
            words = [("final", wrong), ("withdrawn", None), ("final", right)]
        else:
            words = [("final", right)]
        self._write_result(typed, note, words)
        # These two are scores that the patient never had.
        false = note._replace(time=note.time + 2 * MINUTE)
        if show("withdrawn_score", 0.4):
            self._write_result(typed + 2 * MINUTE, false, [("final", wrong), ("withdrawn", None)])
        elif show("rejected_sample", 0.4):
            words = [("preliminary", wrong), ("rejected", None)]
            self._write_result(typed + 2 * MINUTE, false, words)

    def _write_result(self, typed, note, words):
        number = f"R{self._life.name}-{next(self._numbers)}"
        for status, score in words:
            self._write(typed, note._replace(order=number, status=status, score=score))
            typed += self._random.choice((2, 5, 20, 150)) * MINUTE
