"""Fitted results and their summaries."""
