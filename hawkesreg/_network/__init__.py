"""Ways to read a fitted network: cascades, parents and communities."""
