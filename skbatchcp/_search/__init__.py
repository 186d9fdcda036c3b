"""Questions about a set, answered by asking a vector test."""
