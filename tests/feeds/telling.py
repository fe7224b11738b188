"""Short ways to write a day's messages, and a pool that hears them. Times are HHMM on one day."""

import json
from datetime import UTC, datetime

from allocator.events.admission import admit
from allocator.events.times import to_micros
from allocator.feeds.messages import Decoder
from allocator.policy.model import Policy
from allocator.pool.history.records import Entry, Expire
from allocator.pool.machine import Pool
from tests.feeds.hospital import segment
from tests.feeds.resources import concept

DAY = "20260301"
RECEIVED = to_micros(datetime(2026, 11, 1, tzinfo=UTC))
T1, T2, P1, P2 = "HOSP|T-1", "HOSP|T-2", "Patient/p1", "Patient/p2"


def story(*messages, waiting=(), **more):
    """`waiting` lists the patients, or maps them to values."""
    waiting = waiting if isinstance(waiting, dict) else {name: {} for name in waiting}
    return {"messages": list(messages), "waiting": waiting, **more}


def _hl7(kind, at, who, pid):
    ids = who if "^" in who or who.isdigit() else f"{who}^^^HOSP^MR"
    header = f"MSH|^~\\&|PAS|NORTH|||{DAY}{at}||{kind}|{at}|P|2.5.1"
    return header, segment("PID", **{"f3": ids, "f7": "19700615"} | dict(pid))


def pv1(ward="ICU", stay="V-1", prior="", kind="I", **fields):
    return segment("PV1", f2=kind, f3=ward, f6=prior, f19=stay, **fields)


def adt(trigger, at, *more, who="T-1", occurred="", pid=(), **visit):
    header, person = _hl7(f"ADT^{trigger}", at, who, pid)
    event = segment("EVN", f2=DAY + at, f6=occurred and DAY + occurred)
    return [header, event, person, *more, *([] if "PV1" in str(more) else [pv1(**visit)])]


def oru(at, value, status="F", taken="1000", order="F-1", reported="", who="T-1", pid=()):
    request = segment("OBR", f3=order, f22=reported and DAY + reported)
    result = segment("OBX", f2="NM", f3="96790-1", f5=value, f11=status, f14=taken and DAY + taken)
    return [*_hl7("ORU^R01", at, who, pid), request, result]


def orc(control, at, number="O-1", code="ICUBED", status=""):
    common = segment("ORC", f1=control, f2=number, f5=status, f9=DAY + at)
    return [common, *([segment("OBR", f4=code)] if code else [])]


def orm(control, at, kind="ORM^O01", who="T-1", stay="V-1", **order):
    return [*_hl7(kind, at, who, ()), pv1("WARD", stay), *orc(control, at, **order)]


def iso(at):
    return f"2026-03-01T{at[:2]}:{at[2:]}:00Z"


def period(start, end=""):
    return {"start": iso(start)} | ({"end": iso(end)} if end else {})


def resource(kind, name, at, who="p1", **elements):
    subject = {} if kind == "Patient" else {"subject": {"reference": f"Patient/{who}"}}
    known = {"resourceType": kind, "id": name, "meta": {"lastUpdated": iso(at)}}
    return {key: value for key, value in (known | subject | elements).items() if value is not None}


def visit(at, status="in-progress", *places, id="e1", start="0900", end="", kind="IMP", **more):
    """A place is a ward's name, its start, and its end if it has one."""
    locations = [{"location": {"display": name}, "period": period(*t)} for name, *t in places]
    elements = {"status": status, "class": {"code": kind}, "period": period(start, end)}
    return resource("Encounter", id, at, **elements | {"location": locations} | more)


def person(at, id="p1", **elements):
    return resource("Patient", id, at, **{"birthDate": "1970-06-15"} | elements)


def result(at, value, status="final", taken="1000", id="o1", code="96790-1", **more):
    quantity = value if isinstance(value, dict) else {"value": value}
    elements = {"status": status, "code": concept(code), "effectiveDateTime": iso(taken)}
    return resource("Observation", id, at, **elements | {"valueQuantity": quantity} | more)


def condition(at, code="U07.1", clinical="active", verified="confirmed", id="c1", **more):
    statuses = {"clinicalStatus": concept(clinical), "verificationStatus": concept(verified)}
    return resource("Condition", id, at, code=concept(code), **statuses | more)


def request(at, status="active", id="r1", stay="e1", **more):
    elements = {"status": status, "intent": "order", "code": concept("ICUBED")}
    elements |= {"authoredOn": iso("1000"), "encounter": {"reference": f"Encounter/{stay}"}}
    return resource("ServiceRequest", id, at, **elements | more)


def deletion(at, url, *before):
    """A Bundle that has the resources in `before`, and then deletes one."""
    entries = [
        *({"resource": one} for one in before),
        {"request": {"method": "DELETE", "url": url}},
    ]
    return {"resourceType": "Bundle", "timestamp": iso(at), "entry": entries}


def encoded(message):
    return ("\r".join(message) if isinstance(message, list) else json.dumps(message)).encode()


def policy_of(told, with_feed=True):
    attributes = {"sofa": {"type": "integer", "required": False}} | told.get("attributes", {})
    feed = told.get("feed", {})
    mapped = {"sofa": {"observation": "96790-1"}} | feed.get("attributes", {})
    pool = {
        "resource": "reusable",
        "units": 0,
        "attributes": attributes,
        "priority": ["lottery"],
        "categories": [{"name": "open", "share": "100%"}],
        "feed": feed | {"attributes": mapped} if with_feed else None,
    }
    return Policy.model_validate({"version": 1, "pools": {"icu": pool | told.get("pool", {})}})


class Listener:
    """A pool behind the decoder and the filter of repeats."""

    def __init__(self, told, with_feed=True):
        self.policy = policy_of(told, with_feed)
        self.decoder, self.now, self._seen = Decoder(self.policy), RECEIVED, set()
        self.pool = Pool.create("icu", "seed", self.policy.pools["icu"], 1, self.now)

    def hear(self, *messages):
        for message in messages:
            decoded = self.decoder.decode(encoded(message))
            assert not decoded.refusals
            self.take(decoded.events)
        return self

    def take(self, events):
        fresh = [event for event in events if event.fingerprint() not in self._seen]
        self._seen |= {event.fingerprint() for event in fresh}
        self.now += 1_000_000
        raw = Entry(self.now, 1, [admit(event, self.policy)[0] for event in fresh]).encode()
        self.pool.apply(Entry.decode("icu", raw), raw)
        if self.pool.overdue(self.now):
            self.pool.take(Expire(at=self.now, due=self.now))

    def round(self):
        self.pool.take(self.pool.plan(self.now))
        return self

    @property
    def waiting(self):
        """The values of those who are ranked and eligible, with defaults."""
        queue, patients = self.pool.core.queue, self.pool.ledger.patients
        facts = {n: queue.ranking.facts(patients[n].values) for n in queue.ranked}
        standing = queue.ranking.standing
        return {
            name: values
            for name, values in facts.items()
            if any(standing(name, patients[name].values, 0, 1).eligible)
        }

    @property
    def holders(self):
        return [patient.id for patient in self.pool.ledger.patients.values() if patient.held]

    @property
    def ledger(self):
        patients = self.pool.ledger.patients.values()
        return {one.id: (one.presence, one.known, one.merged) for one in patients}

    def check(self, told):
        found, expected = self.waiting, told["waiting"]
        assert {n: {a: v.get(a) for a in expected.get(n, ())} for n, v in found.items()} == expected
        assert sorted(self.pool.core.queue.groups.incomplete) == told.get("incomplete", [])
