"""Finds a patient's incoming events in the stored bytes, which is far quicker than a replay."""

from pydantic_core import to_json

from allocator.audit.archive import Archive, Progress
from allocator.audit.lost_records import Stored, losses, resources_in
from allocator.events.incoming import CONDITIONS, Event
from allocator.pool.history.records import Entry
from allocator.pool.history.replay import BrokenHistory

_NAMING = ("replaces", "from_patient", "to")
"""The fields in which an event about one patient names another."""


class Mentions:
    def __init__(self, archive: Archive, patient: str, progress: Progress) -> None:
        self._archive, self._progress = archive, progress
        self.ids = {patient: None}
        """Every id of theirs, the one that was asked for first."""
        self.events: list[Stored] = []
        """In the order that they were stored."""
        self.sizes: list[int] = []
        """Of each entry."""
        self._resources: set[str] = set()
        """The FHIR records that their events name."""
        self._searched = 0
        """How many ids and records were known when the last search began."""

    def search(self) -> None:
        """Searches until it finds no further id or record. Raises BrokenHistory."""
        while self._searched < (known := len(self.ids) + len(self._resources)):
            self._searched = known
            self._search_once()

    def are_in(self, raw: bytes) -> bool:
        return any(to_json(name) in raw for name in self.ids)

    def _search_once(self) -> None:
        archive, oldest = self._archive, self._archive.starts[0]
        self.sizes, theirs, versions = [], [], []
        for number, raw in enumerate(archive.open(oldest).entries, oldest.position + 1):
            self._progress("Searching", len(self.sizes), archive.position - oldest.position)
            self.sizes.append(len(raw))
            try:
                if not self.are_in(raw) and not self._names_a_record(raw):
                    continue
                entry = Entry.decode(archive.pool, raw)
                for offset, event in enumerate(entry.events):
                    if self._claim(event):
                        theirs.append(Stored(number, offset, entry.received, event))
                    if event.data.get("resource") in self._resources:
                        versions.append(Stored(number, offset, entry.received, event))
            except (ValueError, TypeError, IndexError, AttributeError) as error:
                raise BrokenHistory(f"entry {number} is unreadable") from error
        self.events = sorted([*theirs, *losses(versions, self.ids)], key=lambda one: one[:2])

    def _names_a_record(self, raw: bytes) -> bool:
        return bool(self._resources) and not self._resources.isdisjoint(resources_in(raw))

    def _claim(self, event: Event) -> bool:
        """Says whether an event is theirs, and if so notes the ids and the record that it names."""
        data = event.data
        if self.ids.keys().isdisjoint((event.patient, *map(data.get, _NAMING))):
            return False
        # Only a replay can say whether a merge with conditions was made.
        if event.kind == "patient.merged" and data.keys().isdisjoint(CONDITIONS):
            self.ids |= dict.fromkeys([event.patient, data["replaces"]])
        if "resource" in data:
            self._resources.add(data["resource"])
        return True
