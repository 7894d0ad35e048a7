"""Penalized least squares: arrays in, arrays out."""
