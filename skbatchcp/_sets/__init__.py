"""The job of sets: the plausible label vectors of a batch."""
