"""A penalized fit at given multipliers, for any loss."""
