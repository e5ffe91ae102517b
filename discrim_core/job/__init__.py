"""A job, stage by stage."""
