"""Synthetic patients, and comparisons of policies."""
