"""More stories of the same kinds as those in visits.json. The answers are model-labelled.

A story that has a CloudEvent is told in FHIR, since the tests send each message of an HL7 story
again with a new header.
"""

from tests.feeds.hospital import segment
from tests.feeds.resources import bundle, concept
from tests.feeds.siblings import ALIVE, DEAD, IN, ON_WARD, ORDERED, ORDERS, covid, moves, sofa
from tests.feeds.telling import (
    DAY,
    P1,
    P2,
    T1,
    T2,
    adt,
    condition,
    deletion,
    iso,
    orm,
    oru,
    period,
    person,
    pv1,
    result,
    story,
    visit,
)
from tests.feeds.twins import IN_ICU, INPATIENT
from tests.feeds.visit_twins import (
    AGE,
    BEDS,
    CLINIC,
    ECHO,
    ED,
    LEAVING,
    NORTH,
    RENAL,
    SOUTH,
    bed,
    edited,
    encounter,
    of,
    on,
    report,
    score,
    updated,
)

EMERGENCY = {"ward": "ED", "stay": "E-1", "kind": "E"}
OUTPATIENT = {"ward": "CLINIC", "stay": "C-1", "kind": "O"}
LONDON, CLOCKS_BACK = {"timezone": "Europe/London"}, "2025-10-26"
NEXT_WEEK = "202611090800"


def scored(at, value, status="F", stay="", **more):
    """Writes a result that is reported when it is taken, and has that time as its number."""
    header, patient, *rest = oru(at, str(value), status, **{"taken": at, "order": f"F-{at}"} | more)
    return [header, patient, *([pv1("", stay)] if stay else []), *rest]


def rejected(at, order):
    return [*oru(at, "")[:2], f"ORC|OC||{order}", segment("OBR", f3=order, f22=DAY + at, f25="X")]


def starting(time, control="NW", at="1000"):
    """Writes a bed order that is meant to start at a time."""
    *before, detail = orm(control, at, "OMG^O19")
    return [*before, segment("TQ1", f1="1", f7=time), detail]


def by_procedure(code, control="NW", at="1000"):
    """Writes an order whose OBR-4 is a general code, with the particular one in OBR-44."""
    return edited(orm(control, at, code="TRANSFER"), "OBR", f44=code)


def released(kind, at, source="urn:allocator:desk", **data):
    """Writes a CloudEvent about the FHIR patient."""
    head = {"specversion": "1.0", "id": at, "source": source, "type": f"allocator.patient.{kind}"}
    return head | {"time": iso(at), "subject": P1, "data": {"pool": "icu"} | data}


def place(name, kind, within=""):
    known = {"resourceType": "Location", "id": name, "name": name, "physicalType": concept(kind)}
    return known | ({"partOf": {"reference": f"Location/{within}"}} if within else {})


def in_bed(at, name, ward):
    """Writes a Bundle whose Encounter names only a bed, which is part of a ward."""
    there = [{"location": {"reference": f"Location/{name}"}, "period": period(at)}]
    return bundle(place(ward, "wa"), place(name, "bd", ward), visit(at, location=there))


def coded(*pairs):
    return {"coding": [{"system": system, "code": code} for system, code in pairs]}


def text(attribute, source, **feed):
    """Declares an optional text attribute, and maps it."""
    declared = {attribute: {"type": "text", "required": False}}
    return {"attributes": declared, "feed": feed | {"attributes": {attribute: source}}}


IN_ED = adt("A04", "0700", **EMERGENCY)
SCORED_IN_ED = IN_ED, scored("0730", 8)
ORDERED_IN_ED = IN_ED, edited(orm("NW", "0730", stay="E-1"), "PV1", f2="E", f3="ED")
LEFT_ED = adt("A03", "0800", **EMERGENCY)
UNNAMED_ORDER = orm("NW", "1000", stay="")
HOME = adt("A03", "1200", ward="WARD")
OLD = {"ward": "WARD", "stay": "V-0"}
LAST_MONTH = on("2026-02-01", adt("A01", "0900", **OLD), adt("A03", "1800", **OLD))
STANDING = on("2026-02-01", adt("A04", "0800", ward="DIALYSIS", stay="R-1", kind="R"))[0]
ADMITTED, FINISHED = encounter("0900", "WARD 0900"), encounter("1200", "WARD 0900", "1200")
BEFORE = on(
    "2026-02-01",
    encounter("0900", "WARD 0900", id="e0"),
    encounter("1800", "WARD 0900", "1800", id="e0"),
)
OTHER = encounter("0900", "WARD 0900", id="e2", who="p2")
LISTED = released("arrived", "1000", "urn:census", attributes={})

CORRECTIONS = {
    "a discharge that is corrected to be later joins two visits": story(
        *SCORED_IN_ED,
        LEFT_ED,
        adt("A01", "1100"),
        adt("A03", "1200", occurred="1045", **EMERGENCY),
        waiting=sofa(8),
    ),
    "a discharge that is corrected to be earlier parts two visits": story(
        *SCORED_IN_ED,
        adt("A03", "1445", **EMERGENCY),
        adt("A01", "1500"),
        adt("A03", "1600", occurred="0800", **EMERGENCY),
        waiting=sofa(None),
    ),
    "a transfer in that is typed late does not undo the transfer out": story(
        ON_WARD,
        adt("A02", "1500", ward="HDU", prior="ICU"),
        adt("A02", "1520", occurred="1000", prior="WARD"),
        feed=IN_ICU,
    ),
    "an admission that is typed late does not undo the transfer in": story(
        adt("A02", "1100", prior="WARD"),
        adt("A01", "1300", occurred="0900", ward="WARD"),
        feed=IN_ICU,
        waiting=[T1],
    ),
    "a step-down that is sent again with the right ward never happened": story(
        ORDERED,
        *moves("WARD", "ICU", "WARD"),
        adt("A02", "1210", occurred="1200", ward="THEATRE", prior="ICU"),
        feed=BEDS,
        waiting=[T1],
    ),
    "two transfers in one minute go by their delivery": story(
        ON_WARD,
        adt("A02", "1100", ward="HDU", prior="WARD"),
        adt("A02", "1100", prior="HDU"),
        feed=IN_ICU,
        waiting=[T1],
        in_order=True,
        resent=False,
    ),
}
NAMES = {
    "a discharge with only the account ends the visit": story(
        adt("A01", "0900", pid={"f18": "AC-1"}), adt("A03", "1200", stay="", pid={"f18": "AC-1"})
    ),
    "a discharge with only another account does not": story(
        adt("A01", "0900", pid={"f18": "AC-1"}),
        adt("A03", "1200", stay="", pid={"f18": "AC-2"}),
        waiting=[T1],
    ),
    "a visit's number outranks its account": story(
        adt("A01", "0900", pid={"f18": "AC-1"}), adt("A03", "1200", pid={"f18": "AC-2"})
    ),
    "a discharge may leave out the number's authority": story(
        adt("A01", "0900", stay="V-1^^^NORTH"), HOME
    ),
    "an admission may leave out the number's authority": story(
        ON_WARD, adt("A03", "1200", stay="V-1^^^NORTH^VN")
    ),
    "an order that had both numbers is cancelled by the filler's": story(
        ON_WARD,
        edited(ORDERED, "ORC", f3="FL-1"),
        edited(orm("OC", "1100", number=""), "ORC", f3="FL-1"),
        feed=ORDERS,
    ),
    "a filler's number is not another order's placer's number": story(
        ON_WARD,
        edited(orm("NW", "1000", number="7"), "ORC", f3="8"),
        edited(orm("CA", "1100", number="6", code=""), "ORC", f3="7"),
        feed=ORDERS,
        waiting=[T1],
    ),
    "a result that had both numbers is withdrawn by the placer's": story(
        IN,
        scored("0930", 4),
        edited(scored("1000", 14), "OBR", f2="PL-1"),
        edited(oru("1100", "14", "W", order=""), "OBR", f2="PL-1"),
        waiting=sofa(4),
    ),
    "a control id that is used again for other content is no repeat": story(
        ON_WARD, edited(HOME, f10="0900")
    ),
    "an order with no time of its own is stamped afresh after its cancellation": story(
        ON_WARD,
        edited(ORDERED, "ORC", f9=""),
        edited(orm("CA", "1100"), "ORC", f9=""),
        edited(edited(ORDERED, "ORC", f9=""), f7=DAY + "1500"),
        feed=ORDERS,
        in_order=True,
        resent=False,
    ),
}
PLACES = {
    "a clinic visit's transfer is no step-down": story(
        ORDERED,
        *moves("WARD", "ICU"),
        adt("A04", "1400", **OUTPATIENT),
        adt("A02", "1430", **OUTPATIENT | {"ward": "XRAY"}),
        feed=BEDS,
        waiting=[T1],
    ),
    "the end of a clinic visit at the bedside does not empty the bed": story(
        ORDERED,
        *moves("WARD", "ICU"),
        adt("A04", "1400", stay="C-1", kind="O"),
        adt("A03", "1500", stay="C-1", kind="O"),
        feed=BEDS,
        waiting=[T1],
    ),
    "a change of class may be the step-down": story(
        IN, adt("A07", "1200", ward="WARD", kind="O"), feed=LEAVING
    ),
    "a discharge that is cancelled to a ward leaves the unit": story(
        IN, adt("A03", "1200"), adt("A13", "1300", ward="WARD"), feed=IN_ICU
    ),
    "a transfer with no place moves nobody out": story(
        IN, adt("A02", "1200", ward=""), feed=LEAVING, waiting=[T1]
    ),
    "FHIR: a change of bed within the unit is no step-down": story(
        in_bed("0900", "B1", "ICU"), in_bed("1200", "B2", "ICU"), feed=IN_ICU, waiting=[P1]
    ),
    "FHIR: a move to a bed of another ward is a step-down": story(
        in_bed("0900", "B1", "ICU"), in_bed("1200", "B9", "WARD"), feed=LEAVING
    ),
    "FHIR: a place that is only planned has not been reached": story(
        visit(
            "1000",
            location=[
                {"location": {"display": "ICU"}, "status": "active"},
                {"location": {"display": "WARD"}, "status": "planned"},
            ],
        ),
        feed=LEAVING,
        waiting=[P1],
    ),
}
REOPENING = {
    **{
        f"{trigger} dated after the discharge reopens nothing": story(
            ON_WARD, HOME, adt(trigger, "1300", prior="WARD"), feed=IN_ICU
        )
        for trigger in ("A02", "A06", "A12")
    },
    "an admission under the same number reopens the visit": story(
        ON_WARD, HOME, adt("A01", "1600"), feed=IN_ICU, waiting=[T1]
    ),
    "an empty discharge time clears nothing": story(
        IN, adt("A08", "1200", f45=DAY + "1200"), adt("A08", "1210", f44=DAY + "0900")
    ),
    "a cleared discharge time brings back the order and the score": story(
        ON_WARD,
        scored("0930", 8),
        ORDERED,
        adt("A03", "1200", ward="WARD", f45=DAY + "1200"),
        adt("A08", "1400", ward="WARD", f45='""'),
        feed=ORDERS,
        waiting=sofa(8),
    ),
    "FHIR: a new order after a departure from the desk is a new need": story(
        ADMITTED,
        score("0930", 8),
        bed("1000"),
        released("departed", "1100"),
        bed("1300", id="r2"),
        feed=ORDERS,
        waiting=sofa(8, P1),
    ),
    "FHIR: an edit of the order after a departure from the desk is none": story(
        ADMITTED,
        bed("1000"),
        released("departed", "1100"),
        bed("1300", written="1000", priority="stat"),
        feed=ORDERS,
    ),
    "FHIR: a move in after a departure from the desk is a new need": story(
        encounter("0900", "ICU 0900"),
        released("departed", "1100"),
        encounter("1400", "ICU 0900 WARD 1100 ICU 1400"),
        feed=IN_ICU,
        waiting=[P1],
    ),
}
EPISODES = {
    "an admission within the hour has the emergency visit's score and order": story(
        *ORDERED_IN_ED, scored("0740", 8), LEFT_ED, adt("A01", "0859"), feed=BEDS, waiting=sofa(8)
    ),
    "an admission that evening has no score from the emergency visit": story(
        *SCORED_IN_ED, LEFT_ED, adt("A01", "2000"), feed=INPATIENT, waiting=sofa(None)
    ),
    "an admission after the hour has no order from the emergency visit": story(
        *ORDERED_IN_ED, LEFT_ED, adt("A01", "0901", ward="WARD"), feed=BEDS
    ),
    "an episode runs through three visits": story(
        *SCORED_IN_ED,
        LEFT_ED,
        adt("A01", "0830", ward="WARD"),
        HOME,
        adt("A01", "1245", stay="V-2"),
        feed=IN_ICU,
        waiting=sofa(8),
    ),
    "a clinic visit does not join two episodes": story(
        *SCORED_IN_ED,
        LEFT_ED,
        adt("A04", "0830", **OUTPATIENT),
        adt("A03", "1530", **OUTPATIENT),
        adt("A01", "1600"),
        waiting=sofa(None),
    ),
    "FHIR: a score from a clinic visit during the admission outlasts that visit": story(
        ADMITTED, *ECHO, score("1430", 8, **of("c1")), waiting=sofa(8, P1)
    ),
    "a standing clinic visit does not keep last month's score": story(
        STANDING, *LAST_MONTH, *on("2026-02-01", scored("1000", 2)), IN, waiting=sofa(None)
    ),
    "a clinic visit alone has its own score": story(
        adt("A04", "0900", **OUTPATIENT), scored("0930", 3), waiting=sofa(3)
    ),
}
ORDERING = {
    "an order whose start has come is a need": story(
        ON_WARD, starting(DAY + "1800"), feed=ORDERS, waiting=[T1]
    ),
    "an order's later start may be in ORC-7": story(
        ON_WARD, edited(ORDERED, "ORC", f7=f"^^^{NEXT_WEEK}"), feed=ORDERS
    ),
    "FHIR: an order's later start may be a period": story(
        ADMITTED, bed("1000", occurrencePeriod={"start": "2026-11-09T08:00:00Z"}), feed=ORDERS
    ),
    "an order is brought forward": story(
        ON_WARD,
        starting(NEXT_WEEK),
        starting(DAY + "1200", "XO", "1100"),
        feed=ORDERS,
        waiting=[T1],
    ),
    "an order is put off before it starts": story(
        ON_WARD, starting(DAY + "1800"), starting(NEXT_WEEK, "XO", "1100"), feed=ORDERS
    ),
    "an edit after the step-down does not start the order again": story(
        ORDERED, *moves("WARD", "ICU", "WARD"), orm("XO", "1300"), feed=BEDS
    ),
    "a change of status after the discharge does not start the order again": story(
        ON_WARD, ORDERED, HOME, orm("SC", "1300", status="IP"), feed=ORDERS
    ),
    "an order on a pre-admission stands when the patient is admitted": story(
        adt("A05", "0700", ward="WARD", kind="P"),
        edited(orm("NW", "0800"), "PV1", f2="P"),
        ON_WARD,
        feed=ORDERS,
        waiting=[T1],
    ),
    "an order ends with a pending admission that is cancelled": story(
        adt("A14", "0900", ward="WARD", kind="P"),
        edited(ORDERED, "PV1", f2="P"),
        adt("A27", "1100", ward="WARD", kind="P"),
        feed=ORDERS,
    ),
    "the cancellation of another pre-admission ends no order": story(
        ON_WARD,
        UNNAMED_ORDER,
        adt("A05", "1030", ward="WARD", stay="P-1", kind="P"),
        adt("A38", "1100", ward="WARD", stay="P-1", kind="P"),
        feed=ORDERS,
        waiting=[T1],
    ),
    "an old visit that nobody closed does not carry an order on": story(
        LAST_MONTH[0], ON_WARD, ORDERED, HOME, feed=ORDERS
    ),
    "a standing clinic visit does not carry on an order that names no visit": story(
        STANDING, ON_WARD, UNNAMED_ORDER, HOME, feed=ORDERS
    ),
    "a clinic visit after the emergency visit does not carry its order on": story(
        *ORDERED_IN_ED, LEFT_ED, adt("A04", "0810", **OUTPATIENT), feed=ORDERS
    ),
    "an order that was carried on ends with the later visit": story(
        *ORDERED_IN_ED, LEFT_ED, adt("A01", "0830", ward="WARD"), HOME, feed=ORDERS
    ),
    "an emergency visit that is left open does not hide the step-down": story(
        *ORDERED_IN_ED, *moves("ICU", "WARD"), feed=BEDS
    ),
    "a patient who is discharged and admitted again in the same bed keeps the order": story(
        ORDERED,
        *moves("WARD", "ICU"),
        adt("A03", "1500"),
        adt("A01", "1500", stay="V-2"),
        feed=BEDS,
        waiting=[T1],
    ),
    "a patient who is admitted again in the same bed two minutes later keeps the order": story(
        ORDERED,
        *moves("WARD", "ICU"),
        adt("A03", "1500"),
        adt("A01", "1502", stay="V-2"),
        feed=BEDS,
        waiting=[T1],
    ),
    "a new visit in theatre keeps the order of a patient from the unit": story(
        ORDERED,
        *moves("WARD", "ICU"),
        adt("A01", "1500", ward="THEATRE", stay="V-2"),
        adt("A03", "1505"),
        feed=BEDS,
        waiting=[T1],
    ),
    "an order's code may be in OBR-44": story(
        ON_WARD, by_procedure("ICUBED^ICU bed^L"), feed=ORDERS, waiting=[T1]
    ),
    "an order with another code in OBR-44 is no need": story(
        ON_WARD, by_procedure("WARDBED^Ward bed^L"), feed=ORDERS
    ),
    "another code in OBR-44 does not hide the one in OBR-4": story(
        ON_WARD, edited(ORDERED, "OBR", f44="99291^Critical care^C4"), feed=ORDERS, waiting=[T1]
    ),
}
# An undated end happens on receipt, so the hour after it has not passed when the story ends.
UNDATED = {"meta": None, "period": None, "location": None}
GAPS = {
    "a patient who goes home from the emergency department waits no longer": story(
        *ORDERED_IN_ED, LEFT_ED, feed=BEDS
    ),
    "an admission that is typed late still closes the gap": story(
        *ORDERED_IN_ED, LEFT_ED, adt("A01", "1400", occurred="0820"), feed=BEDS, waiting=[T1]
    ),
    "a death in the emergency department leaves no order for an admission": story(
        *ORDERED_IN_ED,
        adt("A03", "0800", pid={"f29": DAY + "0755", "f30": "Y"}, **EMERGENCY),
        adt("A01", "0810", ward="MORTUARY"),
        feed=BEDS,
    ),
    "FHIR: an inpatient's discharge acts at once": story(
        ADMITTED, bed("1000"), visit("1200", "finished", **UNDATED), feed=ORDERS, in_order=True
    ),
    "FHIR: a death in the emergency department acts at once": story(
        encounter("0900", "ED 0900", **ED),
        bed("1000", stay="ed"),
        bundle(
            person("1200", meta=None, deceasedBoolean=True),
            visit("1200", "finished", **ED, **UNDATED),
        ),
        feed=ORDERS,
        in_order=True,
    ),
}
VALUES = {
    "a result that names last month's visit is not today's": story(
        *LAST_MONTH, IN, scored("0930", 8), scored("1100", 2, stay="V-0"), waiting=sofa(8)
    ),
    "a result that was taken last month and is reported today is not today's": story(
        *LAST_MONTH, IN, edited(scored("1100", 2), "OBX", f14="202602011000"), waiting=sofa(None)
    ),
    "a score from the ambulance belongs to the next episode": story(
        *LAST_MONTH, scored("0830", 8), IN, waiting=sofa(8)
    ),
    "a result that names no visit moves with the one that was open": story(
        IN,
        scored("0930", 14),
        adt("A45", "1000", "MRG|T-1^^^HOSP||||V-1", who="T-2"),
        adt("A01", "1030", stay="V-2"),
        waiting=sofa(None) | sofa(14, T2),
        resent=False,
    ),
    "a score outlasts a step-down": story(
        scored("0930", 8), *moves("ICU", "WARD", "ICU"), feed=IN_ICU, waiting=sofa(8)
    ),
    "a diagnosis that is coded today for last month's visit is not today's": story(
        *LAST_MONTH, IN, [*adt("A08", "1100", **OLD), "DG1|1||U07.1"], **covid(False)
    ),
    "FHIR: a Condition of last month's Encounter is not today's": story(
        *BEFORE, ADMITTED, condition("1100", **of("e0")), **covid(False, P1)
    ),
    "last month's discharge, entered again, ends no order of today": story(
        *LAST_MONTH,
        ON_WARD,
        UNNAMED_ORDER,
        adt("A03", "1100", f45="202602011800", **OLD),
        feed=ORDERS,
        waiting=[T1],
    ),
    **{
        f"a patient's {source} outlasts the episode": story(
            edited(LAST_MONTH[0], "PID", f8="F", f11="1 High St^^Town^^02139"),
            LAST_MONTH[1],
            IN,
            waiting={T1: {source: value}},
            **text(source, source),
        )
        for source, value in (("sex", "female"), ("postal_code", "02139"))
    },
    "a birth date does not move with a visit": story(
        adt("A01", "0900", pid={"f7": "20150101"}),
        adt("A45", "1000", "MRG|T-1^^^HOSP||||V-1", who="T-2", pid={"f7": ""}),
        incomplete=[T2],
        **AGE,
    ),
    "FHIR: a Condition that names no Encounter does not move with one": story(
        ADMITTED,
        condition("0930", "N18.6"),
        encounter("1000", "WARD 0900", who="p2"),
        encounter("1500", "WARD 1500", id="e2"),
        waiting={P1: {"renal": True}, P2: {"renal": False}},
        **RENAL,
    ),
    "an age is as of the order, and not of the admission": story(
        *on("2026-02-01", adt("A01", "0900", ward="WARD", pid={"f7": "20080215"})),
        edited(ORDERED, "PID", f7=""),
        attributes=AGE["attributes"],
        feed=AGE["feed"] | ORDERS,
        waiting={T1: {"age": 18}},
    ),
    "a final result that was recorded before its withdrawal stays withdrawn": story(
        IN,
        oru("1100", "14", "W", reported="1100"),
        oru("1200", "14", reported="1005"),
        waiting=sofa(None),
    ),
    "a final result that is recorded after a withdrawal stands": story(
        IN,
        oru("1005", "14"),
        oru("1100", "14", "W"),
        oru("1200", "11"),
        waiting=sofa(11),
        resent=False,
    ),
    "a rejected sample withdraws no final result": story(
        IN, scored("1000", 12), rejected("1100", "F-1000"), waiting=sofa(12)
    ),
    "a rejected sample withdraws no other order's preliminary result": story(
        IN, scored("1000", 12, "P"), rejected("1100", "F-9"), waiting=sofa(12)
    ),
    "the result of a second sample stands after the first is rejected": story(
        IN,
        scored("1000", 12, "P"),
        rejected("1100", "F-1000"),
        scored("1200", 7, order="F-1000"),
        waiting=sofa(7),
    ),
    "a score may come in the order itself": story(
        ON_WARD, [*ORDERED, scored("1000", 8)[-1]], feed=ORDERS, waiting=sofa(8)
    ),
}
NAMELESS = {
    "FHIR: a stay from a census ends with the admission that it overlaps": story(
        LISTED, FINISHED, feed=BEDS
    ),
    "FHIR: a stay from a census outlasts a visit that had ended before it": story(
        LISTED, encounter("1200", "WARD 0700", "0800"), waiting=[P1]
    ),
    "FHIR: a stay from a census outlasts a visit of a class outside `only`": story(
        LISTED, encounter("1200", "ED 0900", "1200", **ED), feed=INPATIENT, waiting=[P1]
    ),
    **{
        f"FHIR: a stay from a census outlasts a clinic visit under `{key}`": story(
            LISTED, *ECHO, feed={key: BEDS[key]}, waiting=[P1]
        )
        for key in ("orders", "release_on_leaving")
    },
    "FHIR: a stay from a census ends with a clinic visit that the pool serves": story(
        LISTED,
        encounter("1200", "CLINIC 0900", "1200", **CLINIC),
        feed={"only": {"patient_class": "outpatient"}},
    ),
    "FHIR: an Encounter's end closes the stay that a CloudEvent opened": story(
        released("arrived", "0900", "urn:ward", stay="e1", attributes={}), FINISHED
    ),
    "FHIR: a CloudEvent closes the stay that an Encounter opened, with its order": story(
        ADMITTED, bed("1000"), released("departed", "1200", "urn:ward", stay="e1"), feed=ORDERS
    ),
}
ZONES = LONDON | {"timezones": {"EAST": "America/New_York"}}
CLOCKS = {
    "the offset of MSH-7 says which pass of the repeated hour is meant": story(
        *on(
            CLOCKS_BACK,
            adt("A01", "0030"),
            edited(scored("0110", 9), f7=DAY + "0110+0000"),
            edited(scored("0150", 4), f7=DAY + "0150+0100"),
        ),
        feed=LONDON,
        waiting=sofa(9),
        resent=False,
    ),
    "a move in during the second pass of the repeated hour is the later move": story(
        *on(
            CLOCKS_BACK,
            adt("A01", "0030", ward="WARD"),
            adt("A02", "0150", ward="THEATRE", prior="WARD"),
            adt("A02", "0110", prior="THEATRE"),
        ),
        feed=LONDON | IN_ICU,
        waiting=[T1],
        in_order=True,
        resent=False,
    ),
    "FHIR: an order is cancelled in the second pass of the repeated hour": story(
        *on(CLOCKS_BACK, encounter("0000", "WARD 0000")),
        *(
            updated(f"{CLOCKS_BACK}T{at}", bed("0150", status))
            | {"authoredOn": f"{CLOCKS_BACK}T01:50:00+01:00"}
            for at, status in (("01:50:00+01:00", "active"), ("01:05:00+00:00", "revoked"))
        ),
        feed=LONDON | ORDERS,
    ),
    "a facility's own zone dates its results": story(
        IN, scored("1200", 4), edited(scored("0800", 9), f4="EAST"), feed=ZONES, waiting=sofa(9)
    ),
    "a facility that `timezones` does not list has the feed's zone": story(
        IN, scored("1200", 4), edited(scored("1000", 9), f4="WEST"), feed=ZONES, waiting=sofa(4)
    ),
    "a time's own offset outranks its facility's zone": story(
        IN,
        scored("1200", 4),
        edited(scored("1000+0000", 9), f4="EAST"),
        feed=ZONES,
        waiting=sofa(4),
    ),
    "an episode runs across two zones": story(
        *(edited(message, f4="EAST") for message in (*ORDERED_IN_ED, LEFT_ED)),
        adt("A01", "1330", ward="WARD"),
        feed=ZONES | ORDERS,
        waiting=[T1],
    ),
}
CANCELLATIONS = {
    "a cancellation undoes the update that repeated the discharge": story(
        IN,
        adt("A03", "1200", f45=DAY + "1200"),
        adt("A08", "1205", f45=DAY + "1200"),
        adt("A13", "1300"),
        waiting=[T1],
    ),
    "a cancellation undoes the discharge that a second system repeated": story(
        ON_WARD,
        ORDERED,
        HOME,
        edited(adt("A03", "1210", ward="WARD"), f3="BEDBOARD"),
        adt("A13", "1300", ward="WARD"),
        feed=ORDERS,
        waiting=[T1],
    ),
    "FHIR: a reopened Encounter undoes the desk's repeat of its end": story(
        ADMITTED,
        bed("1000"),
        FINISHED,
        released("departed", "1210", reason="went home"),
        encounter("1300", "WARD 0900"),
        feed=ORDERS,
        waiting=[P1],
    ),
    "a cleared discharge time undoes no death": story(
        IN, adt("A08", "1100", pid=DEAD, f45=DAY + "1045"), adt("A08", "1200", f45='""')
    ),
}
DEATHS = {"deaths": ["20", "40", "exp"]}
EXPIRED, WENT_HOME = ({"dischargeDisposition": concept(code)} for code in ("exp", "home"))
STILL_OPEN = on("2026-02-01", encounter("0800", "DIALYSIS 0800", **CLINIC))[0]
DISPOSITIONS = {
    "a disposition under `deaths` ends the other visit too": story(
        STANDING, IN, adt("A03", "1200", f36="20^Expired^HL70112"), feed=DEATHS
    ),
    "another disposition ends only its own visit": story(
        STANDING, IN, adt("A03", "1200", f36="01"), feed=DEATHS, waiting=[T1]
    ),
    "no disposition is a death without `deaths`": story(
        STANDING, IN, adt("A03", "1200", f36="20"), waiting=[T1]
    ),
    "a death by disposition is undone": story(
        IN, adt("A03", "1200", f36="20"), adt("A13", "1300", pid=ALIVE), feed=DEATHS, waiting=[T1]
    ),
    "FHIR: a disposition under `deaths` ends the other visit too": story(
        STILL_OPEN, ADMITTED, FINISHED | {"hospitalization": EXPIRED}, feed=DEATHS
    ),
    "FHIR: another disposition ends only its own visit": story(
        STILL_OPEN, ADMITTED, FINISHED | {"hospitalization": WENT_HOME}, feed=DEATHS, waiting=[P1]
    ),
    "FHIR: R5 has the disposition under `admission`": story(
        STILL_OPEN,
        visit(
            "1200",
            "completed",
            period=None,
            location=None,
            actualPeriod=period("0900", "1200"),
            admission=EXPIRED,
        )
        | {"class": [concept("IMP")]},
        feed=DEATHS,
    ),
}
OWN = {"classes": {"10": "inpatient", "20": "emergency", "30": "outpatient"}}
CLASSES = {
    "a sender's own class counts under `only`, and is given in words": story(
        adt("A01", "0900", kind="10"),
        adt("A04", "0900", who="T-2", stay="V-2", kind="30"),
        waiting={T1: {"kind": "inpatient"}},
        **text("kind", "patient_class", **OWN, **INPATIENT),
    ),
    "a change to a sender's own class outside `only` is a departure": story(
        IN, adt("A07", "1200", kind="30"), feed=OWN | INPATIENT
    ),
    "a sender's own classes make an episode": story(
        *(edited(message, "PV1", f2="20") for message in (*ORDERED_IN_ED, LEFT_ED)),
        adt("A01", "0830", ward="WARD", kind="10"),
        feed=OWN | ORDERS,
        waiting=[T1],
    ),
    "FHIR: a sender's own class counts under `only`": story(
        encounter("0900", "WARD 0900", kind="10"), feed=OWN | INPATIENT, waiting=[P1]
    ),
    **{
        f"a transfer with the class {kind}, which is not understood, is no departure": story(
            IN, adt("A02", "1200", ward="HDU", kind=kind), feed=INPATIENT, waiting=[T1]
        )
        for kind in ("U", "IP2")
    },
    "FHIR: a version whose class is not understood is no departure": story(
        ADMITTED, encounter("1200", "WARD 0900", kind="UNK"), feed=INPATIENT, waiting=[P1]
    ),
    "a discharge ends its visit even if its class is not understood": story(
        IN, adt("A03", "1200", kind="IP2"), feed=INPATIENT
    ),
}
ICD, LOINC = "http://hl7.org/fhir/sid/icd-10", "http://loinc.org"
BY_SYSTEM = {
    "attributes": {"covid": {"type": "boolean", "default": False}},
    "feed": {
        "attributes": {
            "covid": {"diagnosis": "U07.1", "system": ["I10", ICD]},
            "sofa": {"observation": "96790-1", "system": ["LN", LOINC]},
        }
    },
}
SYSTEMS = {
    **{
        f"the diagnosis {code} is {'in' if meant else 'outside'} the system": story(
            [*IN, f"DG1|1||{code}"], waiting={T1: {"covid": meant}}, **BY_SYSTEM
        )
        for code, meant in (
            ("U07.1^^I10", True),
            ("991^^L^U07.1^^I10", True),
            ("U07.1^^L^N39.0^^I10", False),
        )
    },
    "a result counts only in the system": story(
        IN,
        edited(scored("1000", 8), "OBX", f3="96790-1^SOFA^LN"),
        edited(scored("1100", 2), "OBX", f3="96790-1^Bed days^L"),
        waiting=sofa(8),
        **BY_SYSTEM,
    ),
    "FHIR: a Condition counts only if one coding has both the code and the system": story(
        ADMITTED,
        OTHER,
        condition("1000") | {"code": coded((ICD, "U07.1"))},
        condition("1000", id="c2", who="p2") | {"code": coded(("urn:l", "U07.1"), (ICD, "N39.0"))},
        waiting={P1: {"covid": True}, P2: {"covid": False}},
        **BY_SYSTEM,
    ),
    "FHIR: an Observation counts only in the system": story(
        ADMITTED,
        score("1000", 8),
        score("1100", 2) | {"code": coded(("urn:l", "96790-1"))},
        waiting=sofa(8, P1),
        **BY_SYSTEM,
    ),
}
HOSPITAL = text("hospital", "facility")
FACILITIES = {
    "the facility is PV1-3.4, or else the sender": story(
        adt("A01", "0900", ward="ICU^1^2^SOUTH&1.2.3&ISO"),
        adt("A01", "0900", who="T-2", stay="V-2"),
        waiting={T1: {"hospital": "SOUTH"}, T2: {"hospital": "NORTH"}},
        **HOSPITAL,
    ),
    "a transfer changes the facility": story(
        *moves("WARD^^^NORTH", "ICU^^^SOUTH"), waiting={T1: {"hospital": "SOUTH"}}, **HOSPITAL
    ),
    "another facility's laboratory does not move the patient there": story(
        IN,
        edited(scored("1000", 8), f4="CENTRAL"),
        waiting={T1: {"hospital": "NORTH", "sofa": 8}},
        **HOSPITAL,
    ),
    "FHIR: the facility is that of the Encounter that is still open": story(
        ADMITTED | NORTH,
        encounter("1130", "ICU 1130", id="e2", **SOUTH),
        FINISHED | NORTH,
        waiting={P1: {"hospital": "SOUTH"}},
        **HOSPITAL,
    ),
}
RESOURCES = {
    "FHIR: an Encounter with another subject moves with its order": story(
        ADMITTED, bed("1000"), encounter("1100", "WARD 0900", who="p2"), feed=ORDERS, waiting=[P2]
    ),
    "FHIR: an Encounter is moved, and moved back": story(
        ADMITTED,
        score("0930", 8, **of("e1")),
        encounter("1000", "WARD 0900", who="p2"),
        encounter("1100", "WARD 0900"),
        waiting=sofa(8, P1),
    ),
    "FHIR: an Encounter that ends under another subject leaves nobody waiting": story(
        ADMITTED, encounter("1200", "WARD 0900", "1200", who="p2")
    ),
    "FHIR: an Observation with another subject has moved": story(
        ADMITTED,
        OTHER,
        score("0930", 4),
        result("1005", 14),
        result("1100", 14, who="p2"),
        waiting=sofa(4, P1) | sofa(14, P2),
    ),
    "FHIR: a deletion ends the Encounter that it names": story(
        ADMITTED, OTHER, deletion("1100", "Encounter/e1"), waiting=[P2]
    ),
    "FHIR: a deletion withdraws the Observation that it names": story(
        ADMITTED,
        score("0930", 4),
        result("1005", 14),
        deletion("1100", "Observation/o1"),
        waiting=sofa(4, P1),
    ),
    "FHIR: a deletion ends the Condition that it names": story(
        ADMITTED, condition("0930"), deletion("1100", "Condition/c1"), **covid(False, P1)
    ),
    "FHIR: a deletion ends the ServiceRequest that it names": story(
        ADMITTED, bed("1000"), deletion("1100", "ServiceRequest/r1"), feed=ORDERS
    ),
    "FHIR: a deletion spares resources of other types with the same id": story(
        encounter("0900", "WARD 0900", id="7"),
        bed("1000", id="7", stay="7"),
        score("1000", 8, id="7"),
        deletion("1100", "Condition/7"),
        feed=ORDERS,
        waiting=sofa(8, P1),
    ),
    "FHIR: a later version brings back a deleted Encounter": story(
        ADMITTED, deletion("1100", "Encounter/e1"), encounter("1200", "WARD 0900"), waiting=[P1]
    ),
    "FHIR: a report that is entered in error withdraws its own results": story(
        ADMITTED,
        score("0930", 4),
        bundle(report("1000", "final", "o1000"), score("1000", 14)),
        report("1100", "entered-in-error", "o1000"),
        waiting=sofa(4, P1),
    ),
    "FHIR: a report in error withdraws results that are still final beside it": story(
        ADMITTED,
        score("1000", 14),
        bundle(report("1100", "entered-in-error", "o1000"), score("1000", 14)),
        waiting=sofa(None, P1),
    ),
    "FHIR: an amended report withdraws nothing": story(
        ADMITTED, score("1000", 14), report("1100", "amended", "o1000"), waiting=sofa(14, P1)
    ),
}
VISIT_SIBLINGS = (
    CORRECTIONS | NAMES | PLACES | REOPENING | EPISODES | ORDERING | GAPS | VALUES | NAMELESS
) | (CLOCKS | CANCELLATIONS | DISPOSITIONS | CLASSES | SYSTEMS | FACILITIES | RESOURCES)
