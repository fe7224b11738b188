"""A ward that keeps snapshots and erases its past, and can be audited as a stored pool is."""

from allocator.audit.archive import Archive, Start
from allocator.pool.history import records, snapshot
from allocator.pool.history.replay import History
from tests.pool.ward import Ward


class ArchivedWard(Ward):
    def __init__(self, **sections):
        super().__init__(**sections)
        self.snapshots = {Start(): None}

    def save(self):
        pool, lines = self.pool, list(snapshot.dump(self.pool))
        start = Start(pool.position, pool.steps, pool.round)
        self.snapshots[start] = lines
        self.take(records.Snapshot, sha256=snapshot.checksum(lines))

    def erase(self):
        """Everything until now."""
        self.snapshots.clear()
        self.save()
        self.take(records.Forget, horizon=self.pool.latest)

    def digests(self):
        return {one["round"]: one["digest"] for one in self.published("round.completed")}

    def archive(self):
        pool = self.pool

        def history(start):
            entries, steps = self.entries[start.position :], self.steps[start.steps :]
            return History("icu", self.snapshots[start], entries, steps, pool.position, pool.trail)

        starts = list(self.snapshots)
        return Archive("icu", self.at, starts, pool.position, pool.steps, self.digests(), history)
