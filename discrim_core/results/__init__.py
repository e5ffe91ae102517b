"""Typed results, and their assembly from the fitted rules and the tallies."""
