"""Prefect's server, and `discrim serve`."""
