"""Least squares on a Dask DataFrame, without gathering its events.

The rows of one window in one partition make a segment. A window's segments follow each other in
time, and share it out among them. Exponentials need only a state from the segments before, so
each partition is then a timeline of its own, and its statistics add to the others'.
"""
