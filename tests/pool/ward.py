"""A pool behind a repeat filter and a stored history, as the service runs it. Times are seconds."""

import json

from hypothesis import settings

from allocator.events.incoming import Event
from allocator.policy.fields import SECOND
from allocator.policy.model import PoolPolicy
from allocator.policy.review import review
from allocator.pool.history import records, snapshot
from allocator.pool.history.replay import History, Replay
from allocator.pool.machine import Pool

SEED = "seed"
repeatable = settings(derandomize=True, deadline=None, database=None)
ATTRIBUTES = {
    "sofa": {"type": "integer", "min": 0, "max": 24},
    "worker": {"type": "boolean", "default": False},
}


def policy(**sections):
    """One bed for the lowest SOFA, unless the sections say otherwise."""
    plain = {
        "resource": "reusable",
        "units": 1,
        "attributes": ATTRIBUTES,
        "priority": [{"lowest": "sofa"}, "arrival"],
        "categories": [{"name": "open", "share": "100%"}],
    }
    made = PoolPolicy.model_validate(plain | sections)
    assert review(made) == []
    return made


def with_reserve(share, name="workers", **fields):
    """An open category, and then a reserve for workers."""
    reserve = {"name": name, "share": f"{share}%", "preferential": True}
    return [
        {"name": "open", "share": f"{100 - share}%"},
        reserve | {"eligible": {"worker": True}} | fields,
    ]


def event(kind, patient, time, id="1", **data):
    return Event(kind, "icu", patient, time * SECOND, "urn:ward", id, data)


class Ward:
    def __init__(self, seed=SEED, **sections):
        self.seed, self.now = seed, 100
        self.pool = Pool.create("icu", seed, policy(**sections), 1, self.at)
        self.entries, self.steps, self.outputs = [], [], []
        self._seen = set()
        self.collect()

    @property
    def at(self):
        return self.now * SECOND

    def collect(self):
        steps, outputs = self.pool.drain()
        self.steps += steps
        self.outputs += [output.encode() for output in outputs]

    def deliver(self, *events):
        fresh = {e.fingerprint(): e for e in events if e.fingerprint() not in self._seen}
        self._seen |= fresh.keys()
        if fresh:
            raw = records.Entry(self.at, 1, list(fresh.values())).encode()
            self.entries.append(raw)
            self.pool.apply(records.Entry.decode("icu", raw), raw)
            self.collect()

    def send(self, kind, patient="", time=None, **data):
        """A new event, which happens a second from now unless it has a time."""
        self.now += time is None
        time = self.now if time is None else time
        self.deliver(event(kind, patient, time, str(len(self.entries)), **data))

    def arrive(self, patient, time=None, stay="", **attributes):
        named = {"stay": stay} if stay else {}
        self.send("patient.arrived", patient, time, attributes=attributes, **named)

    def update(self, patient, time=None, **attributes):
        self.send("patient.priority_updated", patient, time, attributes=attributes)

    def depart(self, patient, time=None, **data):
        self.send("patient.departed", patient, time, **data)

    def take(self, step, **fields):
        self.pool.take(step(at=self.at, **fields))
        self.collect()

    def adopt(self, **sections):
        self.pool.adopt(policy(**sections), self.pool.version + 1, self.at)
        self.collect()

    def expire(self, after=1):
        self.now += after
        if self.pool.overdue(self.at):
            self.take(records.Expire, due=self.at)

    def round(self, after=1, checked=True):
        """Lets time pass, and returns the category of each patient whom the round serves."""
        self.expire(after)
        if not self.pool.has_work(self.at):
            return {}
        planned = self.pool.plan(self.at)
        self.pool.take(planned)
        if checked:
            self.pool.run_checks(self.at)
        self.collect()
        return {award.patient: award.category for award in planned.awards}

    def history(self):
        return History("icu", None, self.entries, self.steps, self.pool.position, self.pool.trail)

    def restart_from_snapshot(self):
        self.pool.run_checks(self.at)
        self.collect()
        saved = list(snapshot.dump(self.pool))
        # Every other time it is ranked afresh.
        index = list(snapshot.index(self.pool)) if len(self.entries) % 2 else ()
        self.pool = snapshot.restore("icu", self.seed, saved, index=index)
        assert list(snapshot.dump(self.pool)) == saved

    def restart_from_history(self):
        replay = Replay(self.history(), self.seed)
        assert len(list(replay)) == len(self.entries) + len(self.steps)
        self.pool = replay.pool
        assert [output.encode() for output in self.pool.drain()[1]] == self.outputs

    def published(self, *kinds):
        """The `data` of each outgoing event of these types, with `id`, `patient` and `kind`."""
        found = []
        for sent in map(json.loads, self.outputs):
            kind = sent["type"].removeprefix("allocator.")
            if kind in kinds:
                found.append(sent["data"] | {"id": sent["id"], "patient": sent.get("subject")})
                found[-1] |= {"kind": kind, "conflict": sent["data"].get("kind")}
        return found

    def conflicts(self):
        return [flag["conflict"] for flag in self.published("conflict.flagged")]

    def releases(self):
        return [(one["patient"], one["reason"]) for one in self.published("assignment.released")]

    def waiting(self):
        """The arrival and the values of each waiting patient, ranked or incomplete."""
        queue, known = self.pool.core.queue, self.pool.ledger.patients
        patients = [known[name] for name in (*queue.ranked, *queue.groups.incomplete)]
        return {one.id: (one.since // SECOND, one.values) for one in patients}

    def holders(self):
        patients = self.pool.ledger.patients.values()
        return {one.id: one.held[0].category for one in patients if one.held}
