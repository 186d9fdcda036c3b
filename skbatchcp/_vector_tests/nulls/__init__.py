"""Seeded null draws for the permutation tests."""
