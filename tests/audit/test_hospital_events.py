"""What `explain` says of the events that a hospital's own messages give."""

import json

import pytest

from allocator.audit.sentences import narrate
from tests.audit.fed_ward import FedWard
from tests.audit.test_explanation import ask, words
from tests.feeds.telling import P1, P2, T1, adt, deletion, iso, orm, request, result, visit


def history(ward, patient):
    """Returns the sentences, without who entered each and when."""
    lines = narrate(ask(ward, patient))[-1].lines
    return [str(line.text).partition(" Entered on")[0] for line in lines]


def test_each_step_of_a_visit_is_told_as_the_hospital_reported_it():
    ward = FedWard(record_occupants=False)
    ward.hear(
        adt("A04", "0900", kind="E", ward="ED"),
        adt("A06", "0910", ward="WARD"),
        adt("A02", "0920", prior="WARD"),
        adt("A12", "0930", ward="WARD"),
        adt("A02", "0940", ward="THEATRE"),
        adt("A02", "0950", ward="WARD"),
        adt("A03", "1000", ward="WARD"),
        adt("A08", "1010", f45='""'),
        adt("A11", "1020"),
        adt("A38", "1030", stay="V-2", kind="P"),
    )
    assert history(ward, T1) == [
        "Began an emergency visit, in a place outside the unit (stay V-1): age 55.",
        "The visit became an inpatient visit, in a place outside the unit (stay V-1): age 55.",
        "Moved into the unit (stay V-1): age 55.",
        "A move was cancelled, which leaves them in a place outside the unit (stay V-1): age 55.",
        "Moved to a place where they keep their unit (stay V-1): age 55.",
        "Moved to a place outside the unit (stay V-1): age 55.",
        "An inpatient visit ended (stay V-1): discharged.",
        "The time of discharge was cleared (stay V-1).",
        "Updated (stay V-1): age 55.",
        "An inpatient visit was cancelled (stay V-1).",
        "A planned visit was cancelled (stay V-2).",
    ]


@pytest.mark.parametrize(
    ("message", "told"),
    [
        (orm("NW", "1000"), "A unit was ordered (order O-1, stay V-1)"),
        (orm("XO", "1000"), "An order was updated (order O-1, stay V-1)"),
        (orm("CA", "1000"), "An order ended (order O-1, stay V-1): order cancelled."),
        (request("1000", occurrenceDateTime=iso("0900")), "A unit was ordered (order r1"),
        (
            request("1000", occurrenceDateTime=iso("1500")),
            "A unit was ordered, to start on 2026-03-01 15:00:00 UTC (order r1",
        ),
        (
            visit("1000", "in-progress", ("WARD", "0900", "0930"), ("ICU", "0930")),
            "An inpatient visit was reported as open, in the unit (stay e1)",
        ),
        (adt("A03", "1000", kind="O"), "A clinic visit ended (stay V-1): discharged."),
    ],
)
def test_orders_and_visits_are_told_in_plain_words(message, told):
    ward = FedWard().hear(message)
    assert history(ward, T1 if isinstance(message, list) else P1)[0].startswith(told)


def test_a_visit_outside_only_is_not_told_as_an_arrival():
    ward = FedWard(only={"patient_class": ["inpatient"]}).hear(
        adt("A04", "0900", kind="O", ward="ECHO")
    )
    assert history(ward, T1)[0].startswith(
        "Began a clinic visit, in a place outside the unit, beyond what this pool covers"
    )


@pytest.mark.parametrize("overtakes", [False, True])
@pytest.mark.parametrize(
    ("first", "second", "told"),
    [
        (
            result("1000", 7),
            deletion("1100", "Observation/o1"),
            "deleted the record Observation/o1",
        ),
        (
            result("1000", 7),
            result("1100", 19, who="p2"),
            "moved the record Observation/o1 to another patient",
        ),
        (
            request("1000"),
            deletion("1100", "ServiceRequest/r1"),
            "deleted the record ServiceRequest/r1",
        ),
        (
            visit("1000"),
            visit("1100", who="p2"),
            "moved the record Encounter/e1 to another patient",
        ),
    ],
)
def test_a_patient_is_told_of_a_record_that_they_lost(first, second, told, overtakes):
    ward = FedWard().hear(*([second, first] if overtakes else [first, second]))
    ward.save()
    ward.hear(result("1200", 5, who="p2"), deletion("1300", "Observation/o1"))
    assert [line for line in history(ward, P1) if "record" in line] == [f"The hospital {told}."]
    found = ask(ward, P1)
    assert (found.history[-1].time, found.now.values.get("sofa")) == (iso("1100"), None)
    assert P2 not in found.model_dump_json()
    assert not [line for line in history(ward, P2) if "moved" in line]


def test_the_same_name_on_another_server_is_another_record():
    ward = FedWard()
    named = {"resource": "Observation/o1", "attributes": {"sofa": 3}}
    ward.send("patient.priority_updated", "a", server="north", **named)
    ward.send("patient.priority_updated", "b", server="south", **named)
    ward.send("record.deleted", resource="Observation/o1", server="south")
    assert history(ward, "a") == ["Updated: sofa 3."]
    assert history(ward, "b")[1:] == ["The hospital deleted the record Observation/o1."]


def test_events_under_an_id_whose_merge_was_erased_are_still_found():
    ward = FedWard()
    ward.arrive("old")
    ward.send("patient.merged", "new", replaces="old")
    ward.erase()
    ward.update("old", sofa=3)
    assert history(ward, "new")[-1] == "old: Updated: sofa 3."


@pytest.mark.parametrize("served", [False, True])
def test_the_hour_after_an_emergency_visit_is_explained(served):
    ward = FedWard().hear(adt("A04", "0900", kind="E", ward="ED"), orm("NW", "0910"))
    ward.update(T1, sofa=3)
    assert not served or ward.round()
    ward.hear(adt("A03", "1000", kind="E", ward="ED"))
    found = ask(ward, T1)
    assert json.loads(found.model_dump_json())["now"]["between_visits"] == iso("1100")
    kept = f"their {'unit' if served else 'place'} is kept until 2026-03-01 11:00:00 UTC."
    assert f"Their emergency visit has ended. In case they are admitted, {kept}" in words(found)
    assert "eligible for no category" not in words(found)
    assert ("Not eligible: it requires that a visit is open." in words(found)) != served
    ward.hear(adt("A01", "1020", stay="V-2", ward="WARD"))
    assert ask(ward, T1).now.between_visits is None


def test_an_occupant_and_a_conflict_are_explained():
    ward = FedWard(record_occupants=False).hear(adt("A01", "0900"))
    assert f"{T1} is in the unit with no unit recorded, so their bed is" in words(ask(ward, T1))
    ward.send("assignment.recorded", T1, category="icu")
    assert not ask(ward, T1).now.occupant
    assert history(ward, T1)[-1] == (
        "Flagged. Conflict: a unit was recorded under 'icu', which is not a category of the "
        "policy; record it again under one that is."
    )
