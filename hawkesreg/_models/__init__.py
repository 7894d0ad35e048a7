"""The estimator, and the searches that tune it."""
