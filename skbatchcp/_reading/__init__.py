"""Reading codes: the best valid reading of each, and which of them to accept."""
