"""Checks that turn what users pass into arrays and integer labels."""
