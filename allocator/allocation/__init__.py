"""Real allocations on a list of patients, and bringing a pool into line with such a list."""
