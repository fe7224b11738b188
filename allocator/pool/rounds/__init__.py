"""The problem that a round solves, the holders who take part, and its improvement checks."""
