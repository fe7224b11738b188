"""What each ADT and ORU message means to a pool."""

import itertools

import pytest

from allocator.feeds.messages import Decoder
from allocator.policy.model import Policy
from tests.feeds.hospital import (
    ATTRIBUTES,
    PATIENT,
    adt,
    decode,
    events,
    ignored,
    msh,
    obx,
    oru,
    pid,
    pool,
    pv1,
    refusal,
    segment,
    values,
    waiting,
)
from tests.feeds.resources import patient as fhir_patient

SENT, OBSERVED = "2026-03-01T10:15:00Z", "2026-03-01T09:00:00Z"
BUILT_IN = {name: name for name in ("age", "sex", "postal_code", "patient_class", "location")}
AGE = {"attributes": {"age": 55}, "years_since": {"age": "1970-06-15"}, "personal": ["age"]}
VISIT, STAMPED = {"stay": "V-1", "visit": {"setting": "inpatient"}}, {"stamped": True}


def step(name):
    return VISIT | {"visit": VISIT["visit"] | {"step": name}}


@pytest.mark.parametrize(
    ("triggers", "kind", "data"),
    [
        ("A01 A04", "arrived", AGE | VISIT),
        ("A02 A17", "priority_updated", AGE | step("moved")),
        ("A06 A07", "priority_updated", AGE | step("reclassified")),
        ("A12", "priority_updated", AGE | step("move_cancelled")),
        ("A08 A31", "priority_updated", AGE | VISIT | {"visit": {}}),
        ("A03", "departed", VISIT | {"reason": "discharged"}),
        ("A11", "departed", VISIT | {"reason": "cancelled", "cancelled": True}),
        ("A13", "departure_cancelled", VISIT),
        ("A34 A40", "merged", AGE | {"replaces": "HOSP|T-2"}),
    ],
)
def test_each_trigger_has_its_event(triggers, kind, data):
    for trigger in triggers.split():
        assert events(adt(trigger, "MRG|T-2^^^HOSP")) == [(kind, PATIENT, SENT, data | STAMPED)]


@pytest.mark.parametrize("kind", ["ADT^A05", "ADT^A57", "MDM^T02", "ACK"])
def test_other_types_are_ignored_even_with_no_patient(kind):
    assert kind in ignored(msh(kind))


def test_a_trigger_may_stand_in_evn_alone():
    assert events("\r".join([msh("ADT"), "EVN|A03", pid()]))[0][0] == "departed"


def test_each_pool_that_listens_gets_its_own_event():
    pools = {
        "icu": pool(),
        "south": pool(facilities="SOUTH"),
        "doses": pool(facilities=["north"], attributes={"sex": "sex"}),
        "plain": pool() | {"feed": None},
    }
    decoder = Decoder(Policy.model_validate({"version": 1, "pools": pools}))
    decoded = decoder.decode(adt(person=pid(f8="F")).encode())
    sent = {event.pool: event.data["attributes"] for event in decoded.events}
    assert sent == {"icu": {"age": 55}, "doses": {"sex": "female"}}
    assert decoded.ignored == ["south: the facility 'NORTH' (MSH-4) is not among the feed's"]
    assert len(decoder.decode(msh("ADT^A01").encode()).refusals) == 1


def test_a_policy_with_no_feed_keeps_the_message_as_a_dead_letter():
    policy = Policy.model_validate({"version": 1, "pools": {"icu": pool() | {"feed": None}}})
    assert [why.reason for why in Decoder(policy).decode(adt().encode()).refusals] == ["no_feed"]


def test_built_in_attributes_are_read_and_nulls_clear_them():
    person = pid(f8="M", f11="1 Test St^^Town^^02139~^^^^99999")
    assert values(adt(person=person), attributes=BUILT_IN) == {
        "age": 55,
        "sex": "male",
        "postal_code": "02139",
        "patient_class": "inpatient",
        "location": "ICU",
    }
    nulls = adt("A08", person=pid(born='""', f11='""'), visit=pv1("", '""^1'))
    assert values(nulls, attributes=BUILT_IN) == dict.fromkeys(["age", "postal_code", "location"])


def test_a_policy_may_list_the_codes_in_place_of_the_words():
    declared = ATTRIBUTES | {"patient_class": {"type": "text", "values": ["O", "I"]}}
    found = values(adt(), declared=declared, attributes={"patient_class": "patient_class"})
    assert found == {"patient_class": "I"}


@pytest.mark.parametrize(
    ("path", "value"),
    [("ZPI-2", "a"), ("ZPI-2.2.2", "c"), ("ZPI-2[2].1", "d"), ("MSH-4", "NORTH"), ("ZPI-3", None)],
)
def test_any_field_can_be_mapped(path, value):
    message = adt("A01", 'ZPI|1|a^b&c~d|""')
    assert values(message, attributes={"note": {"hl7": path}}) == {"note": value}


@pytest.mark.parametrize("path", ["ZPI-1", "PV1-60", "PV1-3.9", "PV1-3.1.2", "PV1-3[2]"])
def test_a_missing_field_changes_nothing(path):
    assert values(adt(), attributes={"note": {"hl7": path}}) == {}


@pytest.mark.parametrize(
    ("born", "age"),
    [("19700301", 56), ("19700302", 55), ("1970", 56), ("197006151230-0030", 55), ("20260301", 0)],
)
def test_age_is_in_whole_years_on_the_day(born, age):
    assert values(adt(person=pid(born=born))) == {"age": age}


@pytest.mark.parametrize("born", ["0000", "00000000", "19701345", "unknown", "20270101"])
def test_a_bad_birth_date_never_loses_the_patient(born):
    assert waiting(adt(person=pid(born=born))) == {PATIENT: {}}
    assert "birth date" in decode(adt(person=pid(born=born))).ignored[0]


@pytest.mark.parametrize(
    ("ids", "authority", "patient"),
    [
        ("T-1", None, "T-1"),
        ("T-1^^^HOSP~N-9^^^NHS", None, "HOSP|T-1"),
        ("T-1^^^HOSP~N-9^^^NHS", "NHS", "NHS|N-9"),
        ("T-1^^^HOSP", "NHS", "HOSP|T-1"),
        ('~""^^^NHS~T-1^^^HOSP&1.2.3&ISO', "NHS", "HOSP|T-1"),
        ("T-1^^^&1.2.3&ISO", None, "1.2.3|T-1"),
    ],
)
def test_the_patient_is_an_authority_and_an_id(ids, authority, patient):
    assert events(adt(person=pid(ids)), authority=authority)[0][1] == patient


@pytest.mark.parametrize(
    "message",
    [msh("ADT^A01"), msh("ORU^R01"), adt(person=pid('""')), adt("A40"), adt("A40", "MRG|^^^HOSP")],
)
def test_a_message_with_no_patient_is_refused(message):
    reason, cause = refusal(message)
    assert (reason, cause[:10]) == ("no_patient", "no patient")


def test_a_merge_joins_each_pair_under_the_survivors_authority():
    message = adt("A40", "MRG|N-2^^^NHS~T-2^^^HOSP", pid("T-3^^^HOSP"), "MRG|T-4^^^HOSP")
    pairs = [(patient, data["replaces"]) for _, patient, _, data in events(message)]
    assert pairs == [(PATIENT, "HOSP|T-2"), ("HOSP|T-3", "HOSP|T-4")]


def test_results_for_a_merged_id_reach_the_survivor():
    old = pid("T-2^^^HOSP")
    story = adt(person=old), adt("A40", "MRG|T-2^^^HOSP"), oru(obx("9"), person=old)
    assert waiting(*story) == {PATIENT: {"age": 55, "sofa": 9}}


def test_closing_one_visit_never_ends_another():
    second = adt(visit=pv1(stay="V-2"), time="202603011100")
    for story in itertools.permutations([adt(), second, adt("A03", time="202603011200")]):
        assert list(waiting(*story)) == [PATIENT]
    assert not waiting(adt(), adt("A03", time="202603011200"))


def test_a_cancelled_discharge_restores_the_patient():
    cancel = adt("A13", segment("EVN", f2="202603011300", f6="202603011100"))
    assert waiting(adt(), adt("A03", time="202603011200"), cancel) == {PATIENT: {"age": 55}}


@pytest.mark.parametrize(
    ("event", "admitted", "time"),
    [
        (segment("EVN", f2="202603010800", f6="202603010700"), "202603010600", "07:00"),
        (segment("EVN", f2="202603010800", f6="soon"), "202603010600", "08:00"),
        ("EVN|A01", "202603010600", "06:00"),
        (segment("EVN", f2="202603010800", f6="20260301"), "", "08:00"),
    ],
)
def test_an_admission_takes_the_best_time_that_it_has(event, admitted, time):
    assert events(adt("A01", event, visit=pv1(f44=admitted)))[0][2] == f"2026-03-01T{time}:00Z"


def test_a_discharge_with_only_a_date_follows_that_days_admission():
    assert not waiting(adt(), adt("A03", time="20260301"))


def test_results_are_timed_by_the_observation_then_the_order_then_the_message():
    order = segment("OBR", f7="202603010800")
    message = oru(obx("1", time=""), order, obx("2", time=""), obx("3"))
    found = [(time, data["attributes"]["sofa"]) for _, _, time, data in events(message)]
    assert found == [(SENT, 1), ("2026-03-01T08:00:00Z", 2), (OBSERVED, 3)]


def test_a_result_with_a_broken_time_is_not_taken_for_new():
    assert "no readable time" in ignored(oru(obx(time="yesterday")))


def test_an_admission_may_carry_results():
    assert waiting(adt("A01", obx(time=""))) == {PATIENT: {"age": 55, "sofa": 7}}


def test_each_result_goes_to_the_patient_above_it():
    message = oru(obx("1"), pid(""), obx("2"), pid("T-3"), obx("3"))
    decoded = decode(message)
    found = [(event.patient, event.data["attributes"]["sofa"]) for event in decoded.events]
    assert found == [(PATIENT, 1), ("T-3", 3)]
    assert [why.reason for why in decoded.refusals] == ["no_patient"]


@pytest.mark.parametrize(
    ("later", "sofa"),
    [
        ([obx("9", status="C")], 9),
        ([obx("7", status="D")], None),
        ([obx("", status="W")], None),
        ([obx('""', status="C")], None),
        ([obx("9", status="C"), obx("7", status="W")], 9),
        ([obx("", status="U")], 7),
        ([obx("9", status="X")], 7),
        ([obx("3", status="C", time="202603010800")], 7),
        ([obx("3", status="D", time="202603010800")], 7),
    ],
)
def test_corrections_replace_and_deletions_clear_their_own_result(later, sofa):
    assert waiting(adt(), oru(obx("7")), oru(*later))[PATIENT].get("sofa") == sofa


@pytest.mark.parametrize(
    ("kind", "sent"),
    [
        *(("NM", sent) for sent in ("15", " +015.0 ", "<16", ">14.5", ">= 15", "15~")),
        *(("SN", sent) for sent in ("^15", "<^16", ">=^15^^")),
        ("ST", "\u226415"),
        ("CWE", "15^15^L"),
    ],
)
def test_a_single_number_is_read_with_its_comparator(kind, sent):
    assert values(oru(obx(sent, kind=kind))) == {"sofa": 15}


@pytest.mark.parametrize(
    ("kind", "sent"),
    [
        *(("NM", sent) for sent in ("1,5", "6~12", "10-15", "7 of 24", "NaN", "1e999", "1&2")),
        *(("SN", sent) for sent in ("^1^:^128", "^10^-^15", "^2^+", "<>^5")),
        ("CWE", "12^High^L"),
    ],
)
def test_what_is_no_single_number_is_not_guessed_at(kind, sent):
    assert ignored(oru(obx(sent, kind=kind))) == "icu: sofa is not a single number"


@pytest.mark.parametrize("sent", ["", " ", "^"])
def test_an_empty_result_is_no_update(sent):
    assert "is empty" in ignored(oru(obx(sent)))


@pytest.mark.parametrize(
    ("declared", "sent", "unit", "value"),
    [
        ({"type": "number"}, "<15", "a", 14.999999),
        ({"type": "number"}, ">0.01", "a", 0.010000001),
        ({"type": "number", "max": 60}, ">60", "a", 60),
        ({"type": "number"}, "<0.5", "b", 44.209999),
        ({"type": "integer"}, "2", "b", 177),
        ({"type": "date"}, "20260301101500+0100", "a", "2026-03-01"),
    ],
)
def test_a_result_is_fitted_to_its_attribute(declared, sent, unit, value):
    units = "a" if declared["type"] == "date" else {"a": 1, "b": 88.42}
    feed = {"declared": {"x": declared}, "attributes": {"x": {"observation": "X", "unit": units}}}
    assert values(oru(obx(sent, "X", unit=unit)), **feed) == {"x": value}


@pytest.mark.parametrize("origin", ["birth_date", {"hl7": "PID-7", "fhir": "Patient.birthDate"}])
def test_a_date_is_filled_from_either_format(origin):
    feed = {"declared": {"born": {"type": "date"}}, "attributes": {"born": origin}}
    assert values(adt(), **feed) == values(fhir_patient(), **feed) == {"born": "1970-06-15"}
    assert values(adt(person=pid(born="1970")), **feed) == {"born": "1970-01-01"}


def test_a_number_out_of_range_is_left_to_the_pool_to_refuse():
    assert values(oru(obx("99"))) == {"sofa": 99}
    assert waiting(adt(), oru(obx("99"))) == {PATIENT: {"age": 55, "sofa": None}}


def test_a_coded_result_is_read_by_its_code_or_its_text():
    mapped = {"worker": {"observation": "W"}}
    assert values(oru(obx("373066001^Yes", "W", "CWE")), attributes=mapped) == {"worker": True}


@pytest.mark.parametrize("unit", ["umol/L", "\u00b5mol/l", "X^^L^umol/L^^UCUM"])
def test_a_result_in_the_expected_unit_applies(unit):
    assert values(oru(obx("88.5", "1^^L^2160-0^^LN", unit=unit))) == {"creatinine": 88.5}


@pytest.mark.parametrize(("unit", "why"), [("mg/dL", "is in mg/dL"), ("", "has no unit")])
def test_a_result_in_another_unit_does_not(unit, why):
    assert why in ignored(oru(obx("1.0", "CREA", unit=unit)))
    assert values(oru(obx("1.0", "CREA", unit=unit, status="D"))) == {"creatinine": None}


@pytest.mark.parametrize(
    ("only", "trigger", "visit", "waits"),
    [
        ({"patient_class": "inpatient"}, "A01", pv1("I"), (True, True)),
        ({"patient_class": "I"}, "A04", pv1("O"), (False, False)),
        ({"patient_class": "I"}, "A06", pv1("I"), (True, True)),
        ({"patient_class": "I"}, "A07", pv1("O"), (False, False)),
        ({"patient_class": "I"}, "A01", pv1(""), (False, True)),
        ({"patient_class": "I"}, "A07", pv1("17"), (False, True)),
        ({"location": "icu"}, "A01", pv1(ward="W1"), (False, False)),
        ({"location": "ICU"}, "A02", pv1(ward="ICU", prior="W1"), (True, True)),
        ({"location": "ICU"}, "A02", pv1(ward="ICU^2", prior="ICU^1"), (True, True)),
        ({"location": "ICU"}, "A02", pv1(ward="W1"), (False, False)),
        ({"location": "ICU"}, "A02", pv1(ward="W1", prior="W2"), (False, False)),
        ({"location": "ICU"}, "A02", pv1(ward=""), (False, True)),
        ({"location": "ICU"}, "A08", pv1(ward="ICU"), (False, True)),
        ({"location": "ICU"}, "A08", pv1(ward="W1"), (False, True)),
        ({"location": "ICU"}, "A03", pv1(ward="LOUNGE"), (False, False)),
        ({"location": "ICU", "patient_class": "I"}, "A01", pv1("E", "ICU"), (False, False)),
    ],
)
def test_a_narrowed_feed_counts_transfers_in_and_out(only, trigger, visit, waits):
    """Whether the patient waits after the message alone, and after an admission inside and it."""
    message, before = adt(trigger, visit=visit), adt(time="202603010700", control="0")
    assert (bool(waiting(message, only=only)), bool(waiting(before, message, only=only))) == waits


def test_messages_that_share_a_control_id_are_all_different():
    messages = [adt(), adt("A03"), adt("A08", "NTE|1"), adt("A08", "NTE|2"), oru(obx())]
    assert len({decode(message).events[0].fingerprint() for message in messages}) == len(messages)
