"""Processes with known parameters."""
