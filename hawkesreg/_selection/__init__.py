"""Choices from the data: the multipliers, the time scales and the parameters of kernels."""
