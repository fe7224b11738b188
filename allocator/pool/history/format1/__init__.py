"""The rules that wrote format 1, where they differ from today's, faults and all.

Stored history replays under them, so they never change. Only `replay` imports this package.
"""
