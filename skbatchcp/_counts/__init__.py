"""The job of counting: bounds on the class counts of a batch."""
