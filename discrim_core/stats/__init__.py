"""The mathematics, on NumPy blocks."""
