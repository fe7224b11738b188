"""Sends one patient's notes as HL7 v2."""

from itertools import count

from tests.hospital.clerks import OF_ORDERS
from tests.hospital.clock import moment

CLASSES = {"emergency": "E", "inpatient": "I", "clinic": "O"}
TRIGGERS = {
    "admitted": "A06",
    "moved": "A02",
    "ended": "A03",
    "died": "A03",
    "billed": "A08",
    "begin_undone": "A11",
    "move_undone": "A12",
    "end_undone": "A13",
    "merged": "A40",
    "refiled": "A45",
}
CONTROLS = {"ordered": "NW", "edited": "XO", "replaced": "RO", "cancelled": "CA", "completed": "SC"}
STATUSES = {"final": "F", "preliminary": "P", "corrected": "C", "withdrawn": "D", "rejected": "X"}


def stamp(time):
    return moment(time).strftime("%Y%m%d%H%M%S")


def segment(name, fields):
    return "|".join([name, *(fields.get(n, "") for n in range(1, max(fields) + 1))]).rstrip("|")


class Sender:
    def __init__(self, name, births, random, habits):
        self._name, self._births, self._random, self._habits = name, births, random, habits
        self._controls, self._numbered, self._ended, self._died = count(1), set(), {}, None

    @staticmethod
    def subject(who):
        """Returns the id under which a pool knows this record."""
        return f"HOSP|{who}"

    @staticmethod
    def restamp(message, now):
        fields = message.split("|", 7)
        return "|".join([*fields[:6], stamp(now), fields[7]])

    def write(self, note, now):
        """Returns the messages for a note that is typed now."""
        if note.what == "scored":
            system, kind, segments = "LAB", "ORU^R01", self._result(note, now)
        elif note.what in OF_ORDERS:
            system, kind, segments = "CPOE", "ORM^O01", self._order(note)
        else:
            trigger = self._trigger(note)
            system, kind, segments = "PAS", f"ADT^{trigger}", self._adt(trigger, note, now)
        control = f"{self._name}.{next(self._controls)}"
        header = f"MSH|^~\\&|{system}|NORTH|||{stamp(now)}||{kind}|{control}|P|2.5.1"
        return ["\r".join([header, *segments])]

    def _trigger(self, note):
        if note.what == "began":
            return "A01" if note.visit.kind == "inpatient" else "A04"
        if note.what in ("ended", "end_undone") and self._habits.show("discharged_by_update"):
            return "A08"
        if note.what == "refiled" and self._habits.show("account_only"):
            return "A44"
        keeps_number = note.what == "admitted" and note.visit.number == note.visit.key
        if keeps_number and self._habits.show("admitted_by_a01"):
            return "A01"
        return TRIGGERS[note.what]

    def _adt(self, trigger, note, now):
        show, visit, more = self._habits.show, note.visit, {}
        if note.what == "died":
            self._died = note.time
        if note.what in ("ended", "died"):
            more[45] = self._ended[visit.key] = stamp(note.time)
        elif note.what == "end_undone" and trigger == "A08":
            more[45] = '""'
        elif note.what == "billed" and self._random.random() < 0.5:
            more[45] = self._ended[visit.key]
        if note.what in ("moved", "admitted", "move_undone") and not show("no_prior_place"):
            more[6] = note.before
        if not show("no_admit_time"):
            more[44] = stamp(visit.began)
        segments = []
        if not show("no_evn"):
            occurred = "" if show("no_evn_6") else stamp(note.time)
            segments.append(segment("EVN", {1: trigger, 2: stamp(now), 6: occurred}))
        if note.what == "merged":
            return [*segments, self._pid(note, ""), f"MRG|{note.before}^^^HOSP^MR"]
        segments.append(self._pid(note, self._account(visit)))
        if note.what == "refiled":
            old = {3: self._account(visit)} if trigger == "A44" else {5: visit.number}
            segments.append(segment("MRG", {1: f"{note.before}^^^HOSP^MR"} | old))
        elif trigger == "A06" and visit.number != visit.key and not show("account_only"):
            segments.append(segment("MRG", {1: f"{note.who}^^^HOSP^MR", 5: visit.key}))
        return [*segments, self._pv1(note, more)]

    def _account(self, visit):
        if self._habits.show("account_only"):
            return f"A{visit.key}"
        if self._habits.show("no_account"):
            return ""
        is_shared = visit.follows and self._habits.show("shared_account")
        return f"A{visit.follows if is_shared else visit.key}"

    def _pid(self, note, account):
        born = self._births[note.who]
        fields = {1: "1", 3: f"{note.who}^^^HOSP^MR", 7: f"{born:%Y%m%d}" if born else ""}
        death = {} if self._died is None else {29: stamp(self._died), 30: "Y"}
        return segment("PID", fields | {18: account} | death)

    def _pv1(self, note, more):
        number = note.visit.number if note.named and not self._habits.show("account_only") else ""
        fields = {1: "1", 2: CLASSES[note.visit.kind], 3: note.place, 19: number}
        return segment("PV1", fields | more)

    def _patient(self, note):
        """Returns the segments with which an order or a result begins."""
        pid = self._pid(note, self._account(note.visit) if note.named else "")
        has_visit = note.named or self._random.random() < 0.5
        return [pid, self._pv1(note, {})] if has_visit else [pid]

    def _numbers(self, number):
        """Returns the placer's and the filler's number. At first only one of them may be known."""
        is_first = number not in self._numbered
        self._numbered.add(number)
        if is_first and self._habits.show("placer_only"):
            return {2: number}
        if is_first and self._habits.show("filler_only"):
            return {3: f"F{number}"}
        return {2: number, 3: f"F{number}"}

    def _order(self, note):
        segments = self._patient(note)
        replaced = [("RP", note.before)] if note.what == "replaced" else []
        for control, number in [*replaced, (CONTROLS[note.what], note.order)]:
            numbers, status = self._numbers(number), "CM" if control == "SC" else ""
            segments.append(segment("ORC", {1: control, 5: status, 9: stamp(note.time)} | numbers))
            segments.append(segment("OBR", {1: "1", 4: "ICUBED"} | numbers))
        return segments

    def _result(self, note, now):
        status = STATUSES[note.status]
        request = {1: "1", 4: "TRIAGE", 7: stamp(note.time), 22: stamp(now)}
        request |= self._numbers(note.order) | {25: "C" if status == "D" else status}
        segments = [*self._patient(note), segment("OBR", request)]
        if note.status == "rejected":
            return segments
        value = "" if note.score is None else str(note.score)
        result = {1: "1", 2: "NM", 3: "96790-1^SOFA^LN", 5: value, 11: status}
        return [*segments, segment("OBX", result)]
