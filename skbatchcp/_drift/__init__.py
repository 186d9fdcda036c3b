"""The drift check: whether a batch can be any mix of the classes as they were."""
