"""A model written for other engines. `formulas.py` is the one neutral form, from which each export is written."""
