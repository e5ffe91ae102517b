"""Kept for the estimate of memory."""

from .fit import MOST_NUMBERS as MOST_NUMBERS
