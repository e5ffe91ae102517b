"""The procedures that we run, and what follows from skipping the others."""
