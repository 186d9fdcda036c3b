"""The job of reading: the best valid reading of each code, and which to accept."""
