"""The surge that the demo sends. It reacts to the assignments, as a ward would."""

import itertools
import json
import random
from collections.abc import Iterator
from typing import Any

from allocator.events.incoming import Event
from allocator.service.clock import now

POOL = "icu"
Scene = tuple[str, list[bytes]]


class Cast:
    """What is known of the demo's patients. The player tells it of each assignment."""

    def __init__(self) -> None:
        self.patients: dict[str, dict[str, Any]] = {}
        self.holders: dict[str, str] = {}
        self.sites: dict[str, str] = {}
        """These are the category and the site of everyone who has been given a bed."""

    def story(self) -> Iterator[Scene]:
        """Yields each scene in words and as messages. The next is made up once it has played."""
        return iter(())


class Ward(Cast):
    def __init__(self) -> None:
        super().__init__()
        self._random = random.Random(7)
        self._ids = itertools.count(1)
        self._gone: set[str] = set()

    def story(self) -> Iterator[Scene]:
        # The only two workers rank first, so one takes an open bed whatever the lottery says.
        surge = self._arrive(2, sofa=2, svi=0.4, essential_worker=True) + self._arrive(28)
        yield "A surge: 30 patients arrive, and the ICU has 10 beds.", surge
        yield (
            "The workers' bed comes free. No worker is waiting, but one lies in an open bed.",
            self._discharge(1, "workers"),
        )
        more = self._arrive(5) + self._arrive(1, essential_worker=True)
        yield "Two patients go home, and six more arrive.", more + self._discharge(2)
        waiting = [p for p in self.patients if p not in self.holders]
        last = max(waiting, key=lambda patient: self.patients[patient]["sofa"])
        was, self.patients[last]["sofa"] = self.patients[last]["sofa"], 1
        update = self._event("patient.priority_updated", last, attributes={"sofa": 1})
        yield (
            f"The SOFA score of {last}, last in line, goes from {was} to 1. A bed comes free.",
            [update, *self._discharge(1)],
        )
        worker = self._arrive(1, essential_worker=True)
        beds = self._event("capacity.set", "", units=15)
        yield "Another worker arrives, and five more beds open.", [*worker, beds]

    def _arrive(self, count: int, **given: Any) -> list[bytes]:
        messages, draw = [], self._random
        for _ in range(count):
            patient = f"p-{len(self.patients) + 1:02}"
            values = self.patients[patient] = {
                "sofa": draw.randint(3, 16),
                "age": draw.randint(22, 88),
                "svi": round(draw.random(), 2),
                "essential_worker": False,
            } | given
            messages.append(self._event("patient.arrived", patient, attributes=values))
        return messages

    def _discharge(self, count: int, category: str = "open") -> list[bytes]:
        here = (p for p, name in self.holders.items() if name == category and p not in self._gone)
        leaving = list(itertools.islice(here, count))
        self._gone.update(leaving)
        return [self._event("patient.departed", patient) for patient in leaving]

    def _event(self, kind: str, patient: str, **data: Any) -> bytes:
        event = Event(kind, POOL, patient, now(), "urn:demo", str(next(self._ids)), data)
        return json.dumps(event.as_cloudevent()).encode()
