"""Each story of visits.json, in the other format. The answers are model-labelled."""

import json

from tests.feeds.hospital import segment
from tests.feeds.resources import bundle, concept
from tests.feeds.siblings import ORDERS, UNIT, sofa
from tests.feeds.telling import (
    DAY,
    P1,
    P2,
    T1,
    adt,
    condition,
    iso,
    orm,
    oru,
    person,
    pv1,
    request,
    result,
    story,
    visit,
)
from tests.feeds.twins import IN_ICU, INPATIENT, REPLACES

BEDS, LEAVING = ORDERS | UNIT, {"release_on_leaving": "ICU"}
AGE = {"attributes": {"age": {"type": "integer"}}, "feed": {"attributes": {"age": "age"}}}
RENAL = {
    "attributes": {"renal": {"type": "boolean", "default": False}},
    "feed": {"attributes": {"renal": {"diagnosis": "N18"}}},
}
PANEL = {"creat": "2160-0", "bili": "1975-2"}
LABORATORY = {
    "attributes": {name: {"type": "number", "required": False} for name in PANEL},
    "feed": {"attributes": {n: {"observation": c, "unit": "umol/L"} for n, c in PANEL.items()}},
}
ED, CLINIC = {"id": "ed", "kind": "EMER"}, {"id": "c1", "kind": "AMB"}
NORTH, SOUTH = ({"serviceProvider": {"display": name}} for name in ("NORTH", "SOUTH"))
ACCOUNT = {"account": [{"reference": "Account/AC-1"}]}
FILLER = {"type": concept("FILL"), "system": "urn:filler", "value": "F-1"}
PLACER = {"type": concept("PLAC"), "system": "urn:placer", "value": "O-1"}


def on(day, *messages):
    """Moves all the times in the messages to another day, such as "2026-02-01"."""
    text = json.dumps(messages).replace("2026-03-01", day)
    return json.loads(text.replace(DAY, day.replace("-", "")))


def updated(time, resource):
    """Gives a resource a version time that is written in full."""
    return resource | {"meta": {"lastUpdated": time}}


def encounter(at, route, end="", status="", **more):
    """Writes a version of an Encounter. A route such as "ED 0700 ICU 0900" lists its places."""
    wards, starts = route.split()[::2], route.split()[1::2]
    places = zip(wards, starts, [*starts[1:], end], strict=True)
    status = status or ("finished" if end else "in-progress")
    return visit(at, status, *places, **{"start": starts[0], "end": end} | more)


def of(stay):
    return {"encounter": {"reference": f"Encounter/{stay}"}}


def score(at, value, status="final", **more):
    """Writes an Observation that is filed when it is taken, and has that time as its id."""
    return result(at, value, status, **{"taken": at, "id": f"o{at}"} | more)


def bed(at, status="active", written="", **more):
    """Writes a ServiceRequest. A later version gives the time that it was first `written`."""
    return request(at, status, authoredOn=iso(written or at), **more)


def report(at, status, *results):
    """Writes a DiagnosticReport that refers to the Observations with these ids."""
    named = {"result": [{"reference": f"Observation/{name}"} for name in results]}
    about = {"subject": {"reference": P1}, "status": status, "code": concept("PANEL")}
    return updated(iso(at), {"resourceType": "DiagnosticReport", "id": "d1"} | about | named)


def sent(at, control, resource):
    """Writes a message Bundle, whose own stamp is the only recorded time."""
    header = {"resourceType": "MessageHeader", "id": control, "source": {"endpoint": "urn:pas"}}
    bare = {key: value for key, value in resource.items() if key != "meta"}
    header["eventCoding"] = {"code": "admin-notify"}
    return bundle(header, bare, kind="message", timestamp=iso(at))


def edited(message, kind="MSH", **fields):
    """Replaces fields in an HL7 message's segments of one kind, by the standard's numbers."""
    changes = {f"f{int(key[1:]) - (kind == 'MSH')}": value for key, value in fields.items()}

    def changed(line):
        return segment(kind, **{f"f{n}": v for n, v in enumerate(line.split("|")) if n} | changes)

    return [changed(line) if line.startswith(kind) else line for line in message]


def without(kind, message):
    return [line for line in message if not line.startswith(kind)]


def micromoles(at, name, value, status="final", taken="0930"):
    quantity = {"value": value, "unit": "umol/L"}
    return result(at, quantity, status, taken, f"{name}-{taken}", PANEL[name])


def numbered_by(system):
    return {"id": None, "identifier": [{"system": system, "value": "1001"}]}


def ordered_and_renumbered(n):
    """Admits an emergency patient. The Encounter keeps its id, and its identifier changes."""
    named, old = {"id": f"e{n}", "who": f"p{n}"}, {"value": f"V-{n}"}
    numbers = [old | {"use": "old"}, {"value": f"V-1{n}"}]
    yield encounter("0900", "ED 0900", kind="EMER", identifier=[old], **named)
    yield bed("0930", id=f"r{n}", stay=f"e{n}", who=f"p{n}")
    yield encounter("1000", "ED 0900 WARD 1000", identifier=numbers, **named)


ECHO = encounter("1400", "ECHO 1400", **CLINIC), encounter("1500", "ECHO 1400", "1500", **CLINIC)
MOVED_IN = encounter("1000", "WARD 0800 ICU 1000")
MORNING = (
    encounter("0900", "ICU 0900"),
    encounter("0910", "ICU 0910", id="e2", who="p2"),
    score("1000", 5),
)

NO_TWIN = {
    "repeated-hour": "A FHIR time must have an offset, so no hour of a FHIR feed is repeated.",
    "repeated-hour-2": "A FHIR time must have an offset, so no hour of a FHIR feed is repeated.",
}
VISIT_TWINS = {
    "other-visit-ends": story(
        encounter("0800", "WARD 0800"),
        bed("0900", encounter=None),
        *ECHO,
        feed=ORDERS,
        waiting=[P1],
    ),
    "other-visit-ends-2": story(
        adt("A01", "0900", ward="WARD"),
        without("PV1", orm("NW", "1000")),
        adt("A04", "1100", ward="CLINIC", stay="C-1", kind="O"),
        adt("A03", "1130", ward="CLINIC", stay="C-1", kind="O", f45=DAY + "1130"),
        feed=ORDERS,
        waiting=[T1],
    ),
    "ordered-in-ed": story(
        encounter("0700", "ED 0700", **ED),
        bed("0800", stay="ed"),
        encounter("0900", "ICU 0900"),
        encounter("0905", "ED 0700", "0905", **ED),
        feed=BEDS,
        waiting=[P1],
    ),
    "score-wiped": story(
        encounter("0800", "ED-4 0800", kind="EMER"),
        score("0900", 8),
        encounter("1000", "ED-4 0800 ED-9 1000", kind="EMER"),
        encounter("1100", "ED-4 0800 ED-9 1000 WARD 1100"),
        feed=INPATIENT,
        waiting=sofa(8, P1),
    ),
    "score-wiped-2": story(
        encounter("0900", "ED 0900", **ED),
        score("1130", 8, **of("ed")),
        encounter("1200", "ED 0900", "1200", **ED),
        encounter("1205", "WARD 1205"),
        feed=INPATIENT,
        waiting=sofa(8, P1),
    ),
    # The place that was typed in last is last in the list.
    "late-move": story(
        encounter("0800", "ICU 0800"),
        encounter("1500", "ICU 0800 ICU 1500"),
        visit(
            "1520",
            "in-progress",
            *[("ICU", "0800", "1000"), ("ICU", "1500"), ("WARD", "1000", "1500")],
            start="0800",
        ),
        feed=LEAVING,
        waiting=[P1],
    ),
    "late-move-2": story(
        encounter("0800", "ICU 0800"),
        bed("0800"),
        bed("1500", id="r2"),
        encounter("1520", "ICU 0800 WARD 1000"),
        feed=BEDS,
        waiting=[P1],
    ),
    "moved-after-discharge": story(
        encounter("0800", "WARD 0800"),
        encounter("1900", "WARD 0800", "1830"),
        visit(
            "1920", "finished", ("WARD", "0800", "1200"), ("ICU", "1200"), start="0800", end="1830"
        ),
        feed=LEAVING,
    ),
    "order-revived": story(
        encounter("0800", "WARD 0800"),
        bed("0900"),
        encounter("1200", "WARD 0800", "1200"),
        bed("1300", written="0900", priority="urgent"),
        feed=ORDERS,
    ),
    "order-revived-2": story(
        adt("A01", "0900", ward="WARD"),
        orm("NW", "1000"),
        adt("A03", "1200", ward="WARD"),
        [*orm("XX", "1500", status="IP"), "NTE|1||signed"],
        feed=ORDERS,
    ),
    "admitted-elsewhere": story(
        encounter("1000", "ICU 1000"), encounter("1004", "WARD 1000"), feed=IN_ICU
    ),
    "admitted-elsewhere-2": story(
        encounter("0900", "ED 0900", kind="EMER"),
        encounter("1100", "ED 0900 WARD 1100"),
        feed={"only": {"patient_class": "emergency"}},
    ),
    # A server that keeps no past places is the counterpart of a sender with no PV1-6.
    "step-down-missed": story(
        encounter("0900", "WARD 0900"),
        bed("0930"),
        encounter("1000", "ICU 1000", start="0900"),
        *ECHO,
        encounter("2000", "WARD 2000", start="0900"),
        feed=BEDS,
    ),
    "step-down-missed-2": story(
        *on("2026-02-01", encounter("0800", "DIALYSIS 0800", **CLINIC)),
        encounter("0900", "ICU 0900"),
        visit(
            "1200",
            "finished",
            **CLINIC,
            period={"start": "2026-02-01T08:00:00Z", "end": iso("1200")},
            location=[{"location": {"display": "DIALYSIS"}}],
        ),
        encounter("2000", "WARD 2000", start="0900"),
        feed=LEAVING,
    ),
    "present-place-only": story(adt("A01", "0900"), adt("A02", "2000", ward="WARD"), feed=LEAVING),
    "bed-in-unit": story(adt("A01", "0900", ward="ICU^1^2^NORTH"), feed=IN_ICU, waiting=[T1]),
    "refiled": story(
        encounter("0800", "WARD 0800"),
        score("0900", 4),
        result("1005", 14),
        result("1010", 14, "entered-in-error"),
        result("1015", 11, id="o2"),
        waiting=sofa(11, P1),
    ),
    "sample-rejected": story(
        encounter("0800", "WARD 0800"),
        score("0830", 4),
        bundle(report("0900", "preliminary", "o0900"), score("0900", 12, "preliminary")),
        report("1000", "cancelled", "o0900"),
        waiting=sofa(4, P1),
    ),
    # A gateway that converts HL7 orders gives them identifiers and no id.
    "order-number": story(
        encounter("0800", "WARD 0800"),
        bed("0900", id=None, identifier=[FILLER]),
        bed("1000", "revoked", "0900", id=None, identifier=[PLACER, FILLER]),
        feed=ORDERS,
    ),
    "result-number": story(
        encounter("0800", "WARD 0800"),
        score("0830", 4),
        score("0900", 14, "preliminary", id=None, identifier=[PLACER]),
        result("1000", 14, "entered-in-error", "0900", id=None, identifier=[FILLER, PLACER]),
        waiting=sofa(4, P1),
    ),
    # An admission repeats a standing diagnosis, with the date on which it was made.
    "standing-fact": story(
        *on(
            "2026-01-05",
            adt("A04", "0900", ward="CLINIC", stay="C-1", kind="O"),
            adt("A03", "1000", ward="CLINIC", stay="C-1", kind="O"),
        ),
        [*adt("A01", "0900"), "DG1|1||N18.6^^I10||202601050900|F"],
        waiting={T1: {"renal": True}},
        **RENAL,
    ),
    "old-age": story(
        *on("2020-01-05", adt("A28", "0900", "PV1||N", pid={"f7": "20050101"})),
        adt("A01", "0900", pid={"f7": ""}),
        waiting={T1: {"age": 21}},
        **AGE,
    ),
    "moved-age": story(
        bundle(person("0900", birthDate="2015-01-01"), encounter("0900", "WARD 0900")),
        bundle(
            person("0800", "p2", birthDate="1950-01-01"), encounter("1000", "WARD 0900", who="p2")
        ),
        waiting={P2: {"age": 76}},
        **AGE,
    ),
    "moved-score": story(
        encounter("0800", "WARD 0800", id="e0"),
        score("0830", 2, **of("e0")),
        encounter("0900", "WARD 0900"),
        score("0930", 14, **of("e1")),
        encounter("1000", "WARD 0900", who="p2"),
        waiting=sofa(2, P1) | sofa(14, P2),
    ),
    "closed-visit": story(
        *on(
            "2026-02-01",
            encounter("0900", "WARD 0900", id="e0"),
            encounter("1800", "WARD 0900", "1800", id="e0"),
        ),
        encounter("0900", "ICU 0900"),
        updated(
            iso("1400"),
            *on("2026-02-01", encounter("1800", "WARD 0900", "1800", id="e0", **ACCOUNT)),
        ),
        attributes={"ward": {"type": "text"}},
        feed={"attributes": {"ward": "location"}},
        waiting={P1: {"ward": "ICU"}},
    ),
    # Only the order of delivery says which copy of a message has the true stamp.
    "restamped": story(
        sent("0900", "m1", encounter("0900", "WARD 0900")),
        sent("1200", "m2", encounter("1200", "WARD 0900", "1200")),
        sent("1500", "m1", encounter("0900", "WARD 0900")),
        in_order=True,
    ),
    "restamped-2": story(
        sent("0800", "m1", encounter("0800", "WARD 0800")),
        sent("1000", "m2", MOVED_IN),
        sent("1200", "m3", encounter("1200", "WARD 0800 ICU 1000 WARD 1200")),
        sent("1500", "m2", MOVED_IN),
        feed=IN_ICU,
        in_order=True,
    ),
    "undischarged-to": story(
        encounter("0800", "WARD 0800"),
        encounter("1600", "WARD 0800", "1600"),
        encounter("1700", "WARD 0800 ICU 1700"),
        feed=IN_ICU,
        waiting=[P1],
    ),
    "discharge-cleared": story(
        encounter("0800", "WARD 0800"),
        encounter("1200", "WARD 0800", "1200", "in-progress"),
        encounter("1210", "WARD 0800"),
        waiting=[P1],
    ),
    "plan-cancelled": story(
        visit("0700", "planned", period=None, location=None),
        bed("0800"),
        visit("0900", "cancelled", period=None, location=None),
        feed=ORDERS,
    ),
    "same-number": story(
        encounter("0900", "WARD 0900", **NORTH, **numbered_by("urn:north:visit")),
        encounter("1400", "WARD 1400", **SOUTH, **numbered_by("urn:south:visit")),
        encounter("1430", "WARD 0900", "1430", **NORTH, **numbered_by("urn:north:visit")),
        waiting=[P1],
    ),
    "back-by-class-change": story(
        encounter("0900", "ICU 0900", kind="OBSENC"),
        encounter("1200", "ICU 0900 WARD 1200", kind="OBSENC"),
        encounter("1700", "ICU 0900 WARD 1200 ICU 1700"),
        feed=LEAVING,
        waiting=[P1],
    ),
    "order-for-later": story(
        encounter("0800", "WARD 0800"),
        bed("0900", occurrenceDateTime="2099-01-05T08:00:00Z"),
        feed=ORDERS,
    ),
    "never-finished": story(
        [
            "MSH|^~\\&|PAS|NORTH|||||ADT^A04|1|P|2.5.1",
            "PID|1||T-1^^^HOSP^MR",
            pv1("CLINIC", kind="O", f44="201904021400", f45="201904021430"),
        ]
    ),
    "ward-then-icu": story(
        encounter("0700", "ED 0700", kind="EMER"),
        score("0730", 9, taken="0725"),
        encounter("0900", "ED 0700 WARD 0900"),
        encounter("1200", "ED 0700 WARD 0900 ICU 1200"),
        feed=IN_ICU,
        waiting=sofa(9, P1),
    ),
    "placeholder-date": story(
        encounter("0800", "WARD 0800"),
        score("0900", None, code="11368-8", valueQuantity=None, valueDateTime="0001-01-01"),
        attributes={"onset": {"type": "date", "required": False}},
        feed={"attributes": {"onset": {"observation": "11368-8"}}},
        waiting={P1: {"onset": None}},
    ),
    "guard-ed-to-inpatient": story(
        encounter("0900", "ED 0900", kind="EMER"),
        score("0930", 8),
        encounter("1100", "ED 0900 WARD 1100"),
        encounter("0910", "ED 0910", who="p2", **ED),
        feed=INPATIENT,
        waiting=sofa(8, P1),
    ),
    "guard-order-in-ed-new-number": story(
        *ordered_and_renumbered(1),
        *ordered_and_renumbered(2),
        encounter(
            "1800", "ED 0900 WARD 1000", "1800", id="e2", who="p2", identifier=[{"value": "V-12"}]
        ),
        feed=BEDS,
        waiting=[P1],
    ),
    "guard-reordered": story(
        encounter("0900", "WARD 0900"),
        score("0930", 9),
        bed("1000"),
        bed("1400", "revoked", "1000"),
        bed("1402", id="r2"),
        feed=BEDS,
        waiting=sofa(9, P1),
    ),
    "guard-bounce-back": story(
        encounter("0900", "WARD 0900"),
        bed("1000"),
        encounter("1100", "WARD 0900 ICU 1100"),
        bed("1105", "completed", "1000"),
        encounter("1600", "WARD 0900 ICU 1100 WARD 1600"),
        score("2100", 12),
        bed("2110", id="r2"),
        feed=BEDS,
        waiting=sofa(12, P1),
    ),
    "guard-sister-hospital-own-pool": story(
        encounter("0900", "WARD 0900", **NORTH),
        encounter("0900", "WARD 0900", id="s2", who="p2", **SOUTH),
        encounter("1300", "WARD 0900", "1300", **NORTH),
        encounter("1400", "ICU 1400", id="s7", **SOUTH),
        encounter("1500", "WARD 1500", id="e9", who="p2", **NORTH),
        encounter("1520", "WARD 0900", "1520", id="s2", who="p2", **SOUTH),
        feed={"facilities": "NORTH"},
        waiting=[P2],
    ),
    "guard-replay-of-the-morning": story(
        *MORNING,
        score("1200", 9),
        encounter("1300", "ICU 0910 WARD 1300", id="e2", who="p2"),
        *(bundle(one, id=f"again-{one['id']}", timestamp=iso("1500")) for one in MORNING),
        feed=LEAVING,
        waiting=sofa(9, P1),
    ),
    "guard-downtime-two-clerks": story(
        encounter("0800", "WARD 0800"),
        encounter("1900", "WARD 0800", "1830"),
        encounter("1920", "WARD 0800 ICU 1200", "1830"),
        encounter("1922", "WARD 0800 ICU 1200 WARD 1700", "1830"),
        feed=IN_ICU,
    ),
    "guard-clocks-go-forward": story(
        *on(
            "2025-03-30",
            encounter("0030", "WARD 0030"),
            updated(
                "2025-03-30T02:20:00+01:00",
                score("0220", 4, effectiveDateTime="2025-03-30T02:20:00+01:00"),
            ),
            score("0140", 9),
        ),
        feed={"timezone": "Europe/London"},
        waiting=sofa(9, P1),
    ),
    "guard-yesterdays-panel-corrected": story(
        encounter("0900", "WARD 0900"),
        bundle(micromoles("1000", "creat", 142), micromoles("1000", "bili", 31)),
        bundle(
            micromoles("1900", "creat", 210, taken="1800"),
            result(
                "1900",
                None,
                taken="1800",
                code=PANEL["bili"],
                valueQuantity=None,
                dataAbsentReason={"text": "Haemolysed"},
            ),
        ),
        bundle(
            micromoles("2100", "creat", 124, "corrected"),
            micromoles("2100", "bili", 33, "corrected"),
        ),
        waiting={P1: {"creat": 210.0, "bili": 33.0}},
        **LABORATORY,
    ),
    "guard-clinic-visit-while-in-icu": story(
        encounter("0900", "WARD 0900"),
        bed("0930"),
        encounter("1000", "WARD 0900 ICU 1000"),
        *ECHO,
        encounter("2000", "WARD 0900 ICU 1000 WARD 2000"),
        feed=BEDS,
    ),
    "guard-coding-after-discharge": story(
        *on("2026-02-24", encounter("0900", "WARD 0900"), encounter("1800", "WARD 0900", "1800")),
        *on("2026-02-26", condition("1000", "J18.9", **of("e1"))),
        encounter("0900", "WARD 0900", id="e2"),
        score("1000", 6),
        updated(iso("1500"), *on("2026-02-24", encounter("1800", "WARD 0900", "1800", **ACCOUNT))),
        waiting=sofa(6, P1),
    ),
    "guard-unknown-trauma": story(
        *on(
            "2026-02-10",
            encounter("0900", "WARD 0900", id="e0", who="p2"),
            score("1000", 2, who="p2"),
            encounter("1800", "WARD 0900", "1800", id="e0", who="p2"),
        ),
        encounter("0900", "ED 0900", kind="EMER"),
        score("0920", 13),
        bed("0930"),
        person("1100", "p2", link=REPLACES),
        encounter("1130", "ED 0900 WARD 1130", who="p2"),
        feed=BEDS,
        waiting=sofa(13, P2),
    ),
    "guard-fhir-orders": story(
        *(adt("A01", "0900", who=f"T-{n}", ward="WARD", stay=f"V-{n}") for n in (1, 2, 3)),
        *(orm("NW", "1000", who=f"T-{n}", stay=f"V-{n}", number=f"O-{n}") for n in (1, 2, 3)),
        oru("1010", "9", taken="1010"),
        orm("CA", "1200", who="T-2", stay="V-2", number="O-2"),
        adt("A03", "1500", who="T-3", ward="WARD", stay="V-3"),
        feed=BEDS,
        waiting=sofa(9),
    ),
    "guard-icu-to-rehab": story(
        encounter("0800", "WARD 0800"),
        bed("0830"),
        encounter("0900", "WARD 0800 ICU 0900"),
        encounter("1500", "WARD 0800 ICU 0900", "1500"),
        encounter("1510", "REHAB 1510", id="e2"),
        feed=BEDS,
    ),
    "guard-one-account": story(
        encounter("0700", "ED 0700", **ED, **ACCOUNT),
        encounter("0900", "ICU 0900", **ACCOUNT),
        encounter("0905", "ED 0700", "0905", **ED, **ACCOUNT),
        waiting=[P1],
    ),
    "guard-old-clinic-score": story(
        *on(
            "2026-01-05",
            encounter("0900", "CLINIC 0900", **CLINIC),
            score("0930", 7),
            encounter("1000", "CLINIC 0900", "1000", **CLINIC),
        ),
        encounter("0900", "CLINIC 0900", id="c2", kind="AMB"),
        waiting=sofa(None, P1),
    ),
}
