"""Days in a hospital, in HL7 and in FHIR, and who waits at the end of each."""

import json
import random
from pathlib import Path

import pytest

from allocator.cli.decode import review
from allocator.feeds.splitting import Message
from allocator.pool.history.format1.ledger import Format1Ledger
from allocator.pool.machine import Pool
from tests.feeds.siblings import ORDERED, ORDERS, SIBLINGS, UNIT, moves, versions
from tests.feeds.telling import DAY, P1, T1, Listener, adt, encoded, orc, orm, oru, request, visit
from tests.feeds.twins import TWINS
from tests.feeds.visit_siblings import VISIT_SIBLINGS
from tests.feeds.visit_twins import NO_TWIN, VISIT_TWINS

FIRST = {
    name: told
    for file in ("stories.json", "visits.json")
    for name, told in json.loads(Path(__file__).with_name(file).read_text()).items()
}
for name in "repeated-hour", "repeated-hour-2", "restamped", "restamped-2":
    # Only the order of receipt can settle these, and a new control id makes another message.
    FIRST[name] |= {"in_order": True, "resent": False}
TWINNED = TWINS | VISIT_TWINS
STORIES = FIRST | {f"twin of {name}": told for name, told in TWINNED.items()}
STORIES |= SIBLINGS | VISIT_SIBLINGS


def each_story(wanted=lambda told: True):
    chosen = {name: told for name, told in STORIES.items() if wanted(told)}
    return pytest.mark.parametrize("told", chosen.values(), ids=chosen.keys())


def is_hl7(told):
    return isinstance(told["messages"][0], list)


def test_each_story_has_a_twin_in_the_other_format():
    assert {name: not is_hl7(told) for name, told in FIRST.items() if name not in NO_TWIN} == {
        name: is_hl7(told) for name, told in TWINNED.items()
    }


@each_story()
def test_the_right_patients_wait(told):
    Listener(told).hear(*told["messages"]).check(told)


@each_story()
def test_what_decode_prints_has_the_same_effect_on_a_pool_with_no_feed(told):
    direct, printed = Listener(told).hear(*told["messages"]), Listener(told, with_feed=False)
    for message in told["messages"]:
        events = []
        review([Message("", encoded(message))], direct.decoder, events.append)
        lines = [json.dumps(event.as_cloudevent()).encode() for event in events]
        printed.take([event for line in lines for event in printed.decoder.decode(line).events])
    printed.check(told)
    assert printed.ledger == direct.ledger


@each_story(is_hl7)
def test_a_message_sent_again_with_a_fresh_time_changes_nothing(told):
    listener = Listener(told).hear(*told["messages"])
    for header, *rest in told["messages"]:
        fields = header.split("|")
        fields[6] = fields[6] and DAY + "2300" + fields[6][12:]
        listener.hear(["|".join(fields), *rest]).check(told)
        if told.get("resent", True):
            fields[9] += "-again"
            listener.hear(["|".join(fields), *rest]).check(told)


@each_story(lambda told: not told.get("in_order"))
def test_the_order_of_delivery_does_not_matter(told):
    messages, draw = told["messages"], random.Random(0)
    for shuffled in messages[::-1], *(draw.sample(messages, len(messages)) for _ in range(4)):
        Listener(told).hear(*shuffled).check(told)


def upgraded_after(told, *messages):
    """A pool of format 1 takes what release 0.1 took from the messages, and is then upgraded."""
    listener = Listener(told)
    listener.pool = Pool("icu", "seed", listener.pool.policy, 1, Format1Ledger)
    listener.pool.adopt(listener.pool.policy, 1, listener.now)
    for message in messages:
        for event in listener.decoder.decode(encoded(message)).events:
            data = {key: event.data[key] for key in ("attributes", "stay") if key in event.data}
            listener.take([event._replace(id=f"old-{event.id}", recorded=None, data=data)])
    listener.pool.upgrade(listener.now)
    assert listener.waiting
    return listener


@pytest.mark.parametrize(
    "name",
    [
        *("redischarge", "readmit", "backdated", "death", "new-visit-number", "wrong-patient"),
        *("id-change", "deleted-visit", "discharge-date", "guard-account-only", "ended-location"),
        *("twin of death", "twin of discharge-date", "A49 renumbers an account"),
    ],
)
def test_a_stay_that_the_release_stored_is_reached(name):
    told = STORIES[name]
    first, *later = told["messages"]
    upgraded_after(told, first).hear(*later).check(told)


@pytest.mark.parametrize(("status", "value"), [("C", 9), ("W", None)])
def test_a_result_that_the_release_stored_is_reached(status, value):
    listener = upgraded_after({}, adt("A01", "0900"), oru("1005", "5"))
    listener.hear(oru("1100", "9", status)).check({"waiting": {T1: {"sofa": value}}})


def with_a_bed(*messages):
    listener = Listener({"pool": {"units": 1}, "feed": ORDERS | UNIT}).hear(*messages).round()
    listener.pool.drain()
    return listener


@pytest.mark.parametrize(
    ("order", "end", "conflict"),
    [
        (ORDERED, orm("CA", "1100"), True),
        (ORDERED, orm("SC", "1100", status="CM"), False),
        (request("1000"), request("1100", "revoked"), True),
        (request("1000"), request("1100", "completed"), False),
    ],
)
def test_the_end_of_an_order_frees_no_bed(order, end, conflict):
    listener = with_a_bed(order).hear(end)
    assert len(listener.holders) == 1
    assert any(b"conflict" in one.encode() for one in listener.pool.drain()[1]) == conflict


@pytest.mark.parametrize(("order", "write"), [(ORDERED, moves), (request("1000"), versions)])
def test_a_bed_is_kept_in_theatre_and_returns_from_the_ward(order, write):
    *before, last = write("WARD", "ICU", "THEATRE", "WARD")
    listener = with_a_bed(order).hear(*before)
    assert len(listener.holders) == 1
    assert not listener.hear(last).holders


def test_a_replaced_order_keeps_its_place():
    listener = Listener({"feed": ORDERS}).hear(ORDERED)
    since = listener.pool.ledger.patients[T1].since
    listener.hear([*orm("RP", "1100"), *orc("RO", "1100", "O-2")])
    assert listener.pool.ledger.patients[T1].since == since is not None


def test_under_orders_an_encounter_still_gives_its_values():
    told = {"attributes": {"ward": {"type": "text"}}, "waiting": {P1: {"ward": "ED"}}}
    told["feed"] = ORDERS | {"attributes": {"ward": "location"}}
    Listener(told).hear(visit("0900", "triaged", ("ED", "0900")), request("1000")).check(told)
