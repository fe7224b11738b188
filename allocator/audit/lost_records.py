"""Finds the FHIR records that a patient lost to an event which does not have their id."""

import re
from collections.abc import Container, Iterable, Iterator
from typing import NamedTuple

from pydantic_core import from_json

from allocator.events.incoming import Event

_RESOURCE = re.compile(rb'"resource":("(?:[^"\\]|\\.)*")')


class Stored(NamedTuple):
    """An incoming event, and its place in a pool's log."""

    entry: int
    offset: int
    received: int
    event: Event

    @property
    def recorded(self) -> int:
        event = self.event
        return min(event.time if event.recorded is None else event.recorded, self.received)


def resources_in(raw: bytes) -> Iterator[str]:
    """Yields the records that a stored entry names, without decoding the rest of it."""
    return map(from_json, _RESOURCE.findall(raw))


def losses(versions: Iterable[Stored], ids: Container[str]) -> Iterator[Stored]:
    """Yields an event under the patient's own id for each record that was deleted or moved away.

    `versions` are the events that name the patient's records, whoever they are about. Nothing of
    another patient is passed on.
    """
    held: dict[str, Stored] = {}
    for version in sorted(versions, key=lambda one: one.recorded):
        event, resource = version.event, version.event.data["resource"]
        if event.patient in ids:
            held[resource] = version
        elif (own := held.get(resource)) and _same_keeper(own.event, event):
            del held[resource]
            loss = event._replace(
                kind="record.moved" if event.patient else event.kind,
                patient=own.event.patient,
                time=version.recorded,
                data={"resource": resource},
            )
            # A loss that overtook the record itself takes effect when that comes.
            entry, offset = max(own[:2], version[:2])
            yield Stored(entry, offset, version.received, loss)


def _same_keeper(one: Event, other: Event) -> bool:
    """The same name from another server or facility is another record's."""
    pairs = ((one.data.get(key), other.data.get(key)) for key in ("server", "facility"))
    return not any(a and b and a != b for a, b in pairs)
