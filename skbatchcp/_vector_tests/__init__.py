"""Tests of one label vector, with safe bounds for the search to prune by."""
