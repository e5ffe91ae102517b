"""Servers hold deployments whose entry point is `discrim_flows.jobs.run_config`, so that name must stay."""

from .pipeline import run_config

__all__ = ["run_config"]
