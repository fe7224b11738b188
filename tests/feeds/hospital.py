"""Messages as a hospital's systems would write them, and a pool to receive them."""

import json

from allocator.events.admission import admit
from allocator.events.times import ON_RECEIPT, to_text
from allocator.feeds.messages import Decoder
from allocator.policy.model import Policy
from allocator.pool.history.records import Entry
from allocator.pool.machine import Pool

ATTRIBUTES = {
    "age": {"type": "integer", "min": 0, "max": 130},
    "sofa": {"type": "integer", "min": 0, "max": 24},
    "creatinine": {"type": "number", "required": False},
    "worker": {"type": "boolean", "required": False},
    **{
        name: {"type": "text", "required": False}
        for name in ("sex", "postal_code", "patient_class", "location", "note")
    },
}
MAPPED = {
    "age": "age",
    "sofa": {"observation": "96790-1"},
    "creatinine": {"observation": ["2160-0", "CREA"], "unit": "umol/L"},
}
PATIENT = "HOSP|T-1"


def pool(declared=ATTRIBUTES, **feed):
    return {
        "resource": "reusable",
        "attributes": declared,
        "categories": [{"name": "open", "units": 1}],
        "feed": {"attributes": MAPPED} | feed,
    }


def policy(**feed):
    return Policy.model_validate({"version": 1, "pools": {"icu": pool(**feed)}})


def segment(name, **fields):
    """`f3="x"` puts x in the third field."""
    numbered = {int(key[1:]): value for key, value in fields.items()}
    return "|".join([name, *(numbered.get(n, "") for n in range(1, max(numbered, default=1) + 1))])


def msh(kind, time="20260301101500", facility="NORTH", control="1", charset=""):
    return f"MSH|^~\\&|PAS|{facility}|||{time}||{kind}|{control}|P|2.5.1||||||{charset}"


def pid(ids="T-1^^^HOSP^MR", born="19700615", **fields):
    return segment("PID", **{"f3": ids, "f5": "TEST^ONE", "f7": born} | fields)


def pv1(patient_class="I", ward="ICU^1^2", stay="V-1", prior="", **fields):
    return segment("PV1", f2=patient_class, f3=ward, f6=prior, f19=stay, **fields)


def obx(value="7", code="96790-1^SOFA^LN", kind="NM", unit="", status="F", time="202603010900"):
    return segment("OBX", f2=kind, f3=code, f5=value, f6=unit, f11=status, f14=time)


def adt(trigger="A01", *more, person=None, visit=None, **header):
    return "\r".join([msh(f"ADT^{trigger}", **header), person or pid(), visit or pv1(), *more])


def oru(*results, person=None, **header):
    return "\r".join([msh("ORU^R01", **header), person or pid(), *results])


def decode(message, **feed):
    """A message is HL7 text, a FHIR resource or bytes."""
    if not isinstance(message, bytes):
        message = (message if isinstance(message, str) else json.dumps(message)).encode()
    return Decoder(policy(**feed)).decode(message)


def events(message, **feed):
    """Each as its kind, patient, time and data, from a message that is not refused."""
    decoded = decode(message, **feed)
    assert not decoded.refusals
    return [
        (
            event.kind.removeprefix("patient."),
            event.patient,
            None if event.time == ON_RECEIPT else to_text(event.time),
            event.data,
        )
        for event in decoded.events
    ]


def values(message, **feed):
    """All the attributes that a message sends."""
    sent = (data.get("attributes", {}) for *_, data in events(message, **feed))
    return {name: value for attributes in sent for name, value in attributes.items()}


def ignored(message, **feed):
    """Why a message gave no event."""
    decoded = decode(message, **feed)
    assert not decoded.events and not decoded.refusals
    return "\n".join(decoded.ignored)


def refusal(message, **feed):
    (only,) = decode(message, **feed).refusals
    return only.reason, str(only)


def waiting(*messages, **feed):
    """Who waits, and with which values, once a pool has taken the messages in."""
    rules = policy(**feed)
    icu = Pool.create("icu", "seed", rules.pools["icu"], 1, 0)
    for number, message in enumerate(messages):
        decoded = decode(message, **feed)
        assert not decoded.refusals
        raw = Entry(2**51 + number, 1, [admit(e, rules)[0] for e in decoded.events]).encode()
        icu.apply(Entry.decode("icu", raw), raw)
    return {p.id: p.values for p in icu.ledger.patients.values() if p.since is not None}
