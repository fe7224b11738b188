"""The policy file: who qualifies, in which order, and how the stock is shared."""
