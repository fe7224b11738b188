"""The state that a pool has in every format. The machine owns it, and its ledger works on it."""

from dataclasses import dataclass, field

from allocator.events.outgoing import Data, Output
from allocator.policy.model import PoolPolicy
from allocator.pool.clock import Clock
from allocator.pool.queue.waiting import Queue
from allocator.pool.units.stock import Stock


@dataclass(slots=True)
class Core:
    name: str
    seed: str
    policy: PoolPolicy
    version: int
    stock: Stock
    queue: Queue = field(init=False)
    """The machine replaces it whenever everybody has to be ranked afresh."""
    clock: Clock = field(default_factory=Clock)
    sequence: int = 0
    """The number of the last outgoing event."""
    outputs: list[Output] = field(default_factory=list)
    recovering: set[str] = field(default_factory=set)
    """The patients whose units were recovered, and whose events are still being read again."""

    def emit(self, patient: str, data: Data, waited: int | None = None) -> Output:
        """Gives out an event. `patient` is empty for one about the whole pool."""
        self.sequence += 1
        output = Output(self.name, self.sequence, self.clock.now, patient, data, waited)
        self.outputs.append(output)
        return output

    def offer_deadline(self) -> int | None:
        """Returns when an offer made now would expire, or None if assignments are final."""
        lasts = self.policy.offer_expires_after
        return None if lasts is None else self.clock.now + lasts
