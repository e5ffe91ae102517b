"""Zarr stores as tables."""
