"""Saved fits: a file of arrays and JSON."""
