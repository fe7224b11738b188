"""How events become patients and units. This is the part of a pool that differs between formats.

The rest of the pool knows only `interface`. The other modules here are the ledger of today's
format, which `live` puts together.
"""
