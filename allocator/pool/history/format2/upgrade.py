"""Upgrades a ledger of format 2 to format 3. The same people wait, and hold the same units."""

from allocator.pool.core import Core
from allocator.pool.history.format2.register import Register
from allocator.pool.ledger.live import LiveLedger


def upgrade(old: Register, core: Core) -> LiveLedger:
    ledger = LiveLedger(core)
    ledger.restore({"received": old.numbered} | core.clock.dump(), old.patients.blocks())
    return ledger
