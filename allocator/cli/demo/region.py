"""The surge that `demo --region` sends, as the HL7 messages of four hospitals."""

import itertools
import json
import random
from collections.abc import Iterator
from datetime import UTC, datetime

from allocator.cli.demo.story import POOL, Cast, Scene
from allocator.events.incoming import Event
from allocator.service.clock import now

PRESET = "regional-icu"
_SURGE = {"north": 10, "south": 1, "east": 1, "valley": 4}


class Region(Cast):
    def __init__(self) -> None:
        super().__init__()
        self._random, self._ids = random.Random(7), itertools.count(1)
        self._at: dict[str, str] = {}
        """The hospital that each patient is in."""

    def story(self) -> Iterator[Scene]:
        surge = [one for site, n in _SURGE.items() for _ in range(n) for one in self._arrive(site)]
        yield "A surge: 16 patients need an ICU bed, 10 of them at north. The region has 12.", surge
        local = [patient for patient, site in self.sites.items() if site == self._at[patient]]
        refused, traveller, *_ = (patient for patient in self.sites if patient not in local)
        yield (
            "Those with a bed in their own hospital are moved into it, which accepts the offer.",
            [self._adt("A02", patient, "ICU") for patient in local],
        )
        data = {"by_site": True, "reason": "no isolation room"}
        refusal = Event("assignment.declined", POOL, refused, now(), "urn:demo", "refusal", data)
        yield (
            f"{self.sites[refused].capitalize()} cannot take {refused}, who keeps their place.",
            [json.dumps(refusal.as_cloudevent()).encode()],
        )
        origin, site = self._at[traveller], self.sites[traveller]
        yield (
            f"{origin.capitalize()} discharges {traveller}, who is on the way to {site}. "
            "The bed there is kept.",
            [self._adt("A03", traveller, "WARD")],
        )
        self._at[traveller] = site
        yield f"{site.capitalize()} admits them to its ICU.", [self._adt("A01", traveller, "ICU")]
        yield (
            "They step down to a ward, which frees the bed.",
            [self._adt("A02", traveller, "WARD")],
        )

    def _arrive(self, site: str) -> list[bytes]:
        patient, draw = f"REGION|p-{len(self.patients) + 1:02}", self._random
        sofa, svi = draw.randint(3, 16), draw.choice([0.2, 0.4, 0.6, 0.9])
        self._at[patient], self.patients[patient] = site, {"sofa": sofa, "svi": svi}
        results = f"OBX|1|NM|96790-1||{sofa}||||||F", f"OBX|2|NM|SVI||{svi}||||||F"
        order = f"ORC|NW|order-{next(self._ids)}", "OBR|1|||ICUBED"
        return [
            self._adt("A01", patient, "WARD", *results),
            self._message("ORM^O01", patient, "WARD", *order),
        ]

    def _adt(self, trigger: str, patient: str, ward: str, *more: str) -> bytes:
        return self._message(f"ADT^{trigger}", patient, ward, *more)

    def _message(self, kind: str, patient: str, ward: str, *more: str) -> bytes:
        site, number = self._at[patient], patient.partition("|")[2]
        sent = f"{datetime.now(UTC):%Y%m%d%H%M%S.%f}"[:-2] + "+0000"
        segments = (
            f"MSH|^~\\&|PAS|{site.upper()}|||{sent}||{kind}|{next(self._ids)}|P|2.5.1",
            f"PID|1||{number}^^^REGION^MR||||19700615",
            f"PV1|1|I|{ward}{'|' * 16}{site}-{number}",
        )
        return "\r".join([*segments, *more]).encode()
