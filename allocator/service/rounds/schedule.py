"""How long a round that has fallen due waits for the backlog."""

import math
from dataclasses import dataclass

from allocator.policy.fields import SECOND


@dataclass
class DueRound:
    """A round or an expiry that has fallen due."""

    due: int
    cutoff: int
    """All that Kafka had at this time must be applied first."""
    _last_wait: float = math.inf

    def renew(self, at: int) -> bool:
        """After a long wait, moves the cutoff up to take in what was sent meanwhile.

        Otherwise the first round after an outage would serve people who left during it. It does so
        only while each wait is under half the one before, so steady lag cannot starve a pool.
        """
        waited = at - self.cutoff
        if not SECOND < waited < self._last_wait / 2:
            return False
        self.cutoff, self._last_wait = at, waited
        return True
