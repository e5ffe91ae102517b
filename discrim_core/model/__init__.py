"""Columns' roles, a fitted rule, and fitting over by values, folds and candidates."""
