"""Whatever is done to a message, it gives valid events, a reason to ignore it, or a dead letter."""

import copy
import json

from hypothesis import given, settings
from hypothesis import strategies as st

from allocator.events.admission import admit
from allocator.events.incoming import read_cloudevent
from allocator.feeds.messages import Decoder
from allocator.policy.model import Policy
from allocator.pool.history.records import Entry
from allocator.pool.machine import Pool
from tests.feeds import resources as fhir
from tests.feeds import telling
from tests.feeds.hospital import MAPPED, adt, msh, obx, oru, pid, pool, pv1

EVERYTHING = MAPPED | {
    **{name: name for name in ("sex", "postal_code", "patient_class", "location")},
    "note": {"hl7": "PV1-3.2", "fhir": "Encounter.location.first().location.display"},
    "worker": {"observation": "W", "fhir": "Observation.value.ofType(Quantity).value > 1"},
}
POOLS = {
    "icu": pool(attributes=EVERYTHING, timezone="Europe/London"),
    "beds": pool(
        attributes={"worker": {"diagnosis": "U07"}},
        orders="BED",
        release_on_leaving="ICU",
        keep_unit_at="W&1",
        identifier_type="MR",
        bare_ids="facility",
        production_only=True,
    ),
    "ward": pool(only={"location": "ICU"}, authority="NHS", identifier_system=fhir.SYSTEM),
}
POLICY = Policy.model_validate({"version": 1, "pools": POOLS})
DECODER, OTHER_WORKER = (
    Decoder(POLICY),
    Decoder(Policy.model_validate_json(POLICY.model_dump_json())),
)
REASONS = {
    "binary_format",
    "empty",
    "invalid_json",
    "invalid_event",
    "invalid_id",
    "no_header",
    "no_patient",
}

HL7 = [
    adt("A01", "EVN|A01|202603011000-0030", obx(), person=pid("T-1^^^HOSP~N-1^^^NHS", f8="F")),
    adt("A02", visit=pv1(ward="W\\T\\1^\\XC3A9\\", prior="ICU"), charset="8859/1"),
    adt("A40", "MRG|T-2^^^HOSP"),
    adt("A44", "MRG|T-2^^^HOSP||AC-1||V-0"),
    adt("A08", "DG1|1||U07.1", person=pid(f29="20260301"), visit=pv1(f45="20260301")),
    "\r".join([msh("ORM^O01"), pid(), "ORC|NW|O-1", "OBR|1|||BED", "ORC|CA|O-2"]),
    oru("OBR|1||||||20260301", obx("<^15", kind="SN"), obx("9", "CREA", unit="umol/L")),
    "\r".join(["BHS|^~\\&", adt("A03"), adt("A13"), "BTS|2"]),
]
FHIR = [
    fhir.encounter(location=[fhir.ward("ICU", start=fhir.START)], updated=fhir.END),
    fhir.observation(code="2160-0", valueQuantity={"value": 90, "code": "umol/L"}),
    telling.request("1000", code=fhir.concept("BED")),
    telling.condition("1000"),
    telling.deletion(
        "1000",
        "Encounter/e1",
        telling.person("0900", deceasedDateTime="2026"),
        telling.visit("0900"),
    ),
    telling.visit("1100", "in-progress", ("ICU", "0900", "1000"), ("W", "1000")),
    fhir.patient(link=[{"type": "replaces", "other": {"reference": "Patient/t2"}}]),
    fhir.bundle(
        fhir.patient(address=[{"postalCode": "02139"}]),
        fhir.encounter(subject={"reference": "urn:uuid:0"}),
        fhir.encounter("finished"),
        fhir.observation(component=[{"code": fhir.concept("W"), "valueBoolean": True}]),
        timestamp=fhir.END,
    ),
]
TOKENS = [
    *(bytes([byte]) for byte in b"|^~\\&\r\n\x0b\x1c\x00\x03\x1b\xff "),
    *(b"MSH", b"\rMSH|^~\\&|", b"\rPID", b'""', b"\\X", b"\\X0D\\", b"\xef\xbb\xbf", b"\xc3\xa9"),
    b"9" * 1_100,
]
EDITS = st.lists(
    st.tuples(
        st.integers(0, 999), st.integers(0, 6), st.sampled_from(TOKENS) | st.binary(max_size=3)
    ),
    min_size=1,
    max_size=5,
)
JUNK = st.sampled_from(
    [None, True, -1, 1e308, 10**400, "", "#", "x" * 1_100, "9999", "Patient/", [], [[]], {}, [{}]]
) | st.sampled_from(FHIR)
SEEDED = settings(derandomize=True, deadline=None, max_examples=300)


def check(raw):
    decoded = DECODER.decode(raw)
    assert decoded.events or decoded.ignored or decoded.refusals
    assert {why.reason for why in decoded.refusals} <= REASONS
    again = OTHER_WORKER.decode(raw).events
    assert [e.fingerprint() for e in again] == [e.fingerprint() for e in decoded.events]
    for event in decoded.events:
        assert read_cloudevent(json.loads(json.dumps(event.as_cloudevent()))) == event
        stored, dropped = admit(event, POLICY)
        assert not dropped
        entry = Entry(2**51, 1, [stored]).encode()
        receiver = Pool.create(event.pool, "seed", POLICY.pools[event.pool], 1, 0)
        receiver.apply(Entry.decode(event.pool, entry), entry)


def edited(raw, edits):
    for place, cut, noise in edits:
        place %= len(raw) + 1
        raw = raw[:place] + noise + raw[place + cut :]
    return raw


def places(part):
    keys = part if isinstance(part, dict) else range(len(part)) if isinstance(part, list) else ()
    for key in keys:
        yield part, key
        yield from places(part[key])


@SEEDED
@given(st.sampled_from(HL7), EDITS, st.none() | st.integers(0, 300))
def test_mangled_hl7(message, edits, length):
    check(edited(message.encode(), edits)[:length])


@SEEDED
@given(st.sampled_from(FHIR), st.lists(st.tuples(st.integers(0, 999), JUNK), max_size=4))
def test_fhir_with_elements_of_the_wrong_shape(message, changes):
    message = copy.deepcopy(message)
    for place, junk in changes:
        spots = list(places(message))
        parent, key = spots[place % len(spots)]
        parent[key] = copy.deepcopy(junk)
    check(json.dumps(message).encode())


@settings(SEEDED, max_examples=100)
@given(st.sampled_from(FHIR), EDITS)
def test_mangled_fhir(message, edits):
    check(edited(json.dumps(message).encode(), edits))
