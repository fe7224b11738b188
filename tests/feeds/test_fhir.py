"""What each FHIR resource means to a pool."""

import itertools
import json

import pytest

from tests.feeds.hospital import (
    PATIENT,
    adt,
    decode,
    events,
    ignored,
    refusal,
    values,
    waiting,
)
from tests.feeds.resources import (
    END,
    OBSERVED,
    START,
    SYSTEM,
    bundle,
    concept,
    encounter,
    observation,
    patient,
    ward,
)

OWN = "Patient/t1"
SHARED_IDS = {"authority": "HOSP", "identifier_system": SYSTEM}
LATER = "2026-03-03T00:00:00Z"


@pytest.mark.parametrize("status", ["arrived", "triaged", "in-progress", "onleave"])
def test_an_open_encounter_is_an_arrival_at_its_start(status):
    visit = {"setting": "inpatient", "step": "restated", "route": [{"at": LATER}]}
    data = {"attributes": {}, "stay": "V-1", "resource": "Encounter/V-1", "visit": visit}
    assert events(encounter(status, updated=LATER)) == [("arrived", OWN, START, data)]


@pytest.mark.parametrize(
    ("status", "time", "reason"),
    [
        ("finished", END, "discharged"),
        ("cancelled", LATER, "cancelled"),
        ("entered-in-error", LATER, "cancelled"),
    ],
)
def test_a_closed_encounter_is_a_departure(status, time, reason):
    visit = {"setting": "inpatient", "at": LATER if status == "cancelled" else START}
    how = {"cancelled": True} if reason == "cancelled" else {"resource": "Encounter/V-1"}
    data = {"stay": "V-1", "reason": reason, "visit": visit} | how
    assert events(encounter(status, updated=LATER)) == [("departed", OWN, time, data)]
    assert not waiting(encounter(status), encounter())
    assert list(waiting(encounter(id="V-2"), encounter(), encounter(status))) == [OWN]


@pytest.mark.parametrize("status", ["planned", "unknown", None])
def test_any_other_encounter_is_ignored(status):
    assert "no arrival or departure" in ignored(encounter(status))


def test_an_encounter_that_ends_on_a_date_ends_after_that_days_arrival():
    assert not waiting(encounter(), encounter("finished", period={"end": "2026-03-01"}))


def test_a_reopened_encounter_cancels_its_departure():
    reopened = encounter(updated=LATER, statusHistory=[{"status": "finished"}])
    assert list(waiting(encounter(), encounter("finished"), reopened)) == [OWN]


def test_the_latest_version_of_an_encounter_decides_its_values():
    versions = [
        encounter(location=[ward("W1")], updated=END),
        encounter(location=[ward("W1", "completed"), ward("ICU")], updated=LATER),
    ]
    for story in itertools.permutations(versions):
        assert waiting(*story, attributes={"location": "location"}) == {OWN: {"location": "ICU"}}


@pytest.mark.parametrize("kind", ["message", "transaction", "collection"])
def test_a_bundle_resolves_its_own_references(kind):
    person = patient(
        gender="female", address=[{"use": "old", "postalCode": "0"}, {"postalCode": "02139"}]
    )
    subject, place = {"reference": "urn:uuid:2"}, {"location": {"reference": "urn:uuid:3"}}
    message = bundle(
        encounter(subject=subject, location=[place]),
        observation(subject=subject),
        person,
        {"resourceType": "Location", "name": "ICU"},
        kind=kind,
    )
    mapped = {name: name for name in ("age", "sex", "postal_code", "patient_class", "location")}
    assert waiting(message, attributes=mapped | {"sofa": {"observation": "96790-1"}}) == {
        OWN: {
            "age": 55,
            "sex": "female",
            "postal_code": "02139",
            "patient_class": "inpatient",
            "location": "ICU",
            "sofa": 7,
        }
    }


def test_a_bundle_may_hold_a_bundle():
    assert values(bundle(bundle(patient()), timestamp=START)) == {"age": 55}


def test_a_patient_with_no_time_leaves_the_age_to_the_pool():
    born = {"years_since": {"age": "1970-06-15"}, "personal": ["age"]}
    update = ("priority_updated", OWN, START, {"attributes": {"age": 55}} | born)
    assert events(patient(updated=START)) == [update]
    assert events(patient())[0][3] == {"attributes": {}} | born


@pytest.mark.parametrize(
    ("subject", "named"),
    [
        ({"reference": "https://hospital.example/fhir/Patient/t1/_history/2"}, OWN),
        ({"identifier": {"system": SYSTEM, "value": "T-1"}}, f"{SYSTEM}|T-1"),
        ({"reference": "#t1"}, "urn:other|9"),
    ],
)
def test_a_reference_names_the_patient(subject, named):
    assert events(observation(subject=subject, contained=[patient()]))[0][1] == named


@pytest.mark.parametrize(
    "message",
    [
        bundle(observation(), patient(), timestamp=OBSERVED),
        observation(subject={"identifier": {"system": SYSTEM, "value": "T-1"}}),
        observation(subject={"reference": f"Patient?identifier={SYSTEM}%7CT-1"}),
    ],
)
def test_an_identifier_system_makes_hl7_and_fhir_agree(message):
    assert waiting(adt(), message, **SHARED_IDS) == {PATIENT: {"age": 55, "sofa": 7}}


def test_a_patient_who_lacks_that_identifier_is_not_registered_under_another_name():
    reason, cause = refusal(encounter(), **SHARED_IDS)
    assert reason == "no_patient"
    assert SYSTEM in cause


def test_a_reference_to_another_server_is_not_the_patient_of_the_bundle():
    message = bundle(patient(), encounter(subject={"reference": "https://b.example/Patient/t1"}))
    message["entry"][0]["fullUrl"] = "https://a.example/Patient/t1"
    assert refusal(message, **SHARED_IDS)[0] == "no_patient"


@pytest.mark.parametrize("subject", [None, {"reference": "urn:uuid:9"}, {"display": "Test"}])
def test_a_resource_with_no_patient_is_refused_and_the_others_apply(subject):
    message = bundle(observation(subject=subject), encounter())
    assert [event.kind for event in decode(message).events] == ["patient.arrived"]
    assert refusal(message)[1].startswith("Observation 1: no patient")


@pytest.mark.parametrize("kind", ["BUNDLE", "encounter", 7])
def test_a_misspelt_type_is_refused_and_not_taken_for_another(kind):
    assert refusal(encounter(resourceType=kind))[0] == "no_header"


def test_other_resources_and_subjects_are_ignored():
    assert "Condition" in ignored({"resourceType": "Condition"})
    assert "not a Patient" in ignored(observation(subject={"reference": "Device/1"}))
    assert "no resource" in ignored(bundle(None))
    assert "8867-4 is not mapped" in ignored(observation(code="8867-4"))


@pytest.mark.parametrize(
    ("kind", "survivor", "old"),
    [("replaces", OWN, "Patient/t2"), ("replaced-by", "Patient/t2", OWN)],
)
def test_a_link_that_replaces_is_a_merge(kind, survivor, old):
    links = [{"type": k, "other": {"reference": "Patient/t2"}} for k in (kind, "seealso")]
    assert events(patient(link=links, birthDate=None)) == [
        ("merged", survivor, None, {"replaces": old})
    ]


@pytest.mark.parametrize(
    "value",
    [
        {"valueInteger": 15},
        {"valueQuantity": {"value": 16.0, "comparator": "<"}},
        {"valueString": "<=15"},
    ],
)
def test_an_observation_updates_at_its_own_time(value):
    data = {
        "attributes": {"sofa": 15},
        "observation": "Observation/o1",
        "resource": "Observation/o1",
    }
    update = ("priority_updated", OWN, OBSERVED, data)
    assert events(observation(id="o1", issued=LATER, updated=LATER, **value)) == [update]


@pytest.mark.parametrize(
    ("change", "why"),
    [
        ({"valueRange": {"low": {"value": 1}}}, "not a single number"),
        ({"valueRatio": {"numerator": {"value": 1}}}, "not a single number"),
        ({"valueCodeableConcept": concept("12")}, "not a single number"),
        ({"valueBoolean": True}, "not a single number"),
        ({"valueInteger": None, "dataAbsentReason": concept("unknown")}, "is empty"),
        ({"status": "cancelled"}, "no result"),
        ({"effectiveDateTime": "today"}, "no readable time"),
    ],
)
def test_an_observation_with_no_single_result_is_no_update(change, why):
    assert why in ignored(observation(**change))


def test_components_are_read_with_their_own_units():
    def panel(unit, status="final"):
        parts = [
            {"code": concept("96790-1"), "valueInteger": 4},
            {"code": concept("2160-0"), "valueQuantity": {"value": 90, "code": unit}},
        ]
        return observation(status, "panel", component=parts)

    assert values(panel("umol/L")) == {"sofa": 4, "creatinine": 90}
    assert values(panel("mg/dL")) == {"sofa": 4}
    assert values(panel("mg/dL", "entered-in-error")) == {"sofa": None, "creatinine": None}


def test_a_correction_replaces_and_an_error_clears():
    story = encounter(), observation(), observation("corrected", valueInteger=9)
    assert waiting(*story) == {OWN: {"sofa": 9}}
    assert waiting(*story, observation("entered-in-error")) == {OWN: {}}


@pytest.mark.parametrize(
    ("name", "path", "message", "value"),
    [
        (
            "note",
            "Encounter.location.first().location.display",
            encounter(location=[ward("ICU"), ward("W1")]),
            "ICU",
        ),
        (
            "worker",
            "Patient.extension('urn:worker').value",
            patient(extension=[{"url": "urn:worker", "valueBoolean": False}]),
            False,
        ),
        (
            "creatinine",
            "Observation.value.ofType(Quantity).value * 2",
            observation(valueQuantity={"value": 1.25}),
            2.5,
        ),
    ],
)
def test_fhirpath_maps_any_element(name, path, message, value):
    assert values(message, attributes={name: {"fhir": path}}) == {name: value}


@pytest.mark.parametrize(("end", "why"), [("", "several values"), (".single()", "evaluated")])
def test_a_fhirpath_with_no_single_answer_costs_only_its_attribute(end, why):
    mapped = {"note": {"fhir": f"Encounter.location.location.display{end}"}}
    decoded = decode(encounter(location=[ward("ICU"), ward("W1")]), attributes=mapped)
    assert decoded.events[0].data["attributes"] == {}
    assert why in decoded.ignored[0]


def test_facilities_are_told_by_the_provider_or_the_sender():
    north, feed = {"display": "North"}, {"facilities": "NORTH"}
    header = {"resourceType": "MessageHeader", "sender": north}
    assert len(events(encounter(serviceProvider=north), **feed)) == 1
    assert len(events(bundle(header, encounter(), kind="message"), **feed)) == 1
    assert len(events(observation(), **feed)) == 1
    assert "not among" in ignored(encounter(), **feed)
    assert "not among" in ignored(bundle(header, observation()), facilities="SOUTH")


@pytest.mark.parametrize("timed", [True, False])
@pytest.mark.parametrize("only", [{"location": "ICU"}, {"patient_class": "inpatient"}])
def test_a_narrowed_feed_follows_a_visit_in_and_out(only, timed):
    story = []
    for hour, (code, name) in enumerate([("EMER", "ED"), ("IMP", "ICU")] * 2, 11):
        stamp = {"updated": f"2026-03-01T{hour}:00:00Z"} if timed else {}
        story.append(encounter(code=code, location=[ward(name)], **stamp))
        assert bool(waiting(*story, only=only)) == (name == "ICU")
    assert not waiting(*story, encounter("finished"), only=only)


def test_a_repeat_is_known_however_its_json_is_laid_out():
    message = bundle(patient(), encounter(), observation())
    again = json.dumps(message, indent=2, sort_keys=True).encode("utf-8-sig")
    assert decode(again).events == decode(message).events != []
