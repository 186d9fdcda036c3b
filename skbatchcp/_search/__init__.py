"""A procedure, its batches, and the questions about their sets."""
