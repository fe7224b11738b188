"""Outside formats, turned into the events that a pool takes in."""
