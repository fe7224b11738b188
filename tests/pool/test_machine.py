"""No sequence of events, repeats and restarts breaks the ledger."""

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule

from allocator.policy.fields import SECOND
from allocator.pool.history import records
from allocator.pool.view import View
from tests.pool.ward import Ward, event, repeatable, with_reserve

PATIENTS = st.sampled_from("abcd")
DELAYS = st.sampled_from([0, 0, 0, 1, 4, 12])
STAYS = st.sampled_from([{}, {}, {"stay": "x"}, {"stay": "y"}])
VALUES = st.fixed_dictionaries(
    {"sofa": st.sampled_from([3, 1, 2, 4, 5, None, 99]), "worker": st.booleans()}
)
SECTIONS = st.fixed_dictionaries(
    {
        "units": st.sampled_from([2, 1, 3]),
        "categories": st.sampled_from(
            [
                with_reserve(50, spill_after="2s"),
                with_reserve(30, name="staff"),
                [{"name": "open", "share": "100%"}],
            ]
        ),
        "offer_expires_after": st.sampled_from([None, "6s"]),
        "rounds": st.sampled_from(["cumulative", "separate"]),
        "max_wait": st.sampled_from([None, "15s"]),
        "priority": st.sampled_from([[{"lowest": "sofa"}], ["lottery"]]),
        "lottery": st.sampled_from([{}, {"draw": "each_round", "per_category": True}]),
    }
)


class Hospital(RuleBasedStateMachine):
    """Runs two pools on the same events. Only the first is ever restarted."""

    @initialize(
        resource=st.sampled_from(["reusable", "consumable"]),
        sections=SECTIONS,
        crowd=st.lists(VALUES, min_size=3, max_size=3),
    )
    def open(self, resource, sections, crowd):
        self.resource, self.stock, self.stock_set = resource, sections["units"], False
        self.wards = [Ward(resource=resource, **sections) for _ in range(2)]
        self.ward, self.sent = self.wards[0], []
        for patient, values in zip("abc", crowd, strict=True):
            self.send("patient.arrived", patient, attributes=values)
        self.run_a_round(1, True)

    def send(self, kind, patient="", delay=0, **data):
        time = self.ward.now + 1 - delay
        self.sent.append(event(kind, patient, time, str(len(self.sent)), **data))
        for ward in self.wards:
            ward.now += 1
            ward.deliver(self.sent[-1])

    @rule(patient=PATIENTS, delay=DELAYS, values=VALUES, stay=STAYS)
    def arrive(self, patient, delay, values, stay):
        self.send("patient.arrived", patient, delay, attributes=values, **stay)

    @rule(patient=PATIENTS, delay=DELAYS, values=VALUES)
    def update(self, patient, delay, values):
        self.send("patient.priority_updated", patient, delay, attributes=values)

    @rule(patient=PATIENTS, delay=DELAYS, stay=STAYS, cancel=st.booleans())
    def depart(self, patient, delay, stay, cancel):
        kind = "patient.departure_cancelled" if cancel else "patient.departed"
        self.send(kind, patient, delay, **stay)

    @rule(patient=PATIENTS, delay=DELAYS, answer=st.sampled_from(["accepted", "declined"]))
    def answer(self, patient, delay, answer):
        self.send(f"assignment.{answer}", patient, delay)

    @rule(patient=PATIENTS, delay=DELAYS, category=st.sampled_from(["open", "workers"]))
    def record(self, patient, delay, category):
        self.send("assignment.recorded", patient, delay, category=category)

    @rule(patient=PATIENTS, other=PATIENTS, delay=DELAYS)
    def merge(self, patient, other, delay):
        self.send("patient.merged", patient, delay, replaces=other)

    @rule(units=st.integers(0, 4))
    def restock(self, units):
        if self.resource == "reusable":
            self.send("capacity.set", units=units)
            self.stock, self.stock_set = units, True
        else:
            self.send("supply.added", units=units - 1)
            self.stock += units - 1

    @rule(choice=st.integers(0, 50))
    def repeat(self, choice):
        self.ward.deliver(self.sent[choice % len(self.sent)])

    @rule(after=st.sampled_from([1, 3, 8]), checked=st.booleans())
    def run_a_round(self, after, checked):
        for ward in self.wards:
            ward.expire(after)
        holders, free = self.ward.holders(), max(0, self.stock - len(self.published_units()))
        served, _ = (ward.round(0, checked) for ward in self.wards)
        assert len(served) <= free
        assert not served.keys() & holders.keys()
        now = self.ward.holders()
        assert now.keys() == holders.keys() | served.keys() and now.items() >= served.items()
        assert now == holders | served or self.ward.pool.policy.rounds == "cumulative"
        assert not self.ward.pool.has_work(self.ward.at)

    @rule(sections=SECTIONS)
    def change_the_policy(self, sections):
        holders, waiting = self.ward.holders(), self.ward.waiting()
        for ward in self.wards:
            ward.adopt(resource=self.resource, **sections)
        assert (self.ward.holders(), self.ward.waiting()) == (holders, waiting)
        if self.resource == "reusable" and not self.stock_set:
            self.stock = sections["units"]

    @rule()
    def publish_offers_too_late(self):
        offers = [(made["patient"], made["id"]) for made in self.ward.published("assignment.made")]
        for ward in self.wards:
            ward.take(records.Unseen, offers=offers[-1:])

    @rule(from_snapshot=st.booleans())
    def restart(self, from_snapshot):
        if from_snapshot:
            self.wards[1].pool.run_checks(self.ward.at)
            self.wards[1].collect()
            self.ward.restart_from_snapshot()
        else:
            self.ward.restart_from_history()

    def published_units(self):
        """The patient and category of each unit in use, by the assignments topic alone."""
        units = {}
        for one in self.ward.published(
            "assignment.made", "assignment.moved", "assignment.released"
        ):
            unit = one["patient"], one["category"]
            if one["kind"] == "assignment.made":
                units[one["id"]] = unit
            elif one["kind"] == "assignment.moved":
                assert units[one["assignment"]] == (one["patient"], one["previous_category"])
                units[one["assignment"]] = unit
            else:
                assert units.pop(one["assignment"]) == unit
        return units

    @invariant()
    def restarts_and_repeats_change_no_byte(self):
        assert self.ward.outputs == self.wards[1].outputs
        assert self.ward.pool.trail == self.wards[1].pool.trail

    @invariant()
    def the_assignments_topic_tells_who_holds_what(self):
        patients = self.ward.pool.ledger.patients.values()
        units = [a for one in patients for a in one.assignments if a.state != "ended"]
        assert self.published_units() == {unit.id: (unit.patient, unit.category) for unit in units}
        assert sum(View(self.ward.pool).free().values()) == max(0, self.stock - len(units))

    @invariant()
    def nobody_has_two_units_unless_the_world_said_so_and_it_was_flagged(self):
        known = self.ward.pool.ledger.patients
        flags = self.ward.published("conflict.flagged")
        excused = {
            known.find(flag["patient"]).id
            for flag in flags
            if flag["conflict"] in ("two_units", "already_served")
        }
        assert {one.id for one in known.values() if len(one.held) > 1} <= excused

    @invariant()
    def whoever_needs_the_pool_holds_waits_or_was_told_otherwise(self):
        known, waiting = self.ward.pool.ledger.patients, self.ward.waiting()
        told = {
            known.find(one["patient"]).id
            for one in self.ward.published("assignment.released", "patient.timed_out")
            if one.get("reason", "expired") in ("declined", "expired")
        } | {known.find(e.patient).id for e in self.sent if e.kind == "assignment.declined"}
        for patient in known.values():
            own = [e for e in self.sent if e.patient and known.find(e.patient) is patient]
            left = [e.time for e in own if e.kind == "patient.departed"]
            # A dose may be charted after the patient has left.
            charted = left and self.resource == "consumable"
            arrivals = ("patient.arrived", *(() if charted else ("assignment.recorded",)))
            came = [e.time for e in own if e.kind in arrivals]
            present = bool(patient.held) + (patient.id in waiting)
            assert present <= (patient.presence.start is not None)
            if max(came, default=-SECOND) > max(left, default=0):
                assert present or patient.id in told


TestHospital = Hospital.TestCase
TestHospital.settings = settings(repeatable, max_examples=150, stateful_step_count=30)
