"""Result objects, their reports and their plots."""
