"""More stories of the same kinds as those in stories.json. The answers are model-labelled."""

from itertools import pairwise

from tests.feeds.hospital import segment
from tests.feeds.telling import (
    DAY,
    P1,
    T1,
    T2,
    adt,
    condition,
    deletion,
    iso,
    orm,
    oru,
    person,
    request,
    result,
    story,
    visit,
)
from tests.feeds.twins import COVID, IN_ICU, INPATIENT

IN, DEAD, ALIVE = adt("A01", "0900"), {"f29": DAY + "1045", "f30": "Y"}, {"f30": "N"}
DIED, FHIR_DIED = adt("A08", "1100", pid=DEAD), person("1100", deceasedDateTime=iso("1045"))
UNIT = {"release_on_leaving": "ICU", "keep_unit_at": "THEATRE"}
ORDERS = {"orders": "ICUBED"}
ON_WARD, ORDERED = adt("A01", "0900", ward="WARD"), orm("NW", "1000")


def moves(*wards, prior=True):
    """An admission to the first ward, and a transfer each hour to the next."""
    steps = enumerate(pairwise(wards), 11)
    transfers = [adt("A02", f"{h}00", ward=to, prior=was * prior) for h, (was, to) in steps]
    return adt("A01", "0900", ward=wards[0]), *transfers


def versions(*wards):
    """As `moves`, in FHIR."""
    times = ["0900", *(f"{hour}00" for hour in range(11, 10 + len(wards)))]
    return [
        visit(at, "in-progress", *((wards[k], *times[: n + 1][k : k + 2]) for k in range(n + 1)))
        for n, at in enumerate(times)
    ]


def sofa(value, patient=T1):
    return {patient: {"sofa": value}}


def covid(value, patient=T1):
    return COVID | {"waiting": {patient: {"covid": value}}}


DEATHS = {
    "a death ends the other visit too": story(
        IN, adt("A04", "0930", stay="V-2"), adt("A03", "1100", stay="V-2", pid=DEAD)
    ),
    "an indicator alone is a death": story(IN, adt("A31", "1100", pid={"f30": "Y"})),
    "a date alone is a death": story(IN, adt("A08", "1100", pid={"f29": DAY, "f30": '""'})),
    "a result may tell of a death": story(IN, oru("1100", "5", pid=DEAD)),
    "a death may precede a late-typed admission": story(
        adt("A01", "1050"), adt("A08", "1100", pid=DEAD, f44=DAY + "0900")
    ),
    "silence undoes no death": story(IN, DIED, adt("A08", "1200"), adt("A13", "1300")),
    "a laboratory undoes no death": story(IN, DIED, oru("1200", "5", pid=ALIVE)),
    "a death is undone": story(IN, DIED, adt("A08", "1200", pid=ALIVE), waiting=[T1]),
    "a null undoes a death": story(IN, DIED, adt("A31", "1200", pid={"f29": '""'}), waiting=[T1]),
    "a stale laboratory does not kill again": story(
        IN, DIED, adt("A08", "1200", pid=ALIVE), oru("1300", "5", pid=DEAD), waiting=[T1]
    ),
    "a discharge outlasts its death": story(
        IN, adt("A03", "1100", pid=DEAD), adt("A08", "1200", pid=ALIVE)
    ),
    "both are cancelled at once": story(
        IN, adt("A03", "1100", pid=DEAD), adt("A13", "1200", pid=ALIVE), waiting=[T1]
    ),
    "a later stay undoes a death": story(IN, DIED, adt("A01", "1200", stay="V-2"), waiting=[T1]),
    "the admission again does not": story(IN, DIED, adt("A01", "1200", occurred="0900")),
    "a deleted person has no stay": story(IN, adt("A04", "0930", stay="V-2"), adt("A29", "1100")),
    "FHIR: a flag alone is a death": story(visit("0900"), person("1100", deceasedBoolean=True)),
    "FHIR: silence undoes no death": story(visit("0900"), FHIR_DIED, person("1200"), visit("1300")),
    "FHIR: a death is undone": story(
        visit("0900"), FHIR_DIED, person("1200", deceasedBoolean=False), waiting=[P1]
    ),
    "FHIR: a later stay undoes a death": story(
        visit("0900"), FHIR_DIED, visit("1200", id="e2", start="1200"), waiting=[P1]
    ),
    "FHIR: with no version times, the last word stands": story(
        visit("0900"),
        person("0900", meta=None, deceasedBoolean=False),
        FHIR_DIED | {"meta": None},
        in_order=True,
    ),
    "FHIR: a deleted person has no stay": story(visit("0900"), deletion("1100", "Patient/p1")),
}
VISITS = {
    "an update reopens nothing": story(
        IN, adt("A03", "1100"), adt("A08", "1200"), adt("A31", "1300", f45='""')
    ),
    "an admission may be over already": story(adt("A01", "1200", f45=DAY + "1100")),
    "an expected discharge is none": story(IN, adt("A08", "1000", f45=DAY + "1800"), waiting=[T1]),
    "a discharge before the admission is none": story(
        adt("A01", "0900", f44=DAY + "0900", f45="20250101"), waiting=[T1]
    ),
    "an old visit with no number ends only itself": story(
        IN, adt("A08", "1100", stay="", f45="20250101"), waiting=[T1]
    ),
    "a cancelled discharge may keep its time": story(
        IN, adt("A03", "1100"), adt("A13", "1200", f45=DAY + "1100"), waiting=[T1]
    ),
    "deleting one visit leaves the other": story(
        IN, adt("A04", "0930", stay="V-2"), adt("A23", "1100", stay="V-2"), waiting=[T1]
    ),
    "a clinic's transfer does not move the inpatient": story(
        IN, adt("A02", "1100", stay="", kind="O"), feed=INPATIENT, waiting=[T1]
    ),
    "a clinic's discharge does not empty the ward": story(
        IN, adt("A03", "1100", ward="CLINIC", stay="", kind="O"), feed=IN_ICU, waiting=[T1]
    ),
    "a cancelled transfer out is undone": story(
        *moves("ICU", "WARD"), adt("A12", "1200", prior="WARD"), feed=IN_ICU, waiting=[T1]
    ),
    "a cancelled discharge is no transfer back": story(
        *moves("ICU", "WARD"),
        adt("A03", "1200", ward="WARD"),
        adt("A13", "1300", ward="WARD"),
        feed=UNIT,
    ),
    **{
        f"{trigger} renumbers a visit": story(
            IN, adt(trigger, "1000", "MRG|||||V-1", stay="V-2"), adt("A03", "1100", stay="V-2")
        )
        for trigger in ("A07", "A42", "A45", "A50")
    },
    **{
        f"{trigger} renumbers an account": story(
            adt("A01", "0900", stay="", pid={"f18": "AC-1"}),
            adt(trigger, "1000", "MRG|T-1^^^HOSP||AC-1", stay="", pid={"f18": "AC-2"}),
            adt("A03", "1100", stay="", pid={"f18": "AC-2"}),
        )
        for trigger in ("A06", "A35", "A36", "A40", "A41", "A49")
    },
    "A45 moves one visit of two": story(
        IN,
        adt("A04", "0930", stay="V-2"),
        adt("A45", "1000", "MRG|T-1^^^HOSP||||V-2", who="T-2", stay="V-2"),
        waiting=[T1, T2],
    ),
    "A47 for another authority's id merges nobody": story(
        adt("A01", "0900", who="N-1^^^NHS"),
        adt("A47", "1000", "MRG|N-1^^^NHS", who="T-1^^^HOSP~N-2^^^NHS"),
        waiting=["NHS|N-1"],
    ),
    "a bare id takes the feed's authority": story(
        IN,
        oru("1005", "4", who="T-1^^^^MR"),
        feed={"authority": "HOSP", "bare_ids": "authority"},
        waiting=sofa(4),
    ),
    "FHIR: a later open version reopens": story(
        visit("0900"), visit("1100", "finished", end="1100"), visit("1200"), waiting=[P1]
    ),
    "a discharge by an update with no number ends an admission that was typed late": story(
        adt("A01", "1200", occurred="0900"), adt("A08", "1201", stay="", f45=DAY + "1100")
    ),
    "FHIR: of two versions in one second, the higher stands": story(
        visit("1100", meta={"lastUpdated": iso("1100"), "versionId": "2"}),
        visit("1100", "finished", end="1100", meta={"lastUpdated": iso("1100"), "versionId": "3"}),
    ),
    "FHIR: an expected end is none": story(visit("1000", end="1800"), waiting=[P1]),
    "FHIR: a location that will end is current": story(
        visit("1000", "in-progress", ("ICU", "0900", "1800")), feed=IN_ICU, waiting=[P1]
    ),
}
ROUTES = {
    "ICU THEATRE": True,
    "ICU THEATRE ICU": True,
    "ICU THEATRE WARD": False,
    "WARD THEATRE WARD": True,
    "WARD HDU": True,
    "ICU WARD THEATRE": False,
    "ICU WARD ICU": True,
}
UNITS = {
    **{
        f"{form}: {route}": story(*write(*route.split()), feed=UNIT, waiting=[patient] * stays)
        for route, stays in ROUTES.items()
        for form, write, patient in (("HL7", moves, T1), ("FHIR", versions, P1))
    },
    "no PV1-6: out of the unit": story(*moves("WARD", "ICU", "HDU", prior=False), feed=UNIT),
    "no PV1-6: never in it": story(*moves("WARD", "HDU", prior=False), feed=UNIT, waiting=[T1]),
    "a cancelled transfer in is no transfer out": story(
        *moves("WARD", "ICU"),
        adt("A12", "1200", ward="WARD", prior="ICU"),
        adt("A02", "1300", ward="HDU"),
        feed=UNIT,
        waiting=[T1],
    ),
    "a cancelled step-down is undone": story(
        ORDERED,
        *moves("ICU", "WARD"),
        adt("A12", "1200", prior="WARD"),
        feed=UNIT | ORDERS,
        waiting=[T1],
    ),
    "a cancelled step-down leaves the move in before it alone": story(
        ORDERED,
        *moves("WARD", "ICU", "WARD"),
        adt("A12", "1210", prior="WARD"),
        feed=UNIT | ORDERS,
        waiting=[T1],
    ),
    "a cancelled return from theatre leaves the patient in theatre": story(
        *moves("WARD", "ICU", "THEATRE", "ICU"),
        adt("A12", "1310", ward="THEATRE", prior="ICU"),
        adt("A02", "1400", ward="WARD"),
        feed=UNIT,
    ),
    "an admission that is timed by the emergency visit's start follows that visit's moves": story(
        adt("A04", "0900", kind="E", ward="ED"),
        adt("A02", "1000", kind="E", ward="ED^2"),
        adt("A01", "1100", occurred="0900"),
        feed=IN_ICU,
        waiting=[T1],
    ),
    "FHIR: a visit that is first seen in theatre has not been inside `only`": story(
        visit("1100", "in-progress", ("THEATRE", "1100")), feed=IN_ICU | {"keep_unit_at": "THEATRE"}
    ),
    "FHIR: only the last version says that the order was met": story(
        visit("0900", "in-progress", ("WARD", "0900")),
        request("1000"),
        visit("1200", "finished", ("WARD", "0900", "1100"), ("ICU", "1100", "1200"), end="1200"),
        visit("1210", "in-progress", ("REHAB", "1210"), id="e2", start="1210"),
        feed=UNIT | ORDERS,
    ),
    "`only` keeps the unit in theatre": story(
        *moves("ICU", "THEATRE"), feed=IN_ICU | {"keep_unit_at": "THEATRE"}, waiting=[T1]
    ),
}
ORDERING = {
    **{
        f"{kind} is an order": story(orm("NW", "1000", kind), feed=ORDERS, waiting=[T1])
        for kind in ("OMG^O19", "OML^O21")
    },
    **{
        f"{control} {status} ends an order by its number alone": story(
            ORDERED, orm(control, "1100", code="", status=status), feed=ORDERS
        )
        for control, status in [*((c, "") for c in ("CA", "OC", "DC", "HD", "UA")), ("SC", "CM")]
    },
    "another order's end is nothing": story(
        ORDERED, orm("CA", "1100", number="O-2", code=""), feed=ORDERS, waiting=[T1]
    ),
    "another order is no arrival": story(ON_WARD, orm("NW", "1000", code="XRAY"), feed=ORDERS),
    "an order becomes another": story(ORDERED, orm("XO", "1100", code="WARDBED"), feed=ORDERS),
    "a hold is released": story(
        ORDERED, orm("HD", "1100"), orm("RL", "1200", status="HD"), feed=ORDERS, waiting=[T1]
    ),
    "a new order follows a step-down": story(
        ORDERED,
        *moves("WARD", "ICU", "WARD"),
        orm("NW", "1300", number="O-2"),
        adt("A06", "1330", ward="WARD", prior="ICU"),
        adt("A02", "1400", ward="HDU", prior="WARD"),
        feed=UNIT | ORDERS,
        waiting=[T1],
    ),
    "FHIR: a new order follows a step-down": story(
        request("1000"),
        *versions("WARD", "ICU", "WARD"),
        request("1300", id="r2", authoredOn=iso("1300")),
        visit("1400", "in-progress", ("ICU", "1100", "1200"), ("WARD", "1200")),
        feed=UNIT | ORDERS,
        waiting=[P1],
    ),
    "FHIR: a step-down ends the order's stay": story(
        request("1000"), *versions("WARD", "ICU", "WARD"), feed=UNIT | ORDERS
    ),
    "FHIR: a reopened visit has its order again": story(
        request("1000"),
        visit("1100", "finished", end="1100"),
        visit("1200"),
        feed=ORDERS,
        waiting=[P1],
    ),
    "FHIR: a hold is released": story(
        request("1000"), request("1100", "on-hold"), request("1200"), feed=ORDERS, waiting=[P1]
    ),
}
RESULTS = {
    **{
        f"a later preliminary does not replace {status}": story(
            IN, oru("1100", "5", status), oru("1200", "15", "P"), waiting=sofa(value)
        )
        for status, value in (("F", 5), ("C", 5), ("W", None))
    },
    **{
        f"FHIR: a later preliminary does not replace {status}": story(
            visit("0900"),
            result("1100", 5, status),
            result("1200", 15, "preliminary"),
            waiting=sofa(value, P1),
        )
        for status, value in (("final", 5), ("amended", 5), ("entered-in-error", None))
    },
    "OBR-22 orders two corrections": story(
        IN,
        oru("1200", "5", "C", reported="1130"),
        oru("1300", "6", "C", reported="1100"),
        waiting=sofa(5),
    ),
    "a new preliminary is newer than an old final": story(
        IN, oru("1005", "5"), oru("1105", "9", "P", "1100", "F-2"), waiting=sofa(9)
    ),
    "a standing order goes on after a correction": story(
        IN, oru("1005", "5", "C"), oru("1105", "9", taken="1100"), waiting=sofa(9), in_order=True
    ),
    "a correction may change the time": story(
        IN, oru("1005", "5"), oru("1105", "9", "C", "0930"), waiting=sofa(9), in_order=True
    ),
    "a withdrawal needs no time": story(
        IN, oru("1005", "5"), oru("1105", "", "D", ""), waiting=sofa(None), in_order=True
    ),
    "a correction to no number withdraws": story(
        IN, oru("1005", "5"), oru("1105", "see note", "C"), waiting=sofa(None)
    ),
    "an aborted test withdraws its preliminary": story(
        IN, oru("1005", "5", "P"), oru("1105", "", "X"), waiting=sofa(None), resent=False
    ),
    "FHIR: an aborted test withdraws": story(
        visit("0900"),
        result("1005", 5, "preliminary"),
        result("1105", 5, "cancelled"),
        waiting=sofa(None, P1),
    ),
    "FHIR: an error is undone by a later version": story(
        visit("0900"), result("1105", 5, "entered-in-error"), result("1200", 5), waiting=sofa(5, P1)
    ),
    "a code matches without its dot": story(adt("A01", "0900", "DG1|1||u0710"), **covid(True)),
    "a new list of diagnoses replaces the old": story(
        adt("A01", "0900", "DG1|1||U07.1"), adt("A08", "1000", "DG1|1||J96"), **covid(False)
    ),
    "no list, or another visit's, does not": story(
        adt("A01", "0900", "DG1|1||U07.1"),
        adt("A08", "1000"),
        adt("A08", "1100", "DG1|1||J96", stay="V-7"),
        adt("A08", "1200", segment("DG1", f3="J96", f21="A")),
        **covid(True),
    ),
    "coding after a discharge is not for the next stay": story(
        IN,
        adt("A08", "1200", "DG1|1||U07.1", f45=DAY + "1100"),
        adt("A01", "1300", stay="V-2"),
        **covid(False),
    ),
    "FHIR: an id that is used again goes on after a correction": story(
        visit("0900"),
        result("1005", 5, "corrected", meta=None),
        result("1105", 9, taken="1100", meta=None),
        waiting=sofa(9, P1),
        in_order=True,
    ),
    "a diagnosis is deleted": story(
        adt("A01", "0900", "DG1|1||U07.1"),
        adt("A08", "1200", segment("DG1", f3="U07.1", f21="D")),
        **covid(False),
    ),
    "FHIR: a diagnosis is refuted": story(
        visit("0900"), condition("0910"), condition("1000", verified="refuted"), **covid(False, P1)
    ),
    "FHIR: one of two is resolved": story(
        visit("0900"),
        condition("0910"),
        condition("1000", clinical="resolved", id="c2"),
        **covid(True, P1),
    ),
}
SIBLINGS = DEATHS | VISITS | UNITS | ORDERING | RESULTS
