"""Kernels and formulas."""
