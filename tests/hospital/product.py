"""All of the hospital's contact with the allocator. It also drives release 0.2."""

import json
from datetime import datetime
from itertools import count
from pathlib import Path

import allocator
from allocator.events.admission import admit
from allocator.events.incoming import Event
from allocator.feeds.messages import Decoder
from allocator.policy.model import Policy
from allocator.pool.machine import Pool
from tests.hospital.clock import FEED_STARTS

FOLDER = Path(allocator.__file__).parent
IS_RELEASE = (FOLDER / "pool" / "register.py").exists()
if IS_RELEASE:
    from allocator.pool.records import Entry, Expire
else:
    from allocator.pool.history.records import Entry, Expire
    from allocator.pool.view import View

_ORIGIN = int(FEED_STARTS.timestamp())


def _micros(time):
    return (_ORIGIN + time) * 1_000_000


class Product:
    """One pool behind the decoder and the filter of repeats. Times are the hospital's."""

    def __init__(self, feed, **sections):
        optional = {"type": "integer", "required": False}
        pool = {
            "resource": "reusable",
            "units": 0,
            "attributes": {"sofa": optional, "age": optional},
            "priority": ["lottery"],
            "categories": [{"name": "open", "share": "100%"}],
            "feed": feed | {"attributes": {"sofa": {"observation": "96790-1"}, "age": "age"}},
        }
        self._policy = Policy.model_validate({"version": 1, "pools": {"icu": pool | sections}})
        self._decoder, self._seen, self._ids = Decoder(self._policy), set(), count(1)
        self._pool = Pool.create("icu", "seed", self._policy.pools["icu"], 1, _micros(0))

    def hear(self, message, now):
        decoded = self._decoder.decode(message.encode())
        assert not decoded.refusals, (decoded.refusals, message)
        self._apply(decoded.events, now)

    def tell(self, kind, patient, time, now, **data):
        """Sends a plain event, as the desk, a census or a nurse's chart does."""
        name = str(next(self._ids))
        event = Event(kind, "icu", patient, _micros(time), "urn:ward", name, data, _micros(now))
        self._apply([event], now)

    def _apply(self, events, now):
        fresh = {event.fingerprint(): event for event in events}
        fresh = {mark: event for mark, event in fresh.items() if mark not in self._seen}
        self._seen.update(fresh)
        if fresh:
            admitted = [admit(event, self._policy)[0] for event in fresh.values()]
            raw = Entry(_micros(now), 1, admitted).encode()
            self._pool.apply(Entry.decode("icu", raw), raw)

    def let_time_pass(self, now):
        at = _micros(now)
        if self._pool.overdue(at):
            self._pool.take(Expire(at=at, due=at))

    def hold_round(self, now):
        at = _micros(now)
        if self._pool.has_work(at):
            self._pool.take(self._pool.plan(at))
            self._pool.run_checks(at)

    def published(self):
        """Yields the type, id, patient and data of each event given out since the last call."""
        for output in self._pool.drain()[1]:
            sent = json.loads(output.encode())
            data, kind = sent["data"], sent["type"].removeprefix("allocator.")
            if data.get("expires_at"):
                data["expires_at"] = (
                    datetime.fromisoformat(data["expires_at"]).timestamp() - _ORIGIN
                )
            yield kind, sent["id"], sent.get("subject"), data

    def values_if_in_need(self, patient):
        """Returns the values of one who waits or has a unit under this very id, or else None."""
        if IS_RELEASE:
            known = self._pool.register.patients.get(patient)
            in_need = known and (known.since is not None or known.held)
            return dict(known.current()) if in_need else None
        known = View(self._pool).patient(patient)
        in_need = known and known.id == patient and (known.waiting_since is not None or known.units)
        return dict(known.values) if in_need else None
