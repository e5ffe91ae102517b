"""Exact searches among the training rows."""
