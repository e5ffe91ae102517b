"""Fitting and scoring arrays from Python: the scikit-learn estimator, and saved models."""
