"""Penalty weights, concentration bounds and the oracle inequality."""
