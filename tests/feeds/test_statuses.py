"""Every ADT trigger and FHIR status has its effect, or a reason for having none."""

import re
from pathlib import Path

import pytest

from allocator.feeds.decoded import REASONS
from allocator.feeds.hl7.triggers import EFFECTS, NO_EFFECT
from tests.feeds import telling as t
from tests.feeds.resources import concept
from tests.feeds.twins import COVID

TOLD = COVID | {"feed": COVID["feed"] | {"orders": "ICUBED"}}
DEFINED = {f"A{number:02}" for number in range(1, 63) if not 56 <= number <= 59}


def decode(message, told=COVID):
    decoded = t.Listener(told).decoder.decode(t.encoded(message))
    assert not decoded.refusals
    return decoded


def outcome(message, told=COVID):
    """The kinds of event, or else the reason for none."""
    decoded = decode(message, told)
    return " ".join(e.kind.removeprefix("patient.") for e in decoded.events) or decoded.reason


def test_every_trigger_is_in_one_table_and_in_the_manual():
    assert sorted([*EFFECTS, *NO_EFFECT]) == sorted(DEFINED)
    manual = (Path(__file__).parents[2] / "docs/feed-messages.md").read_text()
    rows = re.findall(r"^\| (A\d\d[^|]*)\|", manual, re.MULTILINE)
    assert sorted(re.findall(r"A\d\d", " ".join(rows))) == sorted(DEFINED)


@pytest.mark.parametrize("trigger", NO_EFFECT)
def test_a_trigger_with_no_effect_says_why(trigger):
    decoded = decode(t.adt(trigger, "0900")[:1])
    assert (decoded.events, decoded.reason, decoded.source) == ([], "no_effect", "hl7v2:NORTH/PAS")
    assert decoded.ignored == [f"ADT^{trigger} {NO_EFFECT[trigger]}"]


@pytest.mark.parametrize(
    ("triggers", "kinds"),
    [
        ("A01 A04", "arrived"),
        ("A02 A08 A12 A17 A28 A31", "priority_updated"),
        ("A06 A07", "stay_moved priority_updated"),
        ("A03 A11 A23 A29", "departed"),
        ("A13", "departure_cancelled"),
        ("A18 A30 A34 A36 A39 A40 A43 A47", "merged stay_moved"),
        ("A35 A41 A42 A44 A45 A49 A50", "stay_moved"),
    ],
)
def test_every_other_trigger_has_its_events(triggers, kinds):
    told = {"attributes": {"age": {"type": "integer"}}, "feed": {"attributes": {"age": "age"}}}
    for trigger in triggers.split():
        assert outcome(t.adt(trigger, "0900", "MRG|T-2^^^HOSP||||V-0"), told) == kinds, trigger


@pytest.mark.parametrize(
    ("write", "told", "statuses", "expected"),
    [
        (t.visit, COVID, "arrived triaged in-progress onleave on-hold", "arrived"),
        (t.visit, COVID, "finished discharged completed discontinued", "departed"),
        (t.visit, COVID, "cancelled entered-in-error", "departed"),
        (t.visit, COVID, "planned unknown", "status"),
        (t.request, TOLD, "active", "arrived"),
        (t.request, TOLD, "on-hold revoked completed entered-in-error", "departed"),
        (t.request, TOLD, "draft unknown", "status"),
        (t.request, COVID, "active", "type"),
    ],
)
def test_each_status_of_a_visit_or_an_order(write, told, statuses, expected):
    for status in statuses.split():
        assert outcome(write("1000", status), told) == expected, status


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({"intent": "proposal"}, "status"),
        ({"doNotPerform": True}, "departed"),
        ({"code": {"concept": concept("ICUBED")}}, "arrived"),
        ({"code": concept("XRAY")}, "unmapped"),
        ({"code": concept("XRAY"), "meta": {"versionId": "2"}}, "departed"),
    ],
)
def test_what_else_decides_an_order(change, expected):
    assert outcome(t.request("1000", **change), TOLD) == expected


def test_r5_has_its_class_in_a_list_and_says_when_the_patient_left():
    told = {"feed": {"only": {"patient_class": "inpatient"}}}
    visit = t.visit("1000") | {"class": [concept("IMP")]}
    assert outcome(visit, told) == "arrived"
    assert outcome(visit | {"subjectStatus": concept("departed")}, told) == "departed"


@pytest.mark.parametrize(
    ("statuses", "hl7", "stage", "withdrawn"),
    [
        ("preliminary", "P R S", "preliminary", None),
        ("final unknown", "F U V", "final", None),
        ("amended corrected", "A B C", None, None),
        ("cancelled entered-in-error", "D W", None, True),
    ],
)
def test_each_status_of_a_result(statuses, hl7, stage, withdrawn):
    resources = [t.result("1000", 5, status, meta=None) for status in statuses.split()]
    for message in *resources, *(t.oru("1000", "5", status) for status in hl7.split()):
        (event,) = decode(message).events
        assert (event.data.get("result_status"), event.data.get("withdrawn")) == (stage, withdrawn)


@pytest.mark.parametrize(
    ("element", "statuses", "present"),
    [
        ("clinical", "active recurrence relapse", True),
        ("clinical", "inactive remission resolved", False),
        ("verified", "confirmed provisional", True),
        ("verified", "unconfirmed differential refuted entered-in-error", False),
    ],
)
def test_each_status_of_a_condition(element, statuses, present):
    told = COVID | {"attributes": {"covid": {"type": "boolean"}}}
    for status in statuses.split():
        (event,) = decode(t.condition("1000", **{element: status}), told).events
        assert event.data["attributes"] == {"covid": present}, status


IGNORED = {
    "unknown_class": (t.adt("A01", "0900", kind="17"), {"only": {"patient_class": "inpatient"}}),
    "unusable": ([*t.oru("1000", "high"), "OBX|2|NM|X||1"], {}),
    "unmapped": (t.result("1000", 5, code="X"), {}),
    "status": (t.result("1000", 5, "registered"), {}),
    "outside": (t.adt("A01", "0900"), {"only": {"location": "HDU"}}),
    "no_effect": (t.adt("A05", "0900"), {}),
    "type": (t.orm("NW", "0900"), {}),
    "facility": (t.adt("A01", "0900"), {"facilities": "SOUTH"}),
    "not_production": (["MSH|^~\\&|PAS|NORTH|||||ADT^A01|1|D"], {"production_only": True}),
}


@pytest.mark.parametrize("reason", REASONS)
def test_an_ignored_message_has_a_reason_and_a_source(reason):
    message, feed = IGNORED[reason]
    decoded = decode(message, {"feed": feed})
    # A visit that is no need is still reported, since it explains the patient's other visits.
    assert (bool(decoded.events), decoded.counted) == (
        reason in ("outside", "unknown_class"),
        reason,
    )
    assert decoded.source in ("hl7v2:NORTH/PAS", "fhir:Observation")
