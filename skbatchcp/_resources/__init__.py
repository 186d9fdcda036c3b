"""Work, memory and workers: what a question may use."""
