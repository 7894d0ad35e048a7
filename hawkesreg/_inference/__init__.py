"""Debiased estimates, their covariance, and tests of edges."""
