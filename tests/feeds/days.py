"""Stories over several days. A time is HHMM, or D.HHMM for day D of March 2026."""

from datetime import UTC, datetime, timedelta

from allocator.events.incoming import Event
from allocator.events.times import to_micros
from allocator.feeds.messages import Decoder
from allocator.pool.history.records import Forget
from allocator.pool.view import View
from tests.feeds.hospital import segment
from tests.feeds.telling import policy_of
from tests.feeds.test_beds import Day

UNIT = {"release_on_leaving": "ICU", "keep_unit_at": "THEATRE"}
ORDERS = {"orders": "ICUBED"}
BEDS = ORDERS | UNIT
RECORDED = BEDS | {"record_occupants": True}
ONLY_ICU, ONLY_IN = {"only": {"location": "ICU"}}, {"only": {"patient_class": "inpatient"}}
A, B, P = "HOSP|A", "HOSP|B", "Patient/p1"


def when(at):
    day, _, clock = at.rpartition(".")
    since = timedelta(days=int(day or 1) - 1, hours=int(clock[:2]), minutes=int(clock[2:]))
    return datetime(2026, 3, 1, tzinfo=UTC) + since


def ts(at):
    return at and when(at).strftime("%Y%m%d%H%M")


def iso(at):
    return when(at).strftime("%Y-%m-%dT%H:%M:00Z")


def _head(kind, at, who, pid):
    header = f"MSH|^~\\&|PAS|NORTH|||{ts(at)}||{kind}|{at}|P|2.5.1"
    return header, segment("PID", **{"f3": f"{who}^^^HOSP^MR", "f7": "19700615"} | dict(pid))


def _pv1(ward, stay, kind, prior="", **fields):
    return segment("PV1", f2=kind, f3=ward, f6=prior, f19=stay, **fields)


def adt(
    trigger,
    at,
    ward="WARD",
    stay="V1",
    kind="I",
    who="A",
    occurred="",
    pid=(),
    more=(),
    evn=None,
    **pv1,
):
    header, person = _head(f"ADT^{trigger}", at, who, pid)
    event = segment("EVN", f2=ts(at), f6=ts(occurred)) if evn is None else evn
    return at, [one for one in (header, event, person, *more, _pv1(ward, stay, kind, **pv1)) if one]


def orm(
    control,
    at,
    ward="WARD",
    stay="V1",
    kind="I",
    who="A",
    number="O1",
    status="",
    starts="",
    pid=(),
    pv1=True,
    **fields,
):
    visit = [_pv1(ward, stay, kind, **fields)] if pv1 else []
    order = [
        segment("ORC", f1=control, f2=number, f5=status, f9=ts(at)),
        segment("OBR", f4="ICUBED"),
    ]
    timing = [segment("TQ1", f7=ts(starts))] if starts else []
    return at, [*_head("ORM^O01", at, who, pid), *visit, *order, *timing]


def oru(at, value, stay="", who="A", taken="", pid=()):
    visit = [_pv1("", stay, "")] if stay else []
    result = segment("OBX", f2="NM", f3="96790-1", f5=str(value), f11="F", f14=ts(taken or at))
    return at, [
        *_head("ORU^R01", at, who, pid),
        *visit,
        segment("OBR", f3="F" + at),
        result,
    ]


def _period(start="", end=""):
    return {key: iso(time) for key, time in (("start", start), ("end", end)) if time}


def _resource(kind, name, at):
    meta = {"lastUpdated": iso(at)}
    return {"resourceType": kind, "id": name, "subject": {"reference": P}, "meta": meta}


def enc(at, *places, status="in-progress", id="e1", start="0800", end="", kind="IMP", **more):
    """A place is a name, or a name with its start and end."""
    places = [(one,) if isinstance(one, str) else one for one in places]
    where = [
        {"location": {"display": n}} | ({"period": _period(*t)} if t else {}) for n, *t in places
    ]
    body = {
        "status": status,
        "class": {"code": kind},
        "period": _period(start, end),
        "location": where,
    }
    return at, _resource("Encounter", id, at) | body | more


def req(at, status="active", id="r1", stay="e1", written="", **more):
    body = {
        "status": status,
        "intent": "order",
        "code": {"coding": [{"code": "ICUBED"}]},
        "authoredOn": iso(written or at),
    }
    body |= {"encounter": {"reference": f"Encounter/{stay}"}} if stay else {}
    return at, _resource("ServiceRequest", id, at) | body | more


def desk(kind, at, who=A, time="", **data):
    time = to_micros(when(time or at))
    return at, Event(kind, "icu", who, time, "desk", at + kind + who, data, to_micros(when(at)))


def wait(at):
    return at, None


def forget(at, horizon):
    return at, Forget(at=to_micros(when(at)), horizon=to_micros(when(horizon)))


def adopt(at, feed, **pool):
    return at, policy_of({"feed": feed, "pool": {"units": 1, "priority": ["arrival"]} | pool})


class Days(Day):
    """As `Day`, but each deadline is met at its own time."""

    def tell(self, *steps):
        for at, what in steps:
            now = max(self.now, to_micros(when(at)))
            for _ in range(500):
                due = self.pool.next_deadline()
                if due is None or due >= now:
                    break
                self.now = max(self.now, due)
                self.until()
            else:
                raise AssertionError("a deadline never passes")
            self.now = max(self.now, now)
            if isinstance(what, Event):
                self.take([what])
            elif isinstance(what, Forget):
                self.pool.take(what)
            elif isinstance(what, list | dict):
                self.hear(what)
            elif what is not None:
                self.policy, self.decoder = what, Decoder(what)
                self.pool.adopt(what.pools["icu"], self.pool.version + 1, self.now)
            self.until()
        return self

    def status(self, patient=A):
        view = View(self.pool)
        return view.status(view.patient(patient))[0] if patient in view else "unknown"

    def seen(self, patient=A):
        return View(self.pool).patient(patient)

    @property
    def taken(self):
        return View(self.pool).stock().taken
