"""The tables and the notes of ``summary()``. Importing them imports statsmodels."""
