"""Sends one patient's notes as FHIR R4. Each version of a resource is all that has been typed."""

import json
from dataclasses import dataclass, field

from tests.hospital.clerks import OF_ORDERS
from tests.hospital.clock import DAY, iso

CLASSES = {"emergency": "EMER", "inpatient": "IMP", "clinic": "AMB"}
REQUESTS = {"cancelled": "revoked", "completed": "completed"}
RESULTS = {"withdrawn": "entered-in-error", "rejected": "cancelled"}


@dataclass
class Encounter:
    kind: str
    places: dict[int, str] = field(default_factory=dict)
    """Each place, under the time at which the patient came to it."""
    ended: int | None = None
    is_mistake: bool = False


def concept(code):
    return {"coding": [{"code": code}]}


def period(start, end):
    return {"start": iso(start)} | ({} if end is None else {"end": iso(end)})


def bundle(resources, now):
    entries = [{"resource": resource} for resource in resources]
    return {"resourceType": "Bundle", "type": "collection", "timestamp": iso(now), "entry": entries}


class Sender:
    def __init__(self, name, births, random, habits):
        self._births, self._random, self._habits = births, random, habits
        self._encounters, self._latest, self._introduced = {}, {}, set()

    @staticmethod
    def subject(who):
        """Returns the id under which a pool knows this record."""
        return f"Patient/{who}"

    @staticmethod
    def restamp(message, now):
        sent = json.loads(message)
        is_bundle = sent["resourceType"] == "Bundle"
        return json.dumps(sent | {"timestamp": iso(now)} if is_bundle else bundle([sent], now))

    def write(self, note, now):
        """Returns the messages for a note that is typed now."""
        if note.what == "merged":
            return [json.dumps(bundle(self._merge(note, now), now))]
        if note.what == "scored":
            resources = [self._observation(note, now)]
        elif note.what in OF_ORDERS:
            resources = self._requests(note, now)
        elif note.what == "refiled":
            resources = self._refile(note, now)
        else:
            resources = [self._encounter(note, now)]
        is_news = note.who not in self._introduced or note.what == "died"
        if now >= 0:
            self._introduced.add(note.who)
        has_encounter = resources[0]["resourceType"] == "Encounter"
        if has_encounter and not self._habits.show("patient_alone"):
            resources = [bundle([self._patient(note, now), *resources], now)]
        elif is_news:
            resources = [self._patient(note, now), *resources]
        return [json.dumps(resource) for resource in resources]

    def _version(self, kind, name, now, **elements):
        """Makes a resource's next version, which keeps the elements that are not given."""
        last = self._latest.get(name, {"resourceType": kind, "id": name, "meta": {"versionId": 0}})
        meta = {"versionId": str(int(last["meta"]["versionId"]) + 1), "lastUpdated": iso(now)}
        merged = last | elements | {"meta": meta}
        self._latest[name] = {key: value for key, value in merged.items() if value is not None}
        return self._latest[name]

    def _about(self, note):
        visit = {"reference": f"Encounter/{note.visit.key}"} if note.named else None
        return {"subject": {"reference": self.subject(note.who)}, "encounter": visit}

    def _patient(self, note, now, **elements):
        if note.what == "died":
            elements["deceasedDateTime"] = iso(note.time)
        if not elements and self._habits.show("old_patient"):
            if note.who in self._latest:
                return self._latest[note.who]
            now -= 0 if note.who.startswith("UNK") else 1_500 * DAY
        born = self._births[note.who]
        return self._version("Patient", note.who, now, birthDate=born and str(born), **elements)

    def _merge(self, note, now):
        def link(kind, who):
            return [{"type": kind, "other": {"reference": self.subject(who)}}]

        self._introduced.add(note.who)
        if self._random.random() < 0.5:
            return [self._patient(note, now, link=link("replaces", note.before))]
        old = self._version("Patient", note.before, now, link=link("replaced-by", note.who))
        return [self._patient(note, now, active=True), old]

    def _refile(self, note, now):
        key, subject = note.visit.key, {"reference": self.subject(note.who)}
        visit = {"reference": f"Encounter/{key}"}
        moved = [one for one in self._latest.values() if one.get("encounter") == visit]
        return [
            self._version(one["resourceType"], one["id"], now, subject=subject)
            for one in (self._latest[key], *moved)
        ]

    def _encounter(self, note, now):
        visit = note.visit
        record = self._encounters.setdefault(visit.key, Encounter(visit.kind))
        if note.what in ("began", "admitted", "moved"):
            record.places[note.time] = note.place
        if note.what == "admitted":
            record.kind = visit.kind
        elif note.what in ("ended", "died", "end_undone"):
            record.ended = None if note.what == "end_undone" else note.time
        elif note.what == "move_undone":
            del record.places[note.time]
        record.is_mistake |= note.what == "begin_undone"
        status = "in-progress" if record.ended is None else "finished"
        elements = {
            "status": "entered-in-error" if record.is_mistake else status,
            "class": {"code": CLASSES[record.kind]},
            "subject": {"reference": self.subject(note.who)},
            "period": period(visit.began, record.ended),
            "location": self._locations(record),
        }
        if note.what in ("began", "admitted"):
            elements["identifier"] = [{"value": visit.number}]
        return self._version("Encounter", visit.key, now, **elements)

    def _locations(self, record):
        starts = sorted(record.places)
        if self._habits.show("undated_place"):
            return [{"location": {"display": record.places[starts[-1]]}}]
        locations = [
            {"location": {"display": record.places[start]}, "period": period(start, end)}
            for start, end in zip(starts, [*starts[1:], record.ended], strict=True)
        ]
        return locations[-1:] if self._habits.show("present_place_only") else locations

    def _requests(self, note, now):
        about, kind = self._about(note), "ServiceRequest"
        changed = {"subject": about["subject"]}
        if note.what == "edited":
            return [self._version(kind, note.order, now, note=[{"text": iso(now)}], **changed)]
        if note.what in REQUESTS:
            return [self._version(kind, note.order, now, status=REQUESTS[note.what], **changed)]
        about |= {"status": "active", "intent": "order", "code": concept("ICUBED")}
        new = self._version(kind, note.order, now, authoredOn=iso(note.time), **about)
        if note.what == "ordered":
            return [new]
        old = self._version(kind, note.before, now, status="revoked", **changed)
        return [bundle([old, new], now)]

    def _observation(self, note, now):
        elements = {
            "status": RESULTS.get(note.status, note.status),
            "code": concept("96790-1"),
            "effectiveDateTime": iso(note.time),
            "valueQuantity": None if note.score is None else {"value": note.score},
        }
        return self._version("Observation", note.order, now, **elements | self._about(note))
