"""Delimited text, and the guesses that any table of typed cells needs."""
