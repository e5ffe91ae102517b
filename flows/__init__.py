"""The Prefect flows and the `discrim` command."""
