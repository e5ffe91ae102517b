"""The library's way in: a config, run as one job or as a job for each batch."""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from discrim_core.config.load import load_config

from .batches import score_batches
from .checks import insist_passed
from .pipeline import execute
from .plan import make_plan

if TYPE_CHECKING:
    from distributed import Client


def run(config: str | os.PathLike[str] | Mapping[str, Any], client: "Client | None" = None) -> dict[str, Any]:
    """Run a job.

    Parameters
    ----------
    config : path or mapping
        A YAML file, or the same keys as a mapping.
    client : distributed.Client, optional
        A Dask client of your own, which is left open.

    Returns
    -------
    dict
        The contents of the job's results.json. With `test.each`, what became of each batch.

    Raises
    ------
    InputError
        For a bad config or input.
    CheckError
        For test data that break a limit under `checks`, once the output has been written. It is a RunError.
    """
    plan = make_plan(load_config(config))
    if plan.config.test and plan.config.test.each:
        return score_batches(plan, execute, client)
    results = execute(plan, client)
    insist_passed(results)
    return results
